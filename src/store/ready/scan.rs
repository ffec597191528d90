//! Finds the lanes, by reading the first free row of each.

use chrono::{DateTime, Utc};

use super::conditions::{free_for, in_queues, unnamed_rows};
use crate::db::Session;
use crate::model::{LaneHead, LaneKey, MAX_PRIORITIES, Position, Scope};
use crate::sql::{
    Cell, Columns, IntoColumns, LaneScan, Sql, Tables, Usage, columns, constant, lenient, mapped,
    select, sql,
};
use crate::{Error, Result};

/// What a scan has found.
#[derive(Debug)]
pub(crate) struct Scan {
    /// The database's time.
    pub now: DateTime<Utc>,
    /// False when the worker has no row: it was given up for dead.
    pub is_registered: bool,
    pub has_unnamed: bool,
    /// Whether there is any limit or pause.
    pub has_rules: bool,
    /// In the index's order. It may leave out what the scope does not take.
    pub heads: Vec<LaneHead>,
}

pub(crate) fn scan_lanes(db: &mut Session, worker: &str, scope: &Scope) -> Result<Scan> {
    let tables @ Tables { workers, limits, pauses, .. } = db.tables;
    let exists = |rows: Sql<'static>| Sql::new("COALESCE((SELECT 1 ").append(&rows).push("), 0)");
    let any_row = |table| exists(sql!("FROM {table} LIMIT 1"));
    let facts = columns!(Scan {
        now: tables.now(),
        is_registered: exists(sql!("FROM {workers} WHERE name = ?")).bind(worker),
        has_unnamed: exists(unnamed_rows(tables, 1).into()),
        has_rules: mapped((any_row(limits), any_row(pauses)), |(a, b): (bool, bool)| a || b),
        heads: mapped(constant(()), |()| Vec::new()),
    });
    let is_in_queues = match &scope.queues[..] {
        [] => Sql::new("1"),
        queues => Sql::new("CASE WHEN ")
            .append(&in_queues(db.dialect.facts().lane_columns.queue, queues, str::to_owned))
            .push(" THEN 1 ELSE 0 END"),
    };
    let condition =
        format!("{} AND run_at IS NOT NULL AND priority IS NOT NULL", free_for(tables, scope));
    let lanes =
        LaneScan { condition, is_in_queues, min_priority: scope.min_priority.unwrap_or(i32::MIN) };
    let Some(walk) = db.dialect.scan_lanes(&tables.jobs, &lanes) else {
        let scan: Scan = db.one(select(facts, ""))?;
        return Ok(Scan { heads: step_by_step(db, scope, &lanes, scan.now)?, ..scan });
    };
    let columns =
        (facts, head(["name", "queue", "priority"], "is_in_queues".into())).into_columns();
    let query = columns.query(|list| walk.push("SELECT ").append(list).push(" FROM heads"));
    let (facts, heads): (Vec<Scan>, Vec<_>) =
        db.query(query.used(Usage::Often))?.into_iter().unzip();
    let scan = facts.into_iter().next().ok_or_else(|| Error::unreadable("it has no row".into()))?;
    Ok(Scan { heads: heads.into_iter().skip(1).collect(), ..scan })
}

/// A lane's key, from the expressions for its name, queue and priority.
pub(crate) fn lane_key([name, queue, priority]: [&'static str; 3]) -> Columns<'static, LaneKey> {
    columns!(LaneKey { name: name, queue: queue, priority: lenient(priority) })
}

fn head<'a>(key: [&'static str; 3], is_in_queues: Sql<'a>) -> Columns<'a, LaneHead> {
    let columns = (lane_key(key), "run_at", "COALESCE(id, 0)", is_in_queues);
    mapped(columns, |(key, run_at, id, is_in_queues): (_, Cell, _, _)| {
        let position = run_at.exact_time().map(|run_at| Position { run_at, id });
        // To SQLite a number is before every time, and so must not hide the rows behind it.
        let run_at = run_at.time().filter(|_| !matches!(run_at, Cell::Int(_)));
        LaneHead { key, run_at, position, is_in_queues }
    })
}

/// With a query for each lane.
fn step_by_step(
    db: &mut Session,
    scope: &Scope,
    scan: &LaneScan,
    now: DateTime<Utc>,
) -> Result<Vec<LaneHead>> {
    let (lane, mut heads, mut with_work) =
        (db.dialect.facts().lane_columns, Vec::<LaneHead>::new(), 0);
    let mut next = first_among(db, scan, vec![(0, sql!("{} >= ''", lane.name))])?;
    while let Some(head) = next {
        if !heads.last().is_some_and(|last| last.key.shares_queue_with(&head.key)) {
            with_work = 0;
        }
        with_work += usize::from(scope.takes(&head) && head.is_due(now));
        let (key, is_known) = (&head.key, scope.knows(&head.key));
        let wants_more = with_work < MAX_PRIORITIES && key.priority < *scope.priorities().end();
        let ranges = [
            (is_known && head.is_in_queues && wants_more).then(|| (2, lane.priority_is(">", key))),
            is_known.then(|| (1, lane.queue_is(true, key))),
            Some((0, lane.name_is(">", key))),
        ];
        let ranges = ranges.into_iter().flatten();
        let ranges = match db.dialect.facts().joins_ranges {
            true => Vec::from_iter(
                ranges.reduce(|(_, all), (_, one)| (0, all.push(" OR ").append(&one))),
            ),
            false => ranges.collect(),
        };
        next = first_among(db, scan, ranges)?;
        heads.push(head);
    }
    Ok(heads)
}

/// The first row of the first of `ranges` that has any. Each comes with the number of the
/// lane's columns that it fixes.
fn first_among(
    db: &mut Session,
    scan: &LaneScan,
    ranges: Vec<(usize, Sql)>,
) -> Result<Option<LaneHead>> {
    let lane = db.dialect.facts().lane_columns;
    for (fixed, range) in ranges {
        let first = sql!("FROM {} WHERE {} AND (", db.tables.jobs_by("lanes"), scan.condition)
            .append(&range)
            .push(format!(") ORDER BY {} LIMIT 1", lane.order(fixed)));
        let columns = head([lane.name, lane.queue, lane.priority], scan.is_in_queues.clone());
        if let Some(mut head) = db.select(columns, first)?.pop() {
            while lane.pads && head.key.name.ends_with(b" ") {
                head.key.name.pop();
            }
            return Ok(Some(head));
        }
    }
    Ok(None)
}
