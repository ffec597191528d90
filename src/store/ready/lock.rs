//! Locks rows in a worker's name.

use std::collections::HashMap;
use std::num::NonZeroI64;
use std::sync::atomic::Ordering::Relaxed;

use chrono::{DateTime, Utc};

use super::conditions::{free_for, ready_for};
use super::lanes::page_of;
use crate::db::Session;
use crate::model::{ClaimedRow, LanePage, RowLock, Scope, StoredHandler, sequence_id};
use crate::sql::{
    ANY_ROW, Columns, Locking, Sql, Tables, Usage, columns, constant, lenient, mapped, returning,
    sql,
};
use crate::store::jobs::{IS_HELD, UNLOCK, at_rest, metadata_column, owned_by, small_handler};
use crate::store::{finish, schema, waits};
use crate::{Error, Result};

/// Locks those of `ids` that are ready, and that nobody else is claiming. They come in any order.
/// With `by`, it is fit to commit by itself: it locks no unique job, and nothing after that time.
pub(crate) fn lock_ready(
    db: &mut Session,
    worker: &str,
    scope: &Scope,
    ids: &[i64],
    by: Option<DateTime<Utc>>,
) -> Result<Vec<ClaimedRow>> {
    let (tables, dialect, ready) = (db.tables, db.dialect, ready_for(db.tables, scope));
    let rows = || {
        let among =
            dialect.among_bound("id", ids).unwrap_or_else(|| dialect.among("id", ids).into());
        let rows = sql!("FROM {} WHERE ", tables.jobs_by_id()).append(&among);
        match by.zip(dialect.facts().running_clock) {
            Some((by, clock)) => rows
                .push(format!(" AND {ready} AND unique_key IS NULL AND {clock} < (SELECT ?)"))
                .bind(by),
            None => rows.push(format!(" AND {ready}")),
        }
    };
    match lock_found(db, worker, rows)? {
        Some(rows) => Ok(rows),
        None => lock_ids(db, lock_for(tables, worker), ids, ready.into()),
    }
}

/// Locks a page of a lane whatever its rows are, where one statement can. They come in any order.
pub(crate) fn lock_page(
    db: &mut Session,
    worker: &str,
    scope: &Scope,
    page: LanePage,
) -> Result<Option<Vec<ClaimedRow>>> {
    let tables = db.tables;
    lock_found(db, worker, || page_of(tables, &free_for(tables, scope), page))
}

/// Locks the rows that `FROM ...` finds, where an `UPDATE` can return them.
fn lock_found<'r>(
    db: &mut Session,
    worker: &str,
    rows: impl FnOnce() -> Sql<'r>,
) -> Result<Option<Vec<ClaimedRow>>> {
    let (tables, facts) = (db.tables, db.dialect.facts());
    let Some([before, after]) = facts.among_selected else { return Ok(None) };
    let update = (sql!("UPDATE {} SET ", tables.jobs_by_id()).append(&lock_for(tables, worker)))
        .push(format!(" WHERE {before} "))
        .append(&rows())
        .push(format!("{}{after}", db.dialect.locking(Locking::Skip)));
    db.query(returning(update, claimed(facts.address)).used(Usage::Often)).map(Some)
}

/// Frees rows that this claim has just locked.
pub(crate) fn unlock(db: &mut Session, worker: &str, ids: &[i64]) -> Result<u64> {
    db.execute(db.tables.update_jobs(UNLOCK, ids, owned_by(worker)))
}

/// As [`lock_ready`], but only until the transaction ends.
pub(crate) fn reserve_ready(db: &mut Session, scope: &Scope, ids: &[i64]) -> Result<Vec<i64>> {
    db.select_jobs::<i64>("id", ids, ready_for(db.tables, scope), Locking::SkipLocally)
}

/// Waits briefly for a row, and keeps it until the transaction ends. False if it is still held.
pub(crate) fn await_row(db: &mut Session, id: i64) -> Result<bool> {
    let (jobs, lock) = (db.tables.jobs_by_id(), db.dialect.locking(Locking::Wait));
    let facts = db.dialect.facts();
    let wait = format!("{}SELECT id FROM {jobs} WHERE id = {id}{lock}", facts.brief_wait);
    let has_run_out = |said: &str| facts.brief_wait_error.is_some_and(|words| said.contains(words));
    match db.transaction(|db| db.script(&wait)) {
        Err(Error::Busy { .. }) => Ok(false),
        Err(Error::Database(cause)) if has_run_out(&cause.to_string()) => Ok(false),
        other => other.map(|()| true),
    }
}

/// Locks a job that is run by hand, due or not.
pub(crate) fn lock_one(db: &mut Session, worker: &str, id: i64) -> Result<Vec<ClaimedRow>> {
    let key = db.select_jobs("unique_key", &[id], ANY_ROW, Locking::None)?.pop();
    if !key.flatten().map_or(Ok(true), |digest: String| waits::take_turn(db, &digest, id))? {
        return Ok(Vec::new());
    }
    let changes = lock_for(db.tables, worker).push(", failed_at = NULL");
    lock_ids(db, changes, &[id], sql!("{} AND NOT {IS_HELD}", at_rest()))
}

fn lock_ids(
    db: &mut Session,
    changes: Sql,
    ids: &[i64],
    condition: Sql,
) -> Result<Vec<ClaimedRow>> {
    // The update moves each row, so its address is of no use.
    let rows = db.select_jobs(claimed(None), ids, condition, Locking::SkipLocally)?;
    let won: Vec<i64> = rows.iter().map(|row| row.lock.id).collect();
    db.execute(db.tables.update_jobs(changes, &won, ANY_ROW)).map(|_| rows)
}

fn lock_for<'w>(tables: &Tables, worker: &'w str) -> Sql<'w> {
    sql!("locked_at = {}, locked_by = ?", tables.now()).bind(worker)
}

fn claimed(address: Option<&'static str>) -> Columns<'static, ClaimedRow> {
    let address = address.map_or_else(
        || constant(None),
        |column| mapped(column, |bytes: Vec<u8>| bytes.try_into().ok()),
    );
    let lock = columns!(RowLock {
        id,
        attempts: lenient("attempts"),
        crashes: lenient("crashes"),
        batch: mapped(lenient("batch_id"), NonZeroI64::new),
        sequence: mapped(lenient("sequence_key"), |key: Option<String>| key
            .as_deref()
            .map(sequence_id)),
        is_in_graph: lenient("has_job_node"),
        slot: constant(None),
        address: address,
    });
    columns!(ClaimedRow {
        lock: lock,
        name: lenient("name"),
        queue: lenient("queue"),
        priority: lenient("priority"),
        run_at: lenient("run_at"),
        start_by: lenient("start_by"),
        rescues: lenient("rescues"),
        tenant: lenient("fairness_key"),
        metadata: metadata_column(),
        unique_key,
        limit_key: lenient("limit_key"),
        handler: small_handler(),
    })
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
