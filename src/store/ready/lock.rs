//! Locks rows in a worker's name.

use std::collections::HashMap;
use std::num::NonZeroI64;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::conditions::{due_in_lane, ready_for};
use crate::Result;
use crate::db::Session;
use crate::model::{ClaimedRow, DEFAULT_QUEUE, LaneKey, LaneRange, RowLock, Scope, StoredHandler};
use crate::sql::{
    ANY_ROW, Columns, Locking, Sql, Tables, Usage, as_priority, columns, constant, lenient, mapped,
    returning, sql,
};
use crate::store::jobs::{at_rest, metadata_column, small_handler};
use crate::store::{finish, schema, waits};

/// Finds and locks the first `limit` due rows of a lane in one statement, where the database can.
pub(crate) fn lock_lane(
    db: &mut Session,
    worker: &str,
    scope: &Scope,
    lane: LaneRange,
    limit: usize,
) -> Result<Option<Vec<ClaimedRow>>> {
    let Some([before, after]) = db.dialect.facts().among_selected else { return Ok(None) };
    let (tables, lock) = (db.tables, db.dialect.locking(Locking::Skip));
    let update = (sql!("UPDATE {} SET ", tables.jobs_by_id()).append(&lock_for(tables, worker)))
        .push(format!(" WHERE {before} "))
        .append(&due_in_lane(tables, scope, lane))
        // A limit that the planner cannot see lets it keep one plan.
        .push(format!(" ORDER BY run_at, id LIMIT (SELECT ?){lock}{after}"))
        .bind(limit as i64);
    let (LaneKey { name, queue, priority }, text) =
        (lane.key, |bytes: &[u8]| Arc::from(String::from_utf8_lossy(bytes)));
    let queue = queue.as_deref().filter(|queue| *queue != DEFAULT_QUEUE.as_bytes()).map(text);
    let place = (constant(text(name)), constant(queue), constant(as_priority(*priority)));
    let row = claimed(place, db.dialect.facts().address);
    db.query(returning(update, row).used(Usage::Often)).map(in_order).map(Some)
}

/// Locks those of `ids` that are ready, and that nobody else is claiming.
pub(crate) fn lock_ready(
    db: &mut Session,
    worker: &str,
    scope: &Scope,
    ids: &[i64],
) -> Result<Vec<ClaimedRow>> {
    lock_ids(db, lock_for(db.tables, worker), ids, ready_for(db.tables, scope))
}

/// As [`lock_ready`], but only until the transaction ends.
pub(crate) fn reserve_ready(db: &mut Session, scope: &Scope, ids: &[i64]) -> Result<Vec<i64>> {
    db.select_jobs::<i64>("id", ids, ready_for(db.tables, scope), Locking::Skip)
}

/// Locks a job that is run by hand, due or not.
pub(crate) fn lock_one(db: &mut Session, worker: &str, id: i64) -> Result<Vec<ClaimedRow>> {
    let key = db.select_jobs("unique_key", &[id], ANY_ROW, Locking::None)?.pop();
    if !key.flatten().map_or(Ok(true), |digest: String| waits::take_turn(db, &digest, id))? {
        return Ok(Vec::new());
    }
    lock_ids(db, lock_for(db.tables, worker).push(", failed_at = NULL"), &[id], at_rest().into())
}

fn lock_ids(
    db: &mut Session,
    changes: Sql,
    ids: &[i64],
    condition: Sql,
) -> Result<Vec<ClaimedRow>> {
    // The update moves each row, so its address is of no use.
    let row = claimed((lenient("name"), lenient("queue"), lenient("priority")), None);
    let rows = in_order(db.select_jobs(row, ids, condition, Locking::Skip)?);
    let won: Vec<i64> = rows.iter().map(|row| row.lock.id).collect();
    db.execute(db.tables.update_jobs(changes, &won, ANY_ROW)).map(|_| rows)
}

fn lock_for<'w>(tables: &Tables, worker: &'w str) -> Sql<'w> {
    sql!("locked_at = {}, locked_by = ?", tables.now()).bind(worker)
}

/// A row's name, queue and priority.
type Place =
    (Columns<'static, Arc<str>>, Columns<'static, Option<Arc<str>>>, Columns<'static, i32>);

fn claimed(
    (name, queue, priority): Place,
    address: Option<&'static str>,
) -> Columns<'static, ClaimedRow> {
    let address = address.map_or_else(
        || constant(None),
        |column| mapped(column, |bytes: Vec<u8>| bytes.try_into().ok()),
    );
    let lock = columns!(RowLock {
        id,
        attempts: lenient("attempts"),
        crashes: lenient("crashes"),
        batch: mapped(lenient("batch_id"), NonZeroI64::new),
        slot: constant(None),
        address: address,
    });
    columns!(ClaimedRow {
        lock: lock,
        name: name,
        queue: queue,
        priority: priority,
        run_at: lenient("run_at"),
        rescues: lenient("rescues"),
        metadata: metadata_column(),
        unique_key,
        handler: small_handler(),
    })
}

fn in_order(mut rows: Vec<ClaimedRow>) -> Vec<ClaimedRow> {
    rows.sort_unstable_by_key(ClaimedRow::position);
    rows
}

/// Takes the rows of Ruby's plugins out of a claim, within its transaction. They are those that had
/// their name before any worker saw their mark. True if there were any.
pub(crate) fn hand_back_plugins_rows(
    db: &mut Session,
    worker: &str,
    rows: &mut Vec<ClaimedRow>,
) -> Result<bool> {
    let has_columns = db.database.findings.has_plugin_columns.load(Relaxed);
    let may_be =
        |row: &&ClaimedRow| has_columns || row.handler.as_ref().is_none_or(StoredHandler::is_rubys);
    let ids = Vec::from_iter(rows.iter().filter(may_be).map(|row| row.lock.id));
    let plugins = if ids.is_empty() { HashMap::new() } else { schema::plugins_of(db, &ids)? };
    if plugins.is_empty() {
        return Ok(false);
    }
    let theirs = Vec::from_iter(rows.extract_if(.., |row| plugins.contains_key(&row.lock.id)));
    for ClaimedRow { name, lock, .. } in &theirs {
        let name = schema::plugin_row_name(name, plugins[&lock.id]);
        db.execute(db.tables.update_jobs(Sql::new("name = ?").bind(&name), &[lock.id], ANY_ROW))?;
    }
    finish::hand_back(db, worker, &Vec::from_iter(theirs.iter().map(|row| row.lock)), false)
        .map(|_| true)
}
