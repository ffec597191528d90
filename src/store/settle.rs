//! Writes to claimed rows. Each checks `locked_by`, and is safe to repeat.

use std::time::Duration;

use chrono::{DateTime, Utc};

use super::dialect::Fault;
use super::sql::Sql;
use super::{Held, Outcome, Progress, Session};
use crate::{Error, Result, text};

pub(super) const UNLOCK: &str = "locked_at = NULL, locked_by = NULL";

/// What is to become of one claimed row.
#[derive(Debug, Clone)]
pub(crate) struct Settlement {
    pub held: Held,
    pub change: Change,
    /// What the job last said, if that is not written yet.
    pub progress: Option<Progress>,
    /// The record to leave of it.
    pub outcome: Option<Box<Outcome>>,
}

impl Settlement {
    pub(crate) fn freed_slot(&self) -> Option<i64> {
        let runs_on = matches!(&self.change, Change::Fail(failure) if failure.keep_lock);
        self.held.slot.filter(|_| !runs_on).map(i64::from)
    }
}

#[derive(Debug, Clone)]
pub(crate) enum Change {
    Delete,
    /// Deletes a job that has not succeeded.
    Discard,
    /// The row is out of the worker's hands, but its slot or its batch is not.
    Nothing,
    /// Frees the row as it was found.
    Release,
    /// Frees the row until this time, with no attempt spent.
    Snooze(DateTime<Utc>),
    Fail(Box<Failure>),
}

#[derive(Debug, Clone)]
pub(crate) struct Failure {
    pub attempts: u32,
    pub error: String,
    pub next: Next,
    /// The job is past its time limit and still runs.
    pub keep_lock: bool,
    /// Whether the row may already hold this run's failure, written with `keep_lock`.
    pub overwrite: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Next {
    Retry(DateTime<Utc>),
    Never,
}

pub(super) fn owned_by(worker: &str) -> Sql<'_> {
    Sql::new("locked_by = ?").bind(worker)
}

impl Session<'_> {
    /// Writes `outcomes` in one transaction, and gives the number whose row was still the worker's.
    pub(crate) fn settle(&mut self, worker: &str, outcomes: &[Settlement]) -> Result<u64> {
        match self.write_outcomes(worker, outcomes, false) {
            // Only for a single row, so that no other row's error is cut short with it.
            Err(Error::Database(error))
                if outcomes.len() == 1 && self.fault(&error) == Fault::Unstorable =>
            {
                self.write_outcomes(worker, outcomes, true)
            }
            result => result,
        }
    }

    fn write_outcomes(
        &mut self,
        worker: &str,
        outcomes: &[Settlement],
        plain: bool,
    ) -> Result<u64> {
        self.transaction_for(outcomes.len(), |session| {
            let mut finished = Vec::with_capacity(outcomes.len());
            let mut written = 0;
            let records: Vec<_> =
                outcomes.iter().filter_map(|one| one.outcome.as_deref()).collect();
            session.record_outcomes(worker, &records, plain)?;
            for Settlement { held, change, progress, .. } in outcomes {
                if let Some(progress) =
                    progress.filter(|_| !matches!(change, Change::Delete | Change::Nothing))
                {
                    session.save_progress(worker, held.id, progress)?;
                }
                match change {
                    Change::Delete => finished.push(*held),
                    Change::Discard => {
                        if held.batch.is_some() {
                            session.hold_to_remove(&[held.id], &owned_by(worker))?;
                        }
                        finished.push(*held);
                    }
                    Change::Nothing => written += 1,
                    Change::Release => written += session.release(worker, held)?,
                    Change::Snooze(until) => written += session.snooze(worker, held, *until)?,
                    Change::Fail(failure) => {
                        written += session.fail(worker, held, failure, plain)?
                    }
                }
            }
            let slots: Vec<i64> = outcomes.iter().filter_map(Settlement::freed_slot).collect();
            session.free_slots(&slots)?;
            if finished.len() < outcomes.len() || !slots.is_empty() {
                session.wake_workers()?;
            }
            Ok(written + session.delete_own(worker, &finished)?)
        })
    }

    pub(crate) fn delete_own(&mut self, worker: &str, rows: &[Held]) -> Result<u64> {
        // Those that have moved, and so are not found at their addresses, are found by id.
        let by_address = rows.len() > 1 && rows.iter().all(|row| row.address.is_some());
        let deleted = if by_address { self.dialect().delete_at(self, worker, rows)? } else { 0 };
        if deleted == rows.len() as u64 {
            return Ok(deleted);
        }
        let ids: Vec<i64> = rows.iter().map(|row| row.id).collect();
        Ok(deleted + self.execute_for(&self.delete_jobs(), &ids, &owned_by(worker))?)
    }

    /// Frees a row to run again after `wait`, with no attempt spent. Progress forgives the failures
    /// and crashes before it. False when the row is not the worker's.
    pub(crate) fn requeue(
        &mut self,
        worker: &str,
        held: &Held,
        wait: Duration,
        has_progressed: bool,
    ) -> Result<bool> {
        let counts = match has_progressed {
            true => "attempts = 0, last_error = NULL, rescues = 0, crashes = 0".to_owned(),
            false => format!("crashes = {}", held.crashes),
        };
        let (jobs, due) = (self.jobs_by_id(), self.now_plus(wait));
        let update = Sql::new(format!(
            "UPDATE {jobs} SET {UNLOCK}, {counts}, failed_at = NULL, run_at = {due}"
        ));
        let is_ours = self.execute_for(&update, &[held.id], &owned_by(worker))? > 0;
        self.wake_workers().map(|()| is_ours)
    }

    fn release(&mut self, worker: &str, held: &Held) -> Result<u64> {
        let update = Sql::new(format!("UPDATE {} SET {UNLOCK}, crashes = ?", self.jobs_by_id()));
        self.execute_for(&update.bind(i64::from(held.crashes)), &[held.id], &owned_by(worker))
    }

    fn snooze(&mut self, worker: &str, held: &Held, until: DateTime<Utc>) -> Result<u64> {
        let jobs = self.jobs_by_id();
        let update =
            Sql::new(format!("UPDATE {jobs} SET {UNLOCK}, rescues = 0, crashes = 0, run_at = ?"));
        // A write that is repeated must not free the row from this worker's next claim of it.
        let not_yet = owned_by(worker).push(" AND (run_at IS NULL OR run_at <> ?)").bind(until);
        self.execute_for(&update.bind(until), &[held.id], &not_yet)
    }

    fn fail(&mut self, worker: &str, held: &Held, failure: &Failure, plain: bool) -> Result<u64> {
        let (jobs, now) = (self.jobs_by_id(), self.now());
        let fallback = plain.then(|| text::plain_error(&failure.error));
        let mut update =
            Sql::new(format!("UPDATE {jobs} SET updated_at = {now}, attempts = ?, last_error = ?"))
                .bind(i64::from(failure.attempts))
                .bind(fallback.as_deref().unwrap_or(&failure.error));
        update = match failure.next {
            Next::Retry(time) => update.push(", failed_at = NULL, run_at = ?").bind(time),
            Next::Never => update.push(format!(", failed_at = {now}")),
        };
        if !failure.keep_lock {
            update = update.push(format!(", {UNLOCK}, rescues = 0, crashes = 0"));
        }
        // When a commit goes unanswered, this worker may have claimed the row anew by the time
        // that the write is repeated. The count of attempts tells the two claims apart.
        // It is a range because SQLite puts text, which we read as 0, above every number.
        let most = i64::from(held.attempts) + i64::from(failure.overwrite);
        let same_claim = owned_by(worker).push(format!(
            " AND COALESCE(attempts, 0) NOT BETWEEN {} AND {}",
            most + 1,
            i32::MAX
        ));
        self.execute_for(&update, &[held.id], &same_claim)
    }

    /// Frees rows that were claimed and never started.
    pub(crate) fn hand_back(&mut self, worker: &str, rows: &[Held]) -> Result<()> {
        let ids = &rows.iter().map(|row| row.id).collect::<Vec<_>>();
        let slots: Vec<i64> = rows.iter().filter_map(|row| row.slot).map(i64::from).collect();
        self.transaction(|session| {
            // Waits out a claim whose commit is still on its way, and so not yet visible.
            session.hold("id", ids, &Sql::new("1 = 1"), false)?;
            let update = Sql::new(format!("UPDATE {} SET {UNLOCK}", session.jobs_by_id()));
            session.execute_for(&update, ids, &owned_by(worker))?;
            session.refund_slots(&slots)?;
            session.wake_workers()
        })
    }

    /// Moves `locked_at` to now, since that is all that Ruby's workers judge a lock by.
    pub(crate) fn renew_locks(&mut self, worker: &str, ids: &[i64]) -> Result<()> {
        self.transaction(|session| {
            session.execute_for_free(&session.locking(worker), ids, &owned_by(worker)).map(drop)
        })
    }

    /// Counts a crash in advance; any outcome takes it back. False when the row is not the worker's.
    pub(crate) fn presume_crash(&mut self, worker: &str, held: &Held) -> Result<bool> {
        self.transaction(|session| {
            let update = Sql::new(format!("UPDATE {} SET crashes = ?", session.jobs_by_id()));
            let update = update.bind(i64::from(held.crashes) + 1);
            Ok(session.execute_for(&update, &[held.id], &owned_by(worker))? > 0)
        })
    }
}
