//! From the claimer's hands a job goes to the runners, or back to the table. A suspect may first
//! have the worker cleared for it.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use log::Level;

use crate::store::{Change, Executor, Held, PerExecutor};
use crate::worker::shared::{ClaimedJob, Pool, SuspectLimiter, TimedConnection, suspects};
use crate::{Result, time};

pub(super) struct Dispatcher<'a> {
    pool: &'a Pool,
    pub suspects: SuspectLimiter,
    /// Rows that are, or may be, locked in this name and will not be run.
    to_release: Vec<(Arc<str>, Vec<Held>)>,
    /// Until when the commit of a claim that failed may still arrive.
    late_commit_until: Instant,
    /// The job that runs alone, with a crash counted in advance.
    alone: Option<(Arc<str>, Held, Weak<ClaimedJob>)>,
}

impl<'a> Dispatcher<'a> {
    pub(super) fn new(pool: &'a Pool) -> Self {
        let suspects = SuspectLimiter::new(pool.settings.concurrency());
        Self {
            pool,
            suspects,
            to_release: Vec::new(),
            late_commit_until: Instant::now(),
            alone: None,
        }
    }

    /// `room` is what the claim asked for.
    pub(super) fn dispatch(
        &mut self,
        conn: &mut TimedConnection,
        mut jobs: Vec<Arc<ClaimedJob>>,
        capacity: PerExecutor<usize>,
    ) {
        if !jobs.is_empty() {
            self.uncount_crash(conn);
        }
        if let Some(index) = jobs.iter().position(|job| suspects::needs_isolation(&job.row)) {
            let suspect = jobs.remove(index);
            self.queue_release(jobs);
            return self.isolate(conn, suspect);
        }
        let surplus = self.suspects.take_surplus(&mut jobs);
        self.queue_release(surplus);
        if let [only] = &jobs[..]
            && suspects::counts_crashes(&only.row)
        {
            self.count_crash_if_alone(conn, only);
        }
        let (of_threads, of_tasks) =
            jobs.into_iter().partition(|job| job.executor == Executor::Threads);
        for (executor, jobs) in Executor::ALL.into_iter().zip::<[Vec<_>; 2]>([of_threads, of_tasks])
        {
            if capacity[executor] > 0 || !jobs.is_empty() {
                self.pool.shared.deliver(executor, jobs);
            }
        }
    }

    /// Claims nothing while the other jobs end, and then while the suspect is on probation.
    fn isolate(&mut self, conn: &mut TimedConnection, suspect: Arc<ClaimedJob>) {
        let (shared, began) = (&self.pool.shared, Instant::now());
        let observation_time = suspects::observation_time(suspect.row.rescues);
        for executor in Executor::ALL {
            self.queue_release(shared.update_quietly(|state| state.take_waiting(executor, 0)));
        }
        // After an error they are still to be freed, which the claimer then reports.
        let _ = self.release_queued(conn);
        shared.update_quietly(|state| state.stalls.isolating = Some(suspect.row.held.id));
        shared.await_drained(time::deadline(observation_time));
        let is_alone = self.count_crash_if_alone(conn, &suspect);
        shared.deliver(suspect.executor, vec![suspect]);
        if is_alone {
            shared.await_drained(time::deadline(observation_time));
        }
        shared.update_quietly(|state| state.stalls.isolating = None);
        self.suspects.start_cooldown(began.elapsed());
    }

    fn count_crash_if_alone(&mut self, conn: &mut TimedConnection, job: &Arc<ClaimedJob>) -> bool {
        if !self.pool.shared.read(|state| state.is_drained()) {
            return false;
        }
        let (worker, held) = (Arc::clone(&job.delivery.worker), job.row.held);
        // Noted first, because the answer to a commit can be lost.
        self.alone = Some((Arc::clone(&worker), held, Arc::downgrade(job)));
        let is_counted = conn.call(move |session| session.presume_crash(&worker, &held, true));
        job.notes.lock().is_crash_presumed = matches!(is_counted, Ok(true));
        let (title, deaths) = (job.title(None), job.row.rescues);
        self.pool.log(
            Level::Warn,
            format_args!("{title} runs on its own: {deaths} workers died holding it"),
        );
        true
    }

    /// A death from now on may be another job's doing.
    fn uncount_crash(&mut self, conn: &mut TimedConnection) {
        let Some((worker, held, job)) = self.alone.clone() else { return };
        let Some(job) = job.upgrade() else { return self.alone = None };
        job.notes.lock().is_crash_presumed = false;
        if let Ok(true) = conn.call(move |session| session.presume_crash(&worker, &held, false)) {
            self.alone = None;
        }
    }

    /// For jobs that were delivered, and have not started.
    pub(super) fn take_back(&mut self, conn: &mut TimedConnection, jobs: Vec<Arc<ClaimedJob>>) {
        self.uncount_crash(conn);
        self.queue_release(jobs);
    }

    fn queue_release(&mut self, jobs: Vec<Arc<ClaimedJob>>) {
        for same in jobs.chunk_by(|a, b| Arc::ptr_eq(&a.delivery.worker, &b.delivery.worker)) {
            let rows = same.iter().map(|job| job.row.held).collect();
            self.to_release.push((Arc::clone(&same[0].delivery.worker), rows));
        }
    }

    /// For a claim that failed, and that may have been committed all the same.
    pub(super) fn release_unconfirmed(&mut self, worker: &Arc<str>, rows: Vec<Held>) {
        if !rows.is_empty() {
            // By then the server has ended its transaction.
            self.late_commit_until =
                time::deadline(self.pool.settings.dead_after.max(Duration::from_secs(2)) * 2);
            self.to_release.push((Arc::clone(worker), rows));
        }
    }

    /// Frees what was refused, and says whether there was any. No claim may come before it has.
    pub(super) fn release_queued(&mut self, conn: &mut TimedConnection) -> Result<bool> {
        let has_any = !self.to_release.is_empty();
        while let Some((worker, rows)) = self.to_release.last().cloned() {
            let (name, may_be_committed) =
                (Arc::clone(&worker), Instant::now() < self.late_commit_until);
            let held =
                conn.call(move |session| session.hand_back(&name, &rows, may_be_committed))?;
            self.to_release.pop();
            // The completer comes back to rows that another transaction holds.
            for held in held {
                self.pool.shared.update(|state| state.record_row(&worker, held, Change::Release));
            }
        }
        self.late_commit_until = Instant::now();
        Ok(has_any)
    }
}
