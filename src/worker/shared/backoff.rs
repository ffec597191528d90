//! Backoff after database errors: how long to wait, what to log, and when to stop trying.

use std::time::{Duration, Instant};

use super::pool::Pool;
use super::settings::Mode;
use crate::{Error, time};

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const REMIND_AFTER: Duration = Duration::from_secs(30);

/// This many conflicts in a row take about half a minute, and are no longer normal.
const MANY_CONFLICTS: u32 = 80;

/// After this many errors in a row, a worker that is meant to finish gives up.
const FATAL_ERRORS: u32 = 10;

pub(crate) struct ErrorBackoff {
    /// Completes "Cannot ...".
    task: &'static str,
    errors: u32,
    /// Tries in a row that met another transaction's lock.
    conflicts: u32,
    /// When the streak of errors began, and when it was last logged.
    streak: Option<(Instant, Instant)>,
}

impl ErrorBackoff {
    pub(crate) fn new(task: &'static str) -> Self {
        Self { task, errors: 0, conflicts: 0, streak: None }
    }

    /// Returns the time to wait before the next try.
    pub(crate) fn on_error(&mut self, pool: &Pool, error: Error) -> Duration {
        // Lock conflicts are normal, and no sign of an outage.
        if matches!(error, Error::Busy { .. })
            && self.streak.is_none()
            && pool.client.database().is_remote()
        {
            self.conflicts += 1;
            if self.conflicts.is_multiple_of(MANY_CONFLICTS) {
                pool.warn(format_args!("Cannot {}, and will try again: {error}", self.task));
            } else {
                pool.log(log::Level::Debug, &[], format_args!("Will {} again: {error}", self.task));
            }
            return retry_pause(self.conflicts);
        }
        let now = Instant::now();
        let should_log = self.streak.is_none_or(|(_, logged)| logged.elapsed() >= REMIND_AFTER);
        let (began, logged) = self.streak.get_or_insert((now, now));
        if should_log {
            *logged = now;
            pool.warn(format_args!("Cannot {}, and will try again: {error}", self.task));
        }
        if !matches!(error, Error::Busy { .. }) {
            self.errors += 1;
            let is_lasting =
                self.errors >= FATAL_ERRORS || (self.errors > 1 && began.elapsed() > REMIND_AFTER);
            if is_lasting && pool.mode != Mode::UntilStopped {
                pool.shared.stop_with(error);
            }
        }
        jitter((FIRST_PAUSE * (1 << self.errors.saturating_sub(1).min(5))).min(LONGEST_PAUSE))
    }

    pub(crate) fn on_success(&mut self, pool: &Pool) {
        (self.errors, self.conflicts) = (0, 0);
        if self.streak.take().is_some() {
            pool.info(format_args!("Can {} again", self.task));
        }
    }
}

/// When to try again something that shares its connection with more urgent work.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RetryTimer {
    pub at: Instant,
    tries: u32,
}

impl RetryTimer {
    pub(crate) fn now() -> Self {
        Self { at: Instant::now(), tries: 0 }
    }

    pub(crate) fn is_first(self) -> bool {
        self.tries == 0
    }

    pub(crate) fn is_due(self) -> bool {
        self.at <= Instant::now()
    }

    /// After a failed try that started at `began`. The slower it was, the longer the wait.
    pub(crate) fn postpone(&mut self, began: Instant, at_least: Duration) {
        self.tries += 1;
        let share = began.elapsed() * self.tries.min(10);
        self.at =
            time::deadline(retry_pause(self.tries).max(share.min(REMIND_AFTER)).max(at_least));
    }
}

/// The wait after so many tries that met another's lock. Most are held for a moment.
fn retry_pause(tries: u32) -> Duration {
    jitter((FIRST_PAUSE / 20 * (1 << tries.min(10))).min(LONGEST_PAUSE / 2))
}

/// Keeps workers from all retrying at once.
fn jitter(pause: Duration) -> Duration {
    pause.mul_f64(rand::random_range(0.5..1.0))
}
