//! The completer thread: writes outcomes in batches, and keeps each until it is written.
//!
//! A row that another transaction holds, or that the database refuses, is deferred, and tried again
//! between the other batches.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::db::Session;
use crate::model::Completion;
use crate::store::finish::{self, Written};
use crate::worker::maintenance::rechecks::Rechecks;
use crate::worker::shared::{ErrorBackoff, Pool, RetryTimer};
use crate::{Error, Result, text, time};

/// Outcomes that are written in one transaction.
#[derive(Clone)]
struct WriteBatch {
    worker: Arc<str>,
    outcomes: Arc<[Completion]>,
    /// An earlier try may have been committed.
    may_be_committed: bool,
    /// Whether an earlier try met a lock, so that locked rows are now skipped.
    has_met_lock: bool,
    since: Instant,
    retry: RetryTimer,
}

impl WriteBatch {
    fn new(worker: Arc<str>, outcomes: Arc<[Completion]>) -> Self {
        let (since, retry) = (Instant::now(), RetryTimer::now());
        Self { worker, outcomes, may_be_committed: false, has_met_lock: false, since, retry }
    }

    fn with(&self, outcomes: impl Into<Arc<[Completion]>>) -> Self {
        Self { worker: Arc::clone(&self.worker), outcomes: outcomes.into(), ..*self }
    }

    fn has(&self, id: i64) -> bool {
        self.outcomes.iter().any(|one| one.lock.id == id)
    }
}

struct Completer<'a> {
    pool: &'a Pool,
    queue: VecDeque<WriteBatch>,
    deferred: Vec<WriteBatch>,
    rechecks: Rechecks,
    backoff: ErrorBackoff,
}

pub(crate) fn run(pool: &Pool) {
    let (queue, deferred, rechecks) = Default::default();
    let backoff = ErrorBackoff::new("record outcomes");
    let mut completer = Completer { pool, queue, deferred, rechecks, backoff };
    while let Some((outcomes, rechecks)) = pool.shared.await_outcomes(completer.next_try()) {
        completer.receive(outcomes);
        completer.rechecks.add(rechecks);
        completer.round();
    }
    pool.close_connections();
}

impl Completer<'_> {
    fn next_try(&self) -> Instant {
        let tries = self.queue.iter().chain(&self.deferred).map(|batch| batch.retry.at);
        let first = tries.chain(self.rechecks.next_try()).min();
        first.unwrap_or_else(|| time::deadline(Duration::MAX))
    }

    fn receive(&mut self, mut fresh: Vec<(Arc<str>, Completion)>) {
        // A hung job has two outcomes, which are written in their order.
        for batch in self.deferred.iter_mut().chain(&mut self.queue) {
            let follows = |(worker, one): &mut (Arc<str>, Completion)| {
                Arc::ptr_eq(worker, &batch.worker) && batch.has(one.lock.id)
            };
            let later: Vec<_> = fresh.extract_if(.., follows).map(|(_, one)| one).collect();
            if !later.is_empty() {
                batch.outcomes = batch.outcomes.iter().cloned().chain(later).collect();
            }
        }
        // Fresh outcomes go first, so that the search for a refused row holds up no other.
        while let Some(worker) = fresh.last().map(|(worker, _)| Arc::clone(worker)) {
            let other = fresh.iter().rposition(|(other, _)| !Arc::ptr_eq(other, &worker));
            let outcomes =
                fresh.drain(other.map_or(0, |at| at + 1)..).map(|(_, one)| one).collect();
            self.queue.push_front(WriteBatch::new(worker, outcomes));
        }
    }

    /// Tries the first queued batch, and one deferred batch that is due.
    fn round(&mut self) {
        let due = (0..self.deferred.len()).find(|&index| self.deferred[index].retry.is_due());
        let batches = [self.queue.pop_front(), due.map(|index| self.deferred.remove(index))];
        let written = batches.into_iter().flatten().map(|batch| self.try_write(batch));
        let written = written.fold((0, 0), |sum, more| (sum.0 + more.0, sum.1 + more.1));
        self.rechecks.run_due(self.pool);
        let deferred = (self.deferred.iter())
            .flat_map(|batch| batch.outcomes.iter().map(|one| (one.lock.id, batch.since)));
        let is_rechecking = self.rechecks.next_try().is_some();
        self.pool.shared.finish_round(written, is_rechecking, deferred.collect());
    }

    /// Returns how many of its outcomes need no further try, and their bytes.
    fn try_write(&mut self, mut batch: WriteBatch) -> (usize, usize) {
        let (pool, began) = (self.pool, Instant::now());
        pool.shared.update_quietly(|state| state.stalls.writes.begin());
        let error = match write(pool, &batch) {
            Ok(written) => return self.after_write(&batch, &written, began),
            Err(error) => error,
        };
        pool.shared.update_quietly(|state| state.stalls.writes.fail(&error));
        // SQLite has only the one lock.
        let is_row_lock = matches!(error, Error::Busy { .. }) && pool.client.database().is_remote();
        let (outcomes, half) = (Arc::clone(&batch.outcomes), batch.outcomes.len() / 2);
        if is_row_lock && !batch.has_met_lock {
            self.queue.push_front(WriteBatch { has_met_lock: true, ..batch });
        } else if error.is_transient() && !(is_row_lock && can_lock_rows(pool)) {
            batch.may_be_committed |= matches!(error, Error::Connection { .. });
            self.queue.push_front(batch);
            pool.shared.sleep(self.backoff.on_error(pool, error));
        } else if half > 0 {
            // Halving finds the row that the database refuses.
            self.queue.push_front(batch.with(&outcomes[half..]));
            self.queue.push_front(batch.with(&outcomes[..half]));
        } else {
            // One refused row says nothing of the others.
            if is_row_lock || self.deferred.is_empty() {
                pool.shared.update_quietly(|state| state.stalls.writes.end());
            }
            if batch.retry.is_first() {
                // Free its limit slots early. The write does too, so an error loses nothing.
                let free = move |db: &mut Session| {
                    db.transaction(|db| finish::free_slots_of(db, &outcomes))
                };
                let _ = pool.complete(free).map(|()| pool.shared.wake_claimer());
            }
            batch.retry.postpone(began, self.backoff.on_error(pool, error));
            self.deferred.push(batch);
        }
        (0, 0)
    }

    fn after_write(
        &mut self,
        batch: &WriteBatch,
        written: &Written,
        began: Instant,
    ) -> (usize, usize) {
        let pool = self.pool;
        pool.shared.update_quietly(|state| state.stalls.writes.end());
        if self.queue.is_empty() && self.deferred.is_empty() {
            self.backoff.on_success(pool);
        }
        let is_held = |one: &&Completion| written.busy.binary_search(&one.lock.id).is_ok();
        let (held, done): (Vec<_>, Vec<_>) = batch.outcomes.iter().partition(is_held);
        if !held.is_empty() {
            let mut later = batch.with(Vec::from_iter(held.into_iter().cloned()));
            later.retry.postpone(began, Duration::ZERO);
            self.deferred.push(later);
        }
        let lost = (done.len() as u64).saturating_sub(written.rows);
        if lost > 0 && !batch.may_be_committed {
            report_lost(pool, lost, &done);
        }
        self.rechecks.add(written.gates.iter().cloned());
        self.rechecks.add_for(pool, &done);
        if batch.outcomes.iter().any(|one| one.freed_slot().is_some())
            && (batch.retry.is_first() || !done.is_empty())
        {
            pool.shared.wake_claimer();
        }
        (done.len(), done.iter().map(|one| one.bytes()).sum())
    }
}

fn write(pool: &Pool, batch: &WriteBatch) -> Result<Written> {
    let WriteBatch { worker, outcomes, has_met_lock, .. } = batch.clone();
    pool.complete(move |db| match has_met_lock {
        true => finish::complete_unless_busy(db, &worker, &outcomes),
        false => finish::complete(db, &worker, &outcomes),
    })
}

/// False while the whole table is locked, when splitting a batch would not help.
fn can_lock_rows(pool: &Pool) -> bool {
    pool.complete(finish::check_table_is_free).is_ok()
}

fn report_lost(pool: &Pool, lost: u64, among: &[&Completion]) {
    let ids: Vec<String> = among.iter().take(10).map(|one| one.lock.id.to_string()).collect();
    let more = if among.len() > ids.len() { ", ..." } else { "" };
    pool.warn(format_args!(
        "LOST the lock of {} (among ids {}{more}): rescued or deleted meanwhile, so nothing is recorded",
        text::jobs(lost),
        ids.join(", ")
    ));
}
