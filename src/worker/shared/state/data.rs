//! A pool's state: where each claimed job is, and what may happen next. Nothing here waits.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::buffer::JobBuffer;
use super::prefetch::Prefetch;
use super::stalls::Stalls;
use crate::job::SelfCompletion;
use crate::model::{
    Change, Completion, Counters, Executor, FailedAttempt, Gate, PerExecutor, RowLock, Runs,
    WorkerProblem,
};
use crate::worker::shared::claimed_job::{ClaimedJob, FinishedRun, Resolution};
use crate::worker::shared::settings::{Mode, Settings};
use crate::worker::shared::summary::Summary;
use crate::worker::shared::suspects;
use crate::{Error, Interrupt, JobError, Outcome, Result};

const STALLED_AFTER: Duration = Duration::from_secs(10);

/// Outputs, logs and errors may be large, and the database slower than the jobs.
const MAX_UNWRITTEN_BYTES: usize = 32 * 1024 * 1024;

/// A limit has counted a job at its claim, so it must not start much later.
const LATEST_LIMITED_START: Duration = Duration::from_secs(1);

/// A worker only moves down this list.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    #[default]
    Working,
    Quiet,
    Stopping,
    /// Stopping, with no grace period.
    StoppingNow,
    Stopped,
}

/// What the claimer is to do. With `is_last`, a claim that finds nothing ends the work.
pub(crate) enum NextStep {
    Claim { worker: Arc<str>, capacity: PerExecutor<usize>, is_last: bool },
    Release(Vec<Arc<ClaimedJob>>),
    Stop,
}

#[derive(Default)]
pub(crate) struct State {
    max_prefetch: usize,
    is_serial: bool,
    stalled_after: Duration,
    mode: Mode,
    pub phase: Phase,
    pub name: Arc<str>,
    /// Until when no rescuer can have declared this worker dead. `None` once one is known to have.
    pub lease: Option<Instant>,

    pub(super) buffers: PerExecutor<JobBuffer>,
    pub running: Vec<Arc<ClaimedJob>>,
    /// Running past their time limit, on threads that have been replaced.
    pub hung: Vec<Arc<ClaimedJob>>,
    pub outcomes: Vec<(Arc<str>, Completion)>,
    /// `outcomes`, and those that the completer has taken and not written.
    pub unwritten: usize,
    pub(super) unwritten_bytes: usize,
    /// Gates for the completer to try.
    pub rechecks: Vec<Gate>,
    /// Whether the completer has taken rechecks that it has not finished.
    pub is_rechecking: bool,
    /// How many runs have ended.
    pub runs: u64,

    /// Whether jobs may yet be freed from a dead worker, so that the queue is not known to be empty.
    pub rescue_pending: bool,
    /// Whether its locks are to be checked, since the database may have lost commits.
    pub must_audit: bool,
    pub claimer_active: bool,
    /// How long the last claim took.
    pub claim_time: Duration,
    pub has_wakeup: bool,
    /// Whether the claimer has ever found no more work.
    pub has_been_idle: bool,
    /// How many threads a shutdown has to wait for.
    pub live_threads: usize,
    pub summary: Summary,
    /// Counts that are not yet added to the fleet's totals.
    pub counters: Counters,
    pub stalls: Stalls,
    /// The failure of the job of [`Mode::OneJob`].
    pub job_error: Option<JobError>,
    pub fatal_error: Option<Error>,
    pub result: Option<Result<Summary>>,
}

impl State {
    pub(crate) fn new(
        settings: &Settings,
        runners: PerExecutor<usize>,
        max_prefetch: usize,
        mode: Mode,
    ) -> Self {
        Self {
            max_prefetch,
            is_serial: settings.is_serial,
            stalled_after: STALLED_AFTER.min(settings.dead_after),
            mode,
            name: "starting".into(),
            buffers: PerExecutor::new(|executor| {
                JobBuffer::new(if runners[executor] > 0 {
                    settings.concurrency()[executor]
                } else {
                    0
                })
            }),
            rescue_pending: mode == Mode::UntilEmpty,
            ..Self::default()
        }
    }

    pub(crate) fn enter(&mut self, phase: Phase) {
        self.phase = self.phase.max(phase);
        self.stalls.claims.end();
        self.stalls.releases.end();
        if self.phase >= Phase::Stopping {
            self.started().for_each(|job| job.stop_signal.set_stopping());
        }
    }

    /// Marks the worker as declared dead and interrupts its jobs, if `name` is still its name.
    pub(crate) fn lose_lease(&mut self, name: &Arc<str>) {
        if Arc::ptr_eq(name, &self.name) {
            self.lease = None;
            self.started().for_each(|job| job.stop_signal.raise(Interrupt::LockLost));
        }
    }

    pub(crate) fn started(&self) -> impl Iterator<Item = &Arc<ClaimedJob>> {
        self.running.iter().chain(&self.hung)
    }

    /// The jobs whose rows it should have locked. `None` while outcomes are still to be written.
    pub(crate) fn held_ids(&self) -> Option<HashSet<i64>> {
        let waiting = self.buffers.0.iter().flat_map(|buffer| &buffer.waiting);
        let running = self.started().filter(|job| job.notes.lock().self_completion.is_none());
        let claimed = waiting.chain(running).map(|job| job.row.lock.id);
        let deferred = self.stalls.deferred.iter().map(|(id, _)| *id);
        (self.unwritten <= self.stalls.deferred.len()).then(|| claimed.chain(deferred).collect())
    }

    pub(crate) fn record(
        &mut self,
        job: &ClaimedJob,
        change: Change,
        outcome: Option<Box<Outcome>>,
    ) {
        let error = match &change {
            Change::Fail(failure) => Some(&failure.error),
            _ => outcome.as_ref().and_then(|outcome| outcome.error.as_ref()),
        };
        let failed_attempt = error.map(|error| {
            let follows_hang = job.has_failed.swap(true, Relaxed);
            Box::new(FailedAttempt { entry: job.failed_attempt(error), follows_hang })
        });
        let (notes, mut lock) = (job.notes.lock(), job.row.lock);
        lock.is_in_graph |= notes.has_found_children;
        let has_succeeded = matches!(change, Change::Delete)
            || notes.self_completion == Some(SelfCompletion::Completed);
        let is_kept = outcome.as_ref().is_some_and(|outcome| outcome.output.is_some());
        let completion = Completion {
            lock,
            unique_key: job.row.unique_key.clone(),
            progress: notes.progress,
            output: (has_succeeded && !is_kept).then(|| notes.output_for_children()).flatten(),
            has_steps: notes.steps.is_some(),
            change,
            outcome,
            failed_attempt,
        };
        self.add_unwritten(&job.claim_info.worker, completion);
    }

    /// Has the completer release a row that was never started.
    pub(crate) fn record_release(&mut self, worker: &Arc<str>, lock: RowLock) {
        self.add_unwritten(worker, Completion::new(lock, Change::Release));
    }

    fn add_unwritten(&mut self, worker: &Arc<str>, completion: Completion) {
        self.unwritten += 1;
        self.unwritten_bytes += completion.bytes();
        self.outcomes.push((Arc::clone(worker), completion));
    }

    /// Whether so much waits to be written that no job may start.
    pub(super) fn is_full(&self) -> bool {
        self.unwritten_bytes >= MAX_UNWRITTEN_BYTES
    }

    /// Returns the number of runners to wake.
    pub(super) fn deliver(&mut self, executor: Executor, jobs: Vec<Arc<ClaimedJob>>) -> usize {
        self.buffers[executor].deliver(jobs)
    }

    pub(super) fn start_next(&mut self, executor: Executor) -> Option<Arc<ClaimedJob>> {
        self.buffers[executor]
            .waiting
            .front()
            .filter(|next| self.may_start(next) && !self.is_full())?;
        let buffer = Some(&mut self.buffers[executor]).filter(|buffer| buffer.free() > 0)?;
        buffer.running += 1;
        self.running.extend(buffer.waiting.pop_front());
        self.running.last().cloned()
    }

    /// Records the end of a run. False when its runner was replaced or abandoned, and is to exit.
    pub(super) fn finish(&mut self, finished: FinishedRun) -> bool {
        let FinishedRun { job, took, resolution: Resolution { succeeded, mut change, outcome } } =
            finished;
        let take = |from: &mut Vec<Arc<ClaimedJob>>| {
            from.iter().position(|other| Arc::ptr_eq(other, &job)).map(|at| from.swap_remove(at))
        };
        let in_time = take(&mut self.running).is_some();
        if !in_time && take(&mut self.hung).is_none() {
            // The shutdown has freed its row.
            return false;
        }
        if in_time {
            self.free_capacity(&job, took);
        }
        self.runs += 1;
        if let Some(succeeded) = succeeded {
            let (Self { summary, counters, .. }, claimed_at) = (&mut *self, job.claim_info.clock.0);
            *(if succeeded { &mut summary.succeeded } else { &mut summary.failed }) += 1;
            let waited = crate::time::between(job.row.run_at, claimed_at);
            counters.record(&job.row.name, Runs::one(succeeded, took, waited));
        }
        match &mut change {
            Some(Change::Fail(failure)) => failure.overwrite = !in_time,
            Some(Change::Expire(_)) => self.counters.expired += 1,
            _ => {}
        }
        if let Some(change) = change.or_else(|| job.leaves_work().then_some(Change::Nothing)) {
            self.record(&job, change, outcome);
        }
        in_time
    }

    /// Frees the room of a job that has ended or hung.
    pub(crate) fn free_capacity(&mut self, job: &ClaimedJob, took: Duration) {
        let buffer = &mut self.buffers[job.executor];
        buffer.running -= 1;
        buffer.prefetch.record(took, job.row.handler.as_ref().map_or(0, |handler| handler.size));
    }

    pub(super) fn next_claimer_step(&mut self) -> Option<NextStep> {
        if let Some((executor, from)) = self.first_to_release() {
            return Some(NextStep::Release(self.take_waiting(executor, from)));
        }
        if self.phase >= Phase::Stopping || (self.phase == Phase::Quiet && self.may_be_done()) {
            return Some(NextStep::Stop);
        }
        let capacity = PerExecutor::new(|executor| self.capacity(executor));
        if capacity.total() == 0 {
            // No claim will come to show that the last one's trouble is over.
            self.stalls.claims.end();
        }
        let (worker, is_last) = (Arc::clone(&self.name), self.may_be_done());
        (capacity.total() > 0).then_some(NextStep::Claim { worker, capacity, is_last })
    }

    /// Takes the waiting jobs from index `from` on. They are released together, to keep order.
    pub(crate) fn take_waiting(&mut self, executor: Executor, from: usize) -> Vec<Arc<ClaimedJob>> {
        let buffer = &mut self.buffers[executor];
        let jobs: Vec<_> = buffer.waiting.drain(from..).collect();
        buffer.prefetch = Prefetch::default();
        jobs
    }

    pub(super) fn needs_claimer(&self) -> bool {
        self.phase != Phase::Working || self.may_be_done() || self.first_to_release().is_some()
    }

    /// It claims no more while much is unwritten, since a crash would run all of that again.
    fn is_behind(&self) -> bool {
        self.unwritten >= 2 * self.max_prefetch || self.is_full()
    }

    /// How many jobs to claim now.
    pub(super) fn capacity(&self, executor: Executor) -> usize {
        let buffer = &self.buffers[executor];
        let is_blocked = buffer.waiting.front().is_some_and(|next| !self.may_start(next));
        let must_wait = self.is_serial && !self.is_drained();
        if is_blocked || self.is_behind() || must_wait || !self.is_active() {
            0
        } else {
            buffer.capacity(self.max_prefetch, self.claim_time)
        }
    }

    pub(super) fn first_to_release(&self) -> Option<(Executor, usize)> {
        Executor::ALL.into_iter().find_map(|executor| {
            let buffer = &self.buffers[executor];
            let from =
                if self.may_start(buffer.waiting.front()?) { buffer.first_stale()? } else { 0 };
            Some((executor, from))
        })
    }

    /// Whether its heartbeats, its claims and its outcomes get through.
    pub(crate) fn is_healthy(&self) -> bool {
        self.phase != Phase::Stopped
            && self.lease.is_some_and(|until| Instant::now() < until)
            && !self.problem().is_some_and(|problem| problem.is_stalled)
    }

    pub(crate) fn problem(&self) -> Option<WorkerProblem> {
        let hung: Vec<i64> = self.hung.iter().map(|job| job.row.lock.id).collect();
        self.stalls.problem(self.stalled_after, &hung, self.is_behind())
    }

    pub(crate) fn is_out_of_work(&self) -> bool {
        self.has_been_idle || (self.phase == Phase::Quiet && self.mode != Mode::UntilStopped)
    }

    pub(super) fn has_waiting(&self) -> bool {
        self.buffers.0.iter().any(|buffer| !buffer.waiting.is_empty())
    }

    /// Nothing runs or is about to, and a crash would repeat only what cannot be written anyway.
    pub(crate) fn is_drained(&self) -> bool {
        self.running.is_empty()
            && !self.has_waiting()
            && self.unwritten <= self.stalls.deferred.len()
    }

    pub(crate) fn holds_nothing(&self) -> bool {
        self.is_all_written() && self.hung.is_empty() && !self.claimer_active
    }

    fn may_be_done(&self) -> bool {
        let more_may_come = self.rescue_pending || self.is_rechecking || !self.rechecks.is_empty();
        self.mode != Mode::UntilStopped && self.is_all_written() && !more_may_come
    }

    fn is_all_written(&self) -> bool {
        self.is_drained() && self.unwritten == 0
    }

    fn is_active(&self) -> bool {
        self.phase == Phase::Working && self.lease.is_some_and(|until| Instant::now() < until)
    }

    fn may_start(&self, job: &ClaimedJob) -> bool {
        let is_too_late = job.row.lock.slot.is_some()
            && !suspects::needs_isolation(&job.row)
            && job.claim_info.delivered.elapsed() > LATEST_LIMITED_START;
        self.is_active() && Arc::ptr_eq(&job.claim_info.worker, &self.name) && !is_too_late
    }
}
