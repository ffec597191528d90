//! What is kept of the past: outcomes, and each job's attempts.

use super::Client;
use crate::db::Session;
use crate::store::history::{self, Detail};
use crate::store::{admin, jobs};
use crate::{Ending, Error, Filter, HistoryEntry, HistoryEvent, Outcome, Receipt, Result, text};

impl Client {
    /// The job's failed attempts and its edits, the oldest first, then the attempt that succeeded, and
    /// each time that it was enqueued again. There are none once the job has neither a row nor an
    /// [`Outcome`].
    pub fn history(&self, id: i64) -> Result<Vec<HistoryEntry>> {
        self.latest_history(id, usize::MAX)
    }

    pub(crate) fn latest_history(&self, id: i64, most: usize) -> Result<Vec<HistoryEntry>> {
        self.database.run(|db| {
            let is_in_queue = !jobs::existing(db, &[id])?.is_empty();
            let outcome = if is_in_queue { None } else { history::outcome(db, id)? };
            if !is_in_queue && outcome.is_none() {
                return Ok(Vec::new());
            }
            let mut entries = history::entries(db, id, most)?;
            entries.extend(outcome.and_then(success));
            entries.sort_by_key(|entry| entry.event == HistoryEvent::EnqueuedAgain);
            Ok(entries)
        })
    }

    /// The kept outcomes of jobs that have left the queue, the latest first. Where there are many, go
    /// by pages with [`Filter::limit`] and [`Filter::older_than`].
    ///
    /// ```
    /// # use delayed_job::{Client, Ending, Filter};
    /// # fn example(jobs: &Client) -> delayed_job::Result<()> {
    /// let sent = jobs.outcomes(Filter::from(Ending::Succeeded).name("Mail").field("order", 1234))?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn outcomes(&self, jobs: impl Into<Filter>) -> Result<Vec<Outcome>> {
        let filter = jobs.into();
        self.database.run(|db| {
            let ids = admin::search_outcomes(db, &filter, None)?.ids();
            history::outcomes(db, &ids, Detail::Whole)
        })
    }

    /// Adds a new job like one whose outcome is kept: with its payload, queue, priority, metadata and
    /// keys, due now, with no expiry, and in no batch, sequence or graph. No hook or middleware runs.
    pub fn enqueue_again(&self, id: i64) -> Result<Receipt> {
        let enqueue = |db: &mut Session| {
            if !jobs::existing(db, &[id])?.is_empty() {
                return Err(Error::Invalid(format!("job {id} is still in the queue: retry it")));
            }
            let unknown = || Error::NotFound(format!("no outcome of job {id} is kept"));
            let row = history::outcome(db, id)?.ok_or_else(unknown)?.into_new_row();
            let row = row.ok_or_else(|| {
                let enqueue = text::command("enqueue");
                Error::NotFound(format!(
                    "the payload of job {id} was not kept: add it with {enqueue}"
                ))
            })?;
            admin::enqueue_copies(db, &[id], &[row])?.pop().ok_or_else(unknown)
        };
        self.database.run(enqueue)
    }
}

/// An outcome stands for the attempt that succeeded.
fn success(outcome: Outcome) -> Option<HistoryEntry> {
    (outcome.ending == Ending::Succeeded).then(|| HistoryEntry {
        event: HistoryEvent::Succeeded,
        number: Some(outcome.attempts.saturating_add(1)),
        worker: outcome.worker,
        started_at: outcome.started_at.unwrap_or(outcome.ended_at),
        ended_at: outcome.ended_at,
        error: None,
        log: outcome.log,
        previous_handler: None,
    })
}
