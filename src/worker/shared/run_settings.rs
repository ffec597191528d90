//! The settings of one run, and what they make of a failure: a retry, or the end of the job.

use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::job::AnyJob;
use crate::model::{Failure, Next, RowLock};
use crate::{Backoff, Decision, text, time};

/// The most that the `attempts` column holds.
const MAX_STORED_ATTEMPTS: u32 = i32::MAX as u32;

/// The worker's settings that a job may override.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RunSettings {
    pub max_attempts: u32,
    pub max_run_time: Duration,
    pub destroy_failed_jobs: bool,
    pub backoff: Backoff,
    /// Zero for none.
    pub keep_outcome: Duration,
}

impl RunSettings {
    pub(crate) fn for_job(self, job: &dyn AnyJob) -> Self {
        Self {
            max_attempts: job.max_attempts().unwrap_or(self.max_attempts),
            max_run_time: job.max_run_time().unwrap_or(self.max_run_time),
            destroy_failed_jobs: job.destroy_failed_jobs().unwrap_or(self.destroy_failed_jobs),
            backoff: job.backoff().unwrap_or(self.backoff),
            keep_outcome: job.keep_outcome().unwrap_or(self.keep_outcome),
        }
    }

    /// Spends an attempt. `reschedule_at` is asked only if there is another.
    pub(crate) fn failure(
        self,
        lock: RowLock,
        error: &str,
        decision: Option<Decision>,
        now: DateTime<Utc>,
        reschedule_at: impl FnOnce(u32) -> Option<DateTime<Utc>>,
    ) -> Failure {
        let attempts = lock.attempts.saturating_add(1).min(MAX_STORED_ATTEMPTS);
        let after = |backoff: Backoff| time::after(now, backoff.wait(attempts));
        let retry_at = match decision {
            _ if attempts >= self.max_attempts => None,
            Some(Decision::Fail | Decision::Discard) => None,
            Some(Decision::Retry(backoff)) => Some(after(backoff)),
            _ => reschedule_at(attempts).or_else(|| Some(after(self.backoff))),
        };
        let next = retry_at
            .map_or(Next::Never, |time| Next::Retry(time.clamp(time::EARLIEST, time::LATEST)));
        Failure { attempts, next, ..rejection(lock, error) }
    }
}

/// For a row that can never run: it fails for good, with no attempt spent.
pub(crate) fn rejection(lock: RowLock, error: &str) -> Failure {
    Failure {
        attempts: lock.attempts.min(MAX_STORED_ATTEMPTS),
        error: text::storable_error(error),
        next: Next::Never,
        keep_lock: false,
        overwrite: false,
    }
}
