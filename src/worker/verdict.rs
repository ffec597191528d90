//! What a failure becomes.

use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::job::AnyJob;
use crate::store::{Failure, Held, Next};
use crate::{backoff, text, time};

/// The most that the `attempts` column holds.
const MAX_STORED_ATTEMPTS: u32 = i32::MAX as u32;

/// The worker's settings that a job may override.
#[derive(Debug, Clone, Copy)]
pub(super) struct Terms {
    pub max_attempts: u32,
    pub max_run_time: Duration,
    pub destroy_failed_jobs: bool,
}

impl Terms {
    pub(super) fn of(self, job: &dyn AnyJob) -> Self {
        Self {
            max_attempts: job.max_attempts().unwrap_or(self.max_attempts),
            max_run_time: job.max_run_time().unwrap_or(self.max_run_time),
            destroy_failed_jobs: job.destroy_failed_jobs().unwrap_or(self.destroy_failed_jobs),
        }
    }

    /// Spends an attempt. `reschedule_at` is asked only if there is another.
    pub(super) fn failure(
        self,
        held: Held,
        error: &str,
        now: DateTime<Utc>,
        reschedule_at: impl FnOnce(u32) -> Option<DateTime<Utc>>,
    ) -> Failure {
        let attempts = held.attempts.saturating_add(1).min(MAX_STORED_ATTEMPTS);
        let next = if attempts >= self.max_attempts {
            Next::Never
        } else {
            let time =
                reschedule_at(attempts).unwrap_or_else(|| time::after(now, backoff(attempts)));
            Next::Retry(time.clamp(time::EARLIEST, time::LATEST))
        };
        Failure { attempts, next, ..rejection(held, error) }
    }
}

/// For a row that can never run: it fails for good, with no attempt spent.
pub(super) fn rejection(held: Held, error: &str) -> Failure {
    Failure {
        attempts: held.attempts.min(MAX_STORED_ATTEMPTS),
        error: text::storable_error(error),
        next: Next::Never,
        keep_lock: false,
        overwrite: false,
    }
}
