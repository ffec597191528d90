//! The handles with which an application stops, steers and inspects a worker that has started.

use std::fmt;
use std::sync::Arc;

use super::shared::{Phase, SharedState, State, Summary};
use crate::{JobError, Result};

/// A worker on its own threads. Dropping it stops the worker, as [`stop`](Self::stop) does.
#[derive(Debug)]
#[must_use = "dropping this stops the worker"]
pub struct RunningWorker {
    control: WorkerControl,
    ended: bool,
}

impl RunningWorker {
    pub(super) fn new() -> Self {
        Self { control: WorkerControl { states: Vec::new() }, ended: false }
    }

    pub(super) fn add(&mut self, shared: Arc<SharedState>) {
        self.control.states.push(shared);
    }

    fn await_result(&self) -> Result<Summary> {
        let results =
            Vec::from_iter(self.control.states.iter().map(|shared| shared.await_result()));
        results.into_iter().try_fold(Summary::default(), |all, one| Ok(all.with(one?)))
    }

    /// Claims no more, frees what has not started, and waits up to the grace period for the rest.
    pub fn stop(self) -> Result<Summary> {
        self.control.stop();
        self.wait()
    }

    /// Waits until a signal or a [`WorkerControl`] stops the worker, or it has to give up.
    pub fn wait(mut self) -> Result<Summary> {
        self.ended = true;
        self.await_result()
    }

    /// As [`stop`](Self::stop), without blocking the runtime on which its async jobs must end.
    #[cfg(feature = "tokio")]
    pub async fn stop_async(self) -> Result<Summary> {
        crate::client::spawn_blocking(|| self.stop()).await
    }

    /// Steers the worker from other threads.
    pub fn control(&self) -> WorkerControl {
        self.control.clone()
    }
}

impl Drop for RunningWorker {
    fn drop(&mut self) {
        if !self.ended {
            self.control.stop();
            if let Err(error) = self.await_result() {
                log::error!("[Worker({})] {error}", self.control.name());
            }
        }
    }
}

/// Steers a [`RunningWorker`]. Its calls return at once.
#[derive(Clone)]
pub struct WorkerControl {
    /// One for each pool.
    states: Vec<Arc<SharedState>>,
}

impl WorkerControl {
    /// Finishes the running jobs and claims no more, but stays up until it is stopped.
    pub fn quiet(&self) {
        self.states.iter().for_each(|shared| shared.enter(Phase::Quiet));
    }

    /// Begins what [`RunningWorker::stop`] does.
    pub fn stop(&self) {
        self.states.iter().for_each(|shared| shared.enter(Phase::Stopping));
    }

    /// Stops with no grace period.
    pub fn stop_now(&self) {
        self.states.iter().for_each(|shared| shared.enter(Phase::StoppingNow));
    }

    /// Whether the worker has begun to stop, for whatever reason.
    pub fn is_stopping(&self) -> bool {
        self.states.iter().any(|shared| shared.phase() >= Phase::Stopping)
    }

    /// Whether its heartbeats, claims and outcomes get through to the database, for a health check.
    pub fn is_healthy(&self) -> bool {
        self.states.iter().all(|shared| shared.read(State::is_healthy))
    }

    /// What it has done so far.
    pub fn summary(&self) -> Summary {
        let each = self.states.iter().map(|shared| shared.read(|state| state.summary.clone()));
        each.fold(Summary::default(), Summary::with)
    }

    /// What the worker writes in `locked_by`. It takes a new name if it was given up for dead.
    pub fn name(&self) -> String {
        self.states.first().map(|shared| shared.name().to_string()).unwrap_or_default()
    }

    pub(super) fn take_job_error(&self) -> Option<JobError> {
        self.states.first()?.update(|state| state.job_error.take())
    }
}

impl fmt::Debug for WorkerControl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WorkerControl").field("name", &self.name()).finish_non_exhaustive()
    }
}
