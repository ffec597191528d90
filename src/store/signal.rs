//! How an idle worker hears that there may be work. Nothing depends on it but promptness.

use std::time::Duration;

use super::Session;
use crate::Result;

/// The state of things when a worker began to listen.
pub type Mark = i64;

/// A database without a signal takes the defaults, and is polled.
pub trait Signal: Sync {
    /// How often to look for work although no signal has come.
    fn poll_interval(&self) -> Duration;

    /// How often to ask [`has_fired`](Self::has_fired), where that can ever say yes.
    fn check_interval(&self) -> Option<Duration> {
        None
    }

    /// Tells the workers, when the transaction commits.
    fn send(&self, _session: &mut Session<'_>) -> Result<()> {
        Ok(())
    }

    fn listen(&self, _session: &mut Session<'_>) -> Result<Mark> {
        Ok(0)
    }

    fn has_fired(&self, _session: &mut Session<'_>, _since: Mark) -> Result<bool> {
        Ok(false)
    }

    fn stop_listening(&self, _session: &mut Session<'_>) -> Result<()> {
        Ok(())
    }
}

impl Session<'_> {
    pub(crate) fn signal(&self) -> &'static dyn Signal {
        self.dialect().signal()
    }

    pub(super) fn wake_workers(&mut self) -> Result<()> {
        self.signal().send(self)
    }
}
