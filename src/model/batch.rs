//! A batch: jobs that are counted together, and others that follow them.

use chrono::{DateTime, Utc};

use super::progress::Progress;

/// A batch or a chain, from [`Client::find_batch`](crate::Client::find_batch).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BatchStatus {
    /// Never used again for another batch.
    pub id: i64,
    /// What it was given to be known by.
    pub description: Option<String>,
    /// All of its jobs, but not its follow-ups.
    pub total: u64,
    /// Those that wait or run, and a chain's later steps.
    pub pending: u64,
    /// Those that are done.
    pub succeeded: u64,
    /// Those that have failed for good, and can be retried.
    pub failed: u64,
    /// Those that were cancelled, deleted or discarded, and a chain's steps after such a one.
    pub cancelled: u64,
    /// When it was enqueued.
    pub created_at: DateTime<Utc>,
    /// When it first had nothing left to run.
    pub ended_at: Option<DateTime<Utc>>,
}

impl BatchStatus {
    /// How many of its jobs have ended, in whatever way.
    pub fn progress(&self) -> Progress {
        Progress::new(self.total - self.pending, self.total)
    }
}

/// When a job of a new batch is enqueued.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Trigger {
    Now,
    /// As a member, when those before it have succeeded.
    Step,
    Success,
    End,
}

impl Trigger {
    /// What the `cue` column holds.
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Now => "now",
            Self::Step => "step",
            Self::Success => "success",
            Self::End => "end",
        }
    }
}
