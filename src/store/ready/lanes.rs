//! Reads rows of lanes, and locks none.

use std::time::Duration;

use super::conditions::{due_in_lane, free_for, free_in_lane, takeable};
use crate::db::Session;
use crate::model::{LaneRange, Position, Scope};
use crate::sql::{Columns, IntoColumns, Sql, Usage, columns, lenient, select, sql};
use crate::store::jobs::queue_of;
use crate::store::waits;
use crate::{Result, pattern, time};

fn position() -> Columns<'static, Position> {
    columns!(Position { run_at: lenient("run_at"), id })
}

/// The first `share` due rows of each lane, in order.
pub(crate) fn read_starts(
    db: &mut Session,
    scope: &Scope,
    lanes: &[LaneRange],
    share: usize,
) -> Result<Vec<Vec<Position>>> {
    let union = ("lane", position()).into_columns().query(|list| {
        lanes.iter().enumerate().fold(Sql::default(), |union, (index, lane)| {
            let joint = if index == 0 { "SELECT " } else { " UNION ALL SELECT " };
            (union
                .push(joint)
                .append(list)
                .push(format!(" FROM (SELECT {index} AS lane, run_at, id ")))
            .append(&due_in_lane(db.tables, scope, *lane))
            .push(format!(" ORDER BY run_at, id LIMIT {share}) AS start"))
        })
    });
    let mut starts = vec![Vec::new(); lanes.len()];
    for (lane, position) in db.query::<(usize, _)>(union)? {
        starts[lane].push(position);
    }
    starts.iter_mut().for_each(|start| start.sort_unstable());
    Ok(starts)
}

/// Up to `size` free rows, due or not, each with its limit key.
pub(crate) fn read_limit_keys(
    db: &mut Session,
    scope: &Scope,
    lane: LaneRange,
    size: usize,
) -> Result<Vec<(Position, Option<Vec<u8>>)>> {
    let page = free_in_lane(db.tables, scope, lane)
        .push(format!(" AND run_at IS NOT NULL ORDER BY run_at, id LIMIT {size}"));
    db.select((position(), "limit_key"), page)
}

/// The due row that has `offset` others before it, or with `None` the last one.
pub(crate) fn row_at(
    db: &mut Session,
    scope: &Scope,
    lane: LaneRange,
    offset: Option<usize>,
) -> Result<Option<i64>> {
    let order = match offset {
        Some(offset) => format!(" ORDER BY run_at, id LIMIT 1 OFFSET {offset}"),
        None => " ORDER BY run_at DESC, id DESC LIMIT 1".to_owned(),
    };
    Ok(db.select("id", due_in_lane(db.tables, scope, lane).push(order))?.pop())
}

/// Whether the row is locked or gone.
pub(crate) fn is_taken(db: &mut Session, scope: &Scope, id: i64) -> Result<bool> {
    let row =
        sql!("FROM {} WHERE id = ? AND {}", db.tables.jobs_by_id(), free_for(db.tables, scope));
    Ok(db.query::<i64>(select("1", row.bind(id)).used(Usage::Often))?.is_empty())
}

/// How long until the row `id` is due, if this worker could then take it.
pub(crate) fn due_in(db: &mut Session, scope: &Scope, id: i64) -> Result<Option<Duration>> {
    let tables = db.tables;
    let row = sql!("FROM {} WHERE id = {id} AND ", tables.jobs_by_id())
        .append(&takeable(tables, scope, "IN"));
    let row: Option<(String, _, _)> =
        db.select((lenient(queue_of(tables)), tables.now(), lenient("run_at")), row)?.pop();
    let Some((queue, now, Some(due))) = row else { return Ok(None) };
    Ok(pattern::closest(&waits::paused_queues(db)?, &queue)
        .is_none()
        .then(|| time::between(now, due)))
}

/// How many ready rows of this name the worker would take if it knew it, up to `most`.
pub(crate) fn count_ready(db: &mut Session, scope: &Scope, name: &str, most: u64) -> Result<u64> {
    let (jobs, column) = (db.tables.jobs_by("lanes"), db.dialect.facts().lane_columns.name);
    let rows = sql!(
        "FROM (SELECT 1 FROM {jobs} WHERE failed_at IS NULL AND {column} = ? AND run_at <= {} AND ",
        db.tables.now()
    );
    let rows = rows.bind(name).append(&takeable(db.tables, scope, "NOT IN"));
    db.by_index(|db| db.one(select("COUNT(*)", rows.push(format!(" LIMIT {most}) AS ready")))))
}
