//! The totals that a worker reports to the application.

use std::collections::BTreeMap;

/// What a worker did.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// Runs that succeeded.
    pub succeeded: u64,
    /// Runs that failed, and rows that failed for good because they could not be run.
    pub failed: u64,
    /// Jobs that outlasted the grace period. Each keeps its lock, and its outcome is recorded when
    /// it ends.
    pub still_running: u64,
    /// Ready jobs that were left waiting because the app does not know their names, when the
    /// worker last looked. It counts up to 10,000 of each.
    pub unknown: BTreeMap<String, u64>,
}

impl Summary {
    pub(crate) fn with(mut self, other: Self) -> Self {
        self.succeeded += other.succeeded;
        self.failed += other.failed;
        self.still_running += other.still_running;
        for (name, jobs) in other.unknown {
            *self.unknown.entry(name).or_default() += jobs;
        }
        self
    }
}
