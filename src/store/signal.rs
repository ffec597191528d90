//! How an idle worker hears that there may be work. Nothing depends on it but promptness.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::{Session, Store};
use crate::Result;

/// A database without a signal takes the defaults, and is polled.
pub trait Signal: Sync {
    /// How often to look although no signal has come: just after work, and when long idle.
    fn poll_intervals(&self) -> RangeInclusive<Duration>;

    /// Tells the workers, when the transaction commits.
    fn send(&self, _session: &mut Session<'_>) -> Result<()> {
        Ok(())
    }

    /// `None` where no signal would come.
    fn listen(&self, _store: &Store) -> Result<Option<Box<dyn Listener>>> {
        Ok(None)
    }
}

/// A connection that does nothing but wait.
pub trait Listener {
    /// Waits a fraction of a second at most, and says whether a signal has come since the last call.
    fn wait(&mut self) -> Result<bool>;
}

impl Store {
    pub(crate) fn poll_intervals(&self) -> RangeInclusive<Duration> {
        self.dialect.signal().poll_intervals()
    }

    pub(crate) fn listen(&self) -> Result<Option<Box<dyn Listener>>> {
        self.dialect.signal().listen(self)
    }
}

impl Session<'_> {
    pub(super) fn wake_workers(&mut self) -> Result<()> {
        self.dialect().signal().send(self)
    }
}
