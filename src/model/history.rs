//! What has happened to one job.

use std::fmt;

use chrono::{DateTime, Utc};

/// One attempt at a job, or one change to it by hand. From [`Client::history`](crate::Client::history).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct HistoryEntry {
    /// What happened.
    pub event: HistoryEvent,
    /// Which attempt it was, from 1. A [retry](crate::Client::retry) starts the count again. A change
    /// by hand has none.
    pub number: Option<u32>,
    /// The worker that made the attempt.
    pub worker: Option<String>,
    /// When it began.
    pub started_at: DateTime<Utc>,
    /// When it ended.
    pub ended_at: DateTime<Utc>,
    /// Why it failed.
    pub error: Option<String>,
    /// What the job [logged](crate::logs), or what the edit changed.
    pub log: Option<String>,
    /// The job as YAML, before an edit of its payload.
    pub previous_handler: Option<String>,
}

impl HistoryEntry {
    /// For a change that somebody has made `at` that time.
    pub(crate) fn by_hand(event: HistoryEvent, at: DateTime<Utc>, log: String) -> Self {
        let (number, worker, error, previous_handler) = Default::default();
        let (started_at, ended_at, log) = (at, at, Some(log));
        Self { event, number, worker, started_at, ended_at, error, log, previous_handler }
    }
}

/// The kinds of [`HistoryEntry`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum HistoryEvent {
    /// An attempt failed.
    Failed,
    /// An attempt succeeded, and its outcome is kept.
    Succeeded,
    /// Somebody [edited](crate::Client::edit) the job.
    Edited,
    /// Somebody [enqueued it again](crate::Client::enqueue_again) from its outcome. The log names the
    /// new job.
    EnqueuedAgain,
}

impl HistoryEvent {
    /// The name that the command line uses.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Failed => "failed",
            Self::Succeeded => "succeeded",
            Self::Edited => "edited",
            Self::EnqueuedAgain => "enqueued_again",
        }
    }
}

impl fmt::Display for HistoryEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}
