//! Reads rows of lanes, and locks none.

use std::sync::Arc;
use std::time::Duration;

use super::conditions::{free_for, takeable};
use crate::db::Session;
use crate::model::{Candidate, JobClass, LaneId, LanePage, Position, Scope, lossy};
use crate::sql::{
    Cell, Columns, IntoColumns, Sql, Tables, Usage, Value, columns, lenient, mapped, select, sql,
};
use crate::store::jobs::queue_of;
use crate::store::waits;
use crate::{Result, pattern, time};

/// `None` for the empty half of an outer join.
pub(super) fn candidate(tables: &Tables) -> Columns<'static, Option<Candidate>> {
    let class = columns!(JobClass {
        name: lenient("name"),
        queue: lenient("queue"),
        limit_key: lenient("limit_key"),
        tenant: lenient("fairness_key"),
    });
    let priority = lenient(tables.dialect.facts().lane_columns.priority);
    let place = (lenient("waits_in"), priority, "run_at", "id");
    let is_unique = "CASE WHEN unique_key IS NULL THEN 0 ELSE 1 END";
    mapped((place, is_unique, class), |(place, is_unique, class)| {
        let (line, priority, run_at, id): (_, _, Cell, Option<_>) = place;
        let exact = run_at.exact_time();
        let position =
            Position { run_at: exact.or_else(|| run_at.time()).unwrap_or_default(), id: id? };
        Some(Candidate {
            line,
            priority,
            position,
            is_exact: exact.is_some(),
            is_unique,
            class: Arc::new(class),
        })
    })
}

/// The due rows of each page that nobody has locked, in order.
pub(crate) fn read_pages(
    db: &mut Session,
    scope: &Scope,
    pages: &[LanePage],
) -> Result<Vec<Vec<Candidate>>> {
    let (tables, free, mut found) = (db.tables, free_for(db.tables, scope), Vec::new());
    let is_named = |page: &LanePage| matches!(page.lane, LaneId::Named(_));
    for alike in pages.chunk_by(|a, b| is_named(a) == is_named(b)) {
        let columns = ("page", candidate(tables)).into_columns();
        let query = match db.dialect.read_pages(&tables.jobs, &free, alike) {
            Some(rows) => select(columns, rows).used(Usage::Often),
            None => columns.query(|list| union_of(tables, list, &free, alike)),
        };
        let query = if alike.len() <= 4 { query.used(Usage::Often) } else { query };
        let mut rows = vec![Vec::new(); alike.len()];
        for (page, row) in db.query::<(usize, _)>(query)? {
            rows[page].extend(row);
        }
        rows.iter_mut().for_each(|page| page.sort_by_key(|row: &Candidate| row.position));
        found.append(&mut rows);
    }
    Ok(found)
}

/// `columns` begin with `page`, which each part replaces with its index.
fn union_of<'a>(tables: &Tables, columns: &Sql, free: &str, pages: &[LanePage<'a>]) -> Sql<'a> {
    let (start, columns) =
        (tables.dialect.facts().union_part, columns.text.trim_start_matches("page"));
    pages.iter().enumerate().fold(Sql::default(), |union, (index, page)| {
        let joint = if index == 0 { "" } else { " UNION ALL " };
        union
            .push(format!("{joint}{start}(SELECT {index}{columns} "))
            .append(&page_of(tables, free, *page))
            .push(")")
    })
}

/// `FROM ...` for the due rows of a page that are `free`.
pub(super) fn page_of<'a>(tables: &Tables, free: &str, page: LanePage<'a>) -> Sql<'a> {
    let columns = tables.dialect.facts().lane_columns;
    let (index, in_lane) = match page.lane {
        LaneId::Line { line, priority } => {
            ("lines", sql!("waits_in = ? AND {} = ?", columns.priority).bind(*line).bind(*priority))
        }
        LaneId::Named(key) => {
            ("lanes", columns.priority_is("=", key).push(" AND waits_in + 0 = 0"))
        }
    };
    let rows =
        sql!("FROM {} WHERE {free} AND run_at <= {} AND ", tables.jobs_by(index), tables.now());
    let onward = page.from.map(|Position { run_at, id }| tables.dialect.onward(run_at, id));
    (onward.iter().fold(rows.append(&in_lane), |rows, onward| rows.push(" AND ").append(onward)))
        .push(format!(" ORDER BY run_at, id LIMIT {}", tables.dialect.facts().unseen_value))
        .bind(page.size as i64)
}

/// Up to `most` names of waiting rows that the worker does not know.
pub(crate) fn unknown_names(db: &mut Session, scope: &Scope, most: usize) -> Result<Vec<String>> {
    let (jobs, columns) = (db.tables.jobs_by("lanes"), db.dialect.facts().lane_columns);
    let (name, mut last, mut unknown) = (columns.name, Vec::new(), Vec::new());
    db.by_index(|db| {
        while unknown.len() < most {
            let next = sql!(
                "FROM {jobs} WHERE failed_at IS NULL AND {name} > {} ORDER BY {name} LIMIT 1",
                columns.text
            );
            let next = select(name, next.bind(Value::Raw(&last))).used(Usage::Often);
            let Some(next): Option<Vec<u8>> = db.query(next)?.pop() else { break };
            unknown.extend((!scope.knows(&next)).then(|| lossy(next.clone())));
            last = next;
        }
        Ok(unknown)
    })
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
