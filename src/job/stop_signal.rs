//! How a worker tells a running job to stop.

use std::task::Waker;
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
    /// The job was cancelled or deleted. It is not retried.
    #[error("the job was cancelled")]
    Cancelled,
}

impl Interrupt {
    /// Whether the row is out of this worker's hands.
    pub(crate) fn is_final(self) -> bool {
        matches!(self, Self::LockLost | Self::Cancelled)
    }
}

/// Belongs to one run of one job.
#[derive(Debug, Default)]
pub(crate) struct StopSignal {
    state: Mutex<State>,
    raised: Condvar,
}

#[derive(Debug, Default)]
struct State {
    stopping: bool,
    interrupt: Option<Interrupt>,
    limit: Option<(Duration, Instant)>,
    /// How long the job may rightly take to end once it must.
    cleanup: Duration,
    /// An async job's.
    waker: Option<Waker>,
}

impl State {
    fn check(&self) -> Result<(), Interrupt> {
        match (self.interrupt, self.limit) {
            (Some(interrupt), _) if interrupt.is_final() => Err(interrupt),
            (_, Some((limit, end))) if Instant::now() >= end => Err(Interrupt::Timeout(limit)),
            (interrupt, _) => interrupt.map_or(Ok(()), Err),
        }
    }
}

impl StopSignal {
    /// Starts the run's time limit.
    pub(crate) fn limit(&self, limit: Duration) {
        self.state.lock().limit = Some((limit, time::deadline(limit)));
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.state.lock().limit.map(|(_, end)| end)
    }

    pub(crate) fn allow_cleanup(&self, cleanup: Duration) {
        self.state.lock().cleanup = cleanup.min(time::CENTURY);
    }

    pub(crate) fn cleanup(&self) -> Duration {
        self.state.lock().cleanup
    }

    pub(crate) fn set_stopping(&self) {
        self.state.lock().stopping = true;
    }

    pub(crate) fn raise(&self, interrupt: Interrupt) {
        let mut state = self.state.lock();
        if !state.interrupt.is_some_and(Interrupt::is_final) {
            state.interrupt = Some(interrupt);
        }
        // A time limit that ends during the cleanup must not turn the stop into a failure.
        if !state.cleanup.is_zero() && state.check() == Err(Interrupt::Shutdown) {
            state.limit = None;
        }
        self.raised.notify_all();
        let waker = state.waker.take();
        drop(state);
        waker.into_iter().for_each(Waker::wake);
    }

    /// Ends the time limit now.
    #[cfg(feature = "testing")]
    pub(crate) fn expire(&self) {
        self.state.lock().limit.iter_mut().for_each(|(_, end)| *end = Instant::now());
    }

    /// As [`check`](Self::check), and wakes `waker` when it is raised. A time limit raises nothing.
    #[cfg(feature = "tokio")]
    pub(crate) fn check_and_wake(&self, waker: &Waker) -> Result<(), Interrupt> {
        let mut state = self.state.lock();
        state.waker = Some(waker.clone());
        state.check()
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
