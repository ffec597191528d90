//! Passes claimed jobs to the runners, or releases their rows. A job that is suspected of crashing
//! workers may have to wait until it can run alone.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crate::model::{Executor, PerExecutor, Position, ReleasedRow, RowLock};
use crate::store::finish;
use crate::worker::shared::{ClaimedJob, Pool, SuspectLimiter, TimedConnection, suspects};
use crate::{Result, time};

pub(super) struct Dispatcher<'a> {
    pool: &'a Pool,
    pub suspects: SuspectLimiter,
    /// Rows that are, or may be, locked under this worker name and will not be run.
    to_release: Vec<(Arc<str>, Vec<RowLock>)>,
    /// The places of those that were claimed for sure, for the claims to go back to.
    pub released: Vec<ReleasedRow>,
    /// Until when the commit of a claim that failed may still arrive.
    late_commit_until: Instant,
    /// The job that runs alone, with a crash counted in advance.
    alone: Option<(Arc<str>, RowLock, Weak<ClaimedJob>)>,
}

impl<'a> Dispatcher<'a> {
    pub(super) fn new(pool: &'a Pool) -> Self {
        let suspects = SuspectLimiter::new(pool.settings.concurrency());
        Self {
            pool,
            suspects,
            to_release: Vec::new(),
            released: Vec::new(),
            late_commit_until: Instant::now(),
            alone: None,
        }
    }

    /// `capacity` is what the claim asked for.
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
        for executor in Executor::ALL {
            let own: Vec<_> = jobs.extract_if(.., |job| job.executor == executor).collect();
            if capacity[executor] > 0 || !own.is_empty() {
                self.pool.shared.deliver(executor, own);
            }
        }
    }

    /// Runs a suspect alone: nothing is claimed while the other jobs end, nor while it is observed.
    fn isolate(&mut self, conn: &mut TimedConnection, suspect: Arc<ClaimedJob>) {
        let (shared, began) = (&self.pool.shared, Instant::now());
        let observation_time = suspects::observation_time(suspect.row.rescues);
        for executor in Executor::ALL {
            self.queue_release(shared.update_quietly(|state| state.take_waiting(executor, 0)));
        }
        // After an error the rows stay queued, and the claimer retries and reports it.
        let _ = self.release_queued(conn);
        shared.update_quietly(|state| state.stalls.isolating = Some(suspect.row.lock.id));
        shared.await_drained(time::deadline(observation_time));
        let is_alone = self.count_crash_if_alone(conn, &suspect);
        shared.deliver(suspect.executor, vec![suspect]);
        if is_alone {
            shared.await_drained(time::deadline(observation_time));
        }
        shared.update_quietly(|state| state.stalls.isolating = None);
        self.suspects.start_cooldown(began.elapsed().min(observation_time * 2));
    }

    fn count_crash_if_alone(&mut self, conn: &mut TimedConnection, job: &Arc<ClaimedJob>) -> bool {
        if !self.pool.shared.read(|state| state.is_drained()) {
            return false;
        }
        let (worker, lock) = (Arc::clone(&job.claim_info.worker), job.row.lock);
        // Set first, because the reply to a commit can be lost.
        self.alone = Some((Arc::clone(&worker), lock, Arc::downgrade(job)));
        let is_counted = conn.call(move |db| finish::presume_crash(db, &worker, &lock, true));
        job.notes.lock().is_crash_presumed = matches!(is_counted, Ok(true));
        let (title, deaths) = (job.title(None), job.row.rescues);
        self.pool.warn(format_args!("{title} runs on its own: {deaths} workers died holding it"));
        true
    }

    /// Takes back the crash that was counted in advance: from now on another job may be the cause.
    fn uncount_crash(&mut self, conn: &mut TimedConnection) {
        let Some((worker, lock, job)) = self.alone.clone() else { return };
        let Some(job) = job.upgrade() else { return self.alone = None };
        job.notes.lock().is_crash_presumed = false;
        if let Ok(true) = conn.call(move |db| finish::presume_crash(db, &worker, &lock, false)) {
            self.alone = None;
        }
    }

    /// Releases jobs that were queued for the runners and have not started.
    pub(super) fn take_back(&mut self, conn: &mut TimedConnection, jobs: Vec<Arc<ClaimedJob>>) {
        self.uncount_crash(conn);
        self.queue_release(jobs);
    }

    fn queue_release(&mut self, jobs: Vec<Arc<ClaimedJob>>) {
        self.released.extend(jobs.iter().map(|job| ReleasedRow {
            name: Arc::clone(&job.row.name),
            priority: job.row.priority.into(),
            position: Position { run_at: job.row.run_at, id: job.row.lock.id },
        }));
        for same in jobs.chunk_by(|a, b| Arc::ptr_eq(&a.claim_info.worker, &b.claim_info.worker)) {
            let rows = same.iter().map(|job| job.row.lock).collect();
            self.to_release.push((Arc::clone(&same[0].claim_info.worker), rows));
        }
    }

    /// For a claim that failed, and that may have been committed all the same.
    pub(super) fn release_unconfirmed(&mut self, worker: &Arc<str>, rows: Vec<RowLock>) {
        if !rows.is_empty() {
            // By then the server has ended its transaction.
            self.late_commit_until =
                time::deadline(self.pool.settings.dead_after.max(Duration::from_secs(2)) * 2);
            self.to_release.push((Arc::clone(worker), rows));
        }
    }

    /// Releases the queued rows, and says whether there were any. No claim may come before it.
    pub(super) fn release_queued(&mut self, conn: &mut TimedConnection) -> Result<bool> {
        let has_any = !self.to_release.is_empty();
        while let Some((worker, rows)) = self.to_release.last().cloned() {
            let name = Arc::clone(&worker);
            let may_be_committed = Instant::now() < self.late_commit_until;
            let busy =
                conn.call(move |db| finish::hand_back(db, &name, &rows, may_be_committed))?;
            self.to_release.pop();
            // The completer comes back to rows that another transaction holds.
            for lock in busy {
                self.pool.shared.update(|state| state.record_release(&worker, lock));
            }
        }
        self.late_commit_until = Instant::now();
        Ok(has_any)
    }
}
