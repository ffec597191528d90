//! How a worker tells a running job to stop.

use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::time;

/// Why a job must stop now. [`Context::check`](crate::Context::check) returns it, for `?` to pass on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Interrupt {
    /// The run has taken longer than this limit. It counts as a failure.
    #[error("execution expired: max_run_time is {}", humantime::format_duration(*.0))]
    Timeout(Duration),
    /// The worker is stopping. The job runs again, and no attempt is spent.
    #[error("the worker is shutting down")]
    Shutdown,
    /// The row is no longer this worker's, so nothing about this run is recorded.
    #[error("this worker no longer holds the job's lock")]
    LockLost,
}

/// Belongs to one run of one job.
#[derive(Debug, Default)]
pub(crate) struct Alarm {
    state: Mutex<State>,
    raised: Condvar,
}

#[derive(Debug, Default)]
struct State {
    stopping: bool,
    interrupt: Option<Interrupt>,
    limit: Option<(Duration, Instant)>,
}

impl State {
    fn check(&self) -> Result<(), Interrupt> {
        match (self.interrupt, self.limit) {
            (Some(Interrupt::LockLost), _) => Err(Interrupt::LockLost),
            (_, Some((limit, end))) if Instant::now() >= end => Err(Interrupt::Timeout(limit)),
            (interrupt, _) => interrupt.map_or(Ok(()), Err),
        }
    }
}

impl Alarm {
    /// Starts the run's time limit.
    pub(crate) fn limit(&self, limit: Duration) {
        self.state.lock().limit = Some((limit, time::deadline(limit)));
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.state.lock().limit.map(|(_, end)| end)
    }

    pub(crate) fn announce_stop(&self) {
        self.state.lock().stopping = true;
    }

    pub(crate) fn raise(&self, interrupt: Interrupt) {
        let mut state = self.state.lock();
        if state.interrupt != Some(Interrupt::LockLost) {
            state.interrupt = Some(interrupt);
        }
        self.raised.notify_all();
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.state.lock().stopping
    }

    pub(crate) fn check(&self) -> Result<(), Interrupt> {
        self.state.lock().check()
    }

    pub(crate) fn sleep(&self, duration: Duration) -> Result<(), Interrupt> {
        let end = time::deadline(duration);
        let mut state = self.state.lock();
        loop {
            state.check()?;
            if Instant::now() >= end {
                return Ok(());
            }
            let wake = state.limit.map_or(end, |(_, limit)| limit.min(end));
            self.raised.wait_until(&mut state, wake);
        }
    }
}
