//! Changes one job that is not running, and notes that in its history.

use std::slice;

use super::change::FORGIVE;
use super::list::list;
use crate::db::{Session, block_on};
use crate::model::{HistoryEntry, HistoryEvent, JobRow, NewRow};
use crate::sql::{ANY_ROW, Locking, sql};
use crate::store::jobs::{UNLOCK, at_rest, due_at, flag};
use crate::store::{enqueue, history, waits};
use crate::{Error, Result, text};

/// What an edit makes of a job.
pub(crate) struct Revision {
    /// The job as it is to be. Its times are not waits.
    pub row: NewRow,
    pub has_new_payload: bool,
    pub has_new_time: bool,
    pub is_retry: bool,
    /// What has changed, in words.
    pub summary: String,
}

/// Locks the keys that `revision` takes the job from and to, if they differ.
pub(crate) fn lock_changed_keys(db: &mut Session, old: &JobRow, revision: &Revision) -> Result<()> {
    let mut keys = [old.unique_key.as_deref(), revision.row.unique_key()];
    keys.sort_unstable();
    if revision.has_new_payload && keys[0] != keys[1] {
        block_on(enqueue::lock_keys(
            &mut db.for_plan(),
            &Vec::from_iter(keys.into_iter().flatten()),
        ))?;
    }
    Ok(())
}

/// Locks a job until the transaction ends, and reads it.
pub(crate) fn lock_for_edit(db: &mut Session, id: i64) -> Result<JobRow> {
    let is_at_rest = flag(at_rest());
    let is_at_rest = db.select_jobs::<bool>(is_at_rest, &[id], ANY_ROW, Locking::Wait)?.pop();
    let Some(job) = list(db, &id.into())?.pop() else {
        let why = format!(
            "job {id} is not in the queue, so it cannot be edited: if its outcome is kept, {} enqueues it again",
            crate::text::command(format_args!("retry {id}"))
        );
        return Err(Error::NotFound(why));
    };
    if is_at_rest != Some(true) {
        return Err(Error::Running { id });
    }
    Ok(job)
}

/// Writes `revision` over the locked job `old`.
pub(crate) fn revise(db: &mut Session, old: &JobRow, revision: &Revision) -> Result<()> {
    let Revision { row, has_new_payload, has_new_time, is_retry, summary } = revision;
    let (id, tables, now) = (old.id, db.tables, db.clock()?);
    let entry = HistoryEntry::by_hand(HistoryEvent::Edited, now, summary.clone());
    history::add_entries(db, &[(id, &entry)])?;

    // A job that must still wait at its gate goes back there when it is claimed.
    let mut changes = sql!("waits_in = 0, updated_at = ?, queue = ?, priority = ?, start_by = ?")
        .bind(now)
        .bind(&row.queue)
        .bind(row.priority)
        .bind(row.start_by.map(|when| when.given(now)));
    if *has_new_time {
        changes =
            changes.push(", ").append(&due_at(tables, &sql!("?").bind(row.run_at.given(now))));
    }
    if *is_retry {
        changes = changes.push(format!(", failed_at = NULL, {UNLOCK}, {FORGIVE}"));
    }
    db.execute(tables.update_jobs(changes, &[id], ANY_ROW))?;
    if *has_new_payload {
        require_no_migration(db, id)?;
        history::keep_handler(db, id, &entry)?;
        replace_payload(db, old, row)?;
    }
    db.wake_workers()
}

fn replace_payload(db: &mut Session, old: &JobRow, row: &NewRow) -> Result<()> {
    let changes = sql!("name = ?, limit_key = ?, fairness_key = ?, handler = ?")
        .bind(&row.name)
        .bind(&row.limit_key)
        .bind(&row.tenant)
        .bind(enqueue::first_piece(db.dialect, row));
    let written = db
        .execute(db.tables.update_jobs(changes, &[old.id], ANY_ROW))
        .and_then(|_| block_on(enqueue::write_rest(&mut db.for_plan(), row, old.id)));
    block_on(enqueue::explained(&mut db.for_plan(), slice::from_ref(row), written))?;
    let (old_key, new_key) = (old.unique_key.as_deref(), row.unique_key());
    if old_key == new_key { Ok(()) } else { waits::change_key(db, old.id, old_key, new_key) }
}

fn require_no_migration(db: &mut Session, id: i64) -> Result<()> {
    if !db.exists(sql!("FROM {} WHERE job_id = {id}", db.tables.async_migrations))? {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "job {id} runs a migration, so its payload stays: see {}",
        text::command("migrations")
    )))
}
