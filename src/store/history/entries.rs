//! `delayed_job_history`: a job's failed attempts, and what was done to it by hand. They stay for as
//! long as the job has a row or an outcome.

use crate::Result;
use crate::db::Session;
use crate::model::{HistoryEntry, HistoryEvent, StoredHandler};
use crate::sql::{Value, columns, lenient, mapped, sql};
use crate::store::jobs::whole_handler;

/// The latest `most` entries of a job, the oldest first.
pub(crate) fn entries(db: &mut Session, job: i64, most: usize) -> Result<Vec<HistoryEntry>> {
    let event = |name: String| {
        let mut by_hand = [HistoryEvent::Edited, HistoryEvent::EnqueuedAgain].into_iter();
        by_hand.find(|event| event.as_str() == name).unwrap_or(HistoryEvent::Failed)
    };
    let previous = |handler: Option<StoredHandler>| handler.filter(|it| it.size > 0)?.into_text();
    let entry = columns!(HistoryEntry {
        event: mapped("event", event),
        number: lenient("attempt"),
        worker,
        started_at,
        ended_at,
        error,
        log,
        previous_handler: mapped(whole_handler(), previous),
    });
    let (table, most) = (&db.tables.history, most.min(i64::MAX as usize));
    let latest = sql!("FROM {table} WHERE job_id = {job} ORDER BY started_at DESC LIMIT {most}");
    Ok(db.select(entry, latest)?.into_iter().rev().collect())
}

/// The handlers that edits have replaced in `jobs`, by job. `None` for one that is large.
#[cfg(feature = "web")]
pub(crate) fn replaced_handlers(
    db: &mut Session,
    jobs: &[i64],
) -> Result<Vec<(i64, Option<String>)>> {
    let (tables, handler) = (db.tables, crate::store::jobs::small_handler());
    let edits = |among| sql!("FROM {} WHERE {among} AND handler IS NOT NULL", tables.history);
    let handler = mapped(handler, |handler| handler.map(StoredHandler::into_lossy_text));
    db.select(("job_id", handler), tables.among("job_id", jobs, edits))
}

/// Adds entries, each to the job with its id.
pub(crate) fn add_entries(db: &mut Session, entries: &[(i64, &HistoryEntry)]) -> Result<()> {
    let columns = "job_id, started_at, ended_at, event, attempt, worker, error, log";
    let rows = Vec::from_iter(entries.iter().map(|(job, entry)| values(*job, entry)));
    db.execute(db.tables.insert_values(&db.tables.history, columns, &rows)).map(drop)
}

fn values(job: i64, entry: &HistoryEntry) -> [Value<'_>; 8] {
    [
        job.into(),
        entry.started_at.into(),
        entry.ended_at.into(),
        entry.event.as_str().into(),
        entry.number.map(i64::from).into(),
        (&entry.worker).into(),
        (&entry.error).into(),
        (&entry.log).into(),
    ]
}

/// Copies the job's handler to one of its entries, before an edit replaces it.
pub(crate) fn keep_handler(db: &mut Session, job: i64, entry: &HistoryEntry) -> Result<()> {
    let (table, jobs) = (&db.tables.history, &db.tables.jobs);
    let copy = sql!(
        "UPDATE {table} SET handler = (SELECT handler FROM {jobs} WHERE id = {job}) \
         WHERE job_id = {job} AND started_at = ?"
    );
    db.execute(copy.bind(entry.started_at)).map(drop)
}

/// Removes what was recorded of an attempt while it hung.
pub(crate) fn forget_entry(db: &mut Session, job: i64, entry: &HistoryEntry) -> Result<()> {
    let delete = sql!("DELETE FROM {} WHERE job_id = {job} AND started_at = ?", db.tables.history);
    db.execute(delete.bind(entry.started_at)).map(drop)
}
