//! How a job ended.

use std::fmt;

use chrono::{DateTime, Utc};

/// How a job ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Ending {
    /// It was done.
    Succeeded,
    /// It failed for good.
    Failed,
    /// It failed and its error said to drop it, or a debounce has superseded it.
    Discarded,
    /// Somebody cancelled it.
    Cancelled,
}

impl Ending {
    /// What the `ending` column holds.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Discarded => "discarded",
            Self::Cancelled => "cancelled",
        }
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// The record of a job that has ended.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The job's id.
    pub id: i64,
    /// Its name, unless it was cancelled before any worker had read it.
    pub name: Option<String>,
    /// Its queue.
    pub queue: String,
    /// How it ended.
    pub ending: Ending,
    /// Its failures.
    pub attempts: u32,
    /// The worker of its last run.
    pub worker: Option<String>,
    pub(crate) output: Option<String>,
    /// Why it failed or was discarded.
    pub error: Option<String>,
    /// When its last run began.
    pub started_at: Option<DateTime<Utc>>,
    /// When it ended.
    pub ended_at: DateTime<Utc>,
    /// When this record goes.
    pub expires_at: DateTime<Utc>,
}
