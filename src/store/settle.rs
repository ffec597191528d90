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
    pub unique_key: Option<String>,
    pub change: Change,
    /// What the job last said, if that is not written yet.
    pub progress: Option<Progress>,
    /// The record to leave of it.
    pub outcome: Option<Box<Outcome>>,
}

impl Settlement {
    pub(crate) fn freed_slot(&self) -> Option<i64> {
        self.held.slot.filter(|_| self.has_stopped()).map(i64::from)
    }

    pub(super) fn has_stopped(&self) -> bool {
        !matches!(&self.change, Change::Fail(failure) if failure.keep_lock)
    }
}

/// What became of some settlements.
#[derive(Debug, Default)]
pub(crate) struct Written {
    /// How many rows were still the worker's.
    pub rows: u64,
    /// The rows that another transaction holds, of which only the slots were freed. Sorted.
    pub held: Vec<i64>,
}

#[derive(Debug, Clone)]
pub(crate) enum Change {
    Delete,
    /// Deletes a job that has not succeeded.
    Discard,
    /// The row is out of the worker's hands, but its slot, its batch or its key is not.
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

/// Takes back a crash that was counted in advance.
fn unpresumed(Held { crashes, .. }: &Held) -> String {
    format!("crashes = CASE WHEN crashes > {crashes} THEN {crashes} ELSE crashes END")
}

impl Session<'_> {
    /// Writes those of `outcomes` whose rows no other transaction holds. It costs a statement more
    /// than [`settle`](Self::settle), which fails at such a row.
    pub(crate) fn settle_free(&mut self, worker: &str, outcomes: &[Settlement]) -> Result<Written> {
        let writes_row = |one: &&Settlement| !matches!(one.change, Change::Nothing);
        let ids: Vec<i64> = outcomes.iter().filter(writes_row).map(|one| one.held.id).collect();
        self.transaction(|session| {
            let held = session.hold_if_free(&ids)?;
            let (later, now): (Vec<_>, Vec<_>) =
                outcomes.iter().cloned().partition(|one| held.binary_search(&one.held.id).is_ok());
            session.free_slots_of(&later)?;
            Ok(Written { rows: session.settle(worker, &now)?, held })
        })
    }

    /// Fails as busy while another transaction keeps every writer out of the table.
    pub(crate) fn check_table_is_free(&mut self) -> Result<()> {
        self.transaction(|session| {
            session.execute_for(&session.delete_jobs(), &[0], &Sql::new("1 = 0")).map(drop)
        })
    }

    /// A job that has stopped counts against no limit, whether or not its row can be written.
    pub(crate) fn free_slots_of(&mut self, outcomes: &[Settlement]) -> Result<()> {
        let slots: Vec<i64> = outcomes.iter().filter_map(Settlement::freed_slot).collect();
        if self.free_slots(&slots)? > 0 { self.wake_workers() } else { Ok(()) }
    }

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
            let superseded = session.remove_superseded(worker, outcomes)?;
            let mut written = 0;
            let records: Vec<_> =
                outcomes.iter().filter_map(|one| one.outcome.as_deref()).collect();
            session.record_outcomes(worker, &records, plain)?;
            for Settlement { held, unique_key, change, progress, .. } in outcomes {
                if let Some(progress) =
                    progress.filter(|_| !matches!(change, Change::Delete | Change::Nothing))
                {
                    session.save_progress(worker, held.id, progress)?;
                }
                match change {
                    _ if superseded.contains(&held.id) => written += 1,
                    Change::Delete => finished.push(*held),
                    Change::Discard => {
                        if held.batch.is_some() || unique_key.is_some() {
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
            session.free_slots_of(outcomes)?;
            if finished.len() < outcomes.len() {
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
            false => unpresumed(held),
        };
        let (jobs, due) = (self.jobs_by_id(), self.now_plus(wait));
        let update = Sql::new(format!(
            "UPDATE {jobs} SET {UNLOCK}, {counts}, failed_at = NULL, run_at = {due}"
        ));
        let is_ours = self.execute_for(&update, &[held.id], &owned_by(worker))? > 0;
        self.wake_workers().map(|()| is_ours)
    }

    fn release(&mut self, worker: &str, held: &Held) -> Result<u64> {
        let update = format!("UPDATE {} SET {UNLOCK}, {}", self.jobs_by_id(), unpresumed(held));
        self.execute_for(&Sql::new(update), &[held.id], &owned_by(worker))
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

    /// Frees rows that were claimed and never started. It gives those that another transaction holds.
    /// `is_in_doubt` says that their claim's commit was not answered.
    pub(crate) fn hand_back(
        &mut self,
        worker: &str,
        rows: &[Held],
        is_in_doubt: bool,
    ) -> Result<Vec<Held>> {
        let mut ids: Vec<i64> = rows.iter().map(|row| row.id).collect();
        let slots: Vec<i64> = rows.iter().filter_map(|row| row.slot).map(i64::from).collect();
        self.transaction(|session| {
            let held = session.hold_if_free(&ids)?;
            let owners = session.read_by_id("id, locked_by", &held)?.into_iter();
            let ours = owners.map(|mut row| (row.int(), row.text()));
            let ours: Vec<i64> = ours
                .filter(|(_, owner)| owner.as_deref() == Some(worker))
                .map(|(id, _)| id)
                .collect();
            // In doubt, any other may be held by our own claim, whose commit is on its way and not yet visible.
            let passed = if is_in_doubt { &ours } else { &held };
            ids.retain(|id| !passed.contains(id));
            if passed.len() < held.len() {
                session.hold("id", &ids, &Sql::new("1 = 1"), false)?;
            }
            let update = Sql::new(format!("UPDATE {} SET {UNLOCK}", session.jobs_by_id()));
            session.execute_for(&update, &ids, &owned_by(worker))?;
            session.refund_slots(&slots)?;
            session.wake_workers()?;
            Ok(rows.iter().copied().filter(|row| ours.contains(&row.id)).collect())
        })
    }

    /// Moves `locked_at` to now, since that is all that Ruby's workers judge a lock by.
    pub(crate) fn renew_locks(&mut self, worker: &str, ids: &[i64]) -> Result<()> {
        self.transaction(|session| {
            session.execute_for_free(&session.locking(worker), ids, &owned_by(worker)).map(drop)
        })
    }

    /// Counts a crash in advance, or takes that back, as any outcome does. False when the row is
    /// not the worker's, or another transaction holds it.
    pub(crate) fn presume_crash(
        &mut self,
        worker: &str,
        held: &Held,
        presumes: bool,
    ) -> Result<bool> {
        let crashes = match presumes {
            true => format!("crashes = {}", i64::from(held.crashes) + 1),
            false => unpresumed(held),
        };
        let update = Sql::new(format!("UPDATE {} SET {crashes}", self.jobs_by_id()));
        self.transaction(|session| {
            Ok(!session.execute_for_free(&update, &[held.id], &owned_by(worker))?.is_empty())
        })
    }
}
