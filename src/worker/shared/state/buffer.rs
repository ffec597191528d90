//! The claimed jobs of one executor that have yet to start, and the threads that start them.

use std::collections::VecDeque;
use std::sync::Arc;

use super::prefetch::{Prefetch, RELEASE_AFTER};
use crate::worker::shared::claimed_job::ClaimedJob;

#[derive(Default)]
pub(super) struct JobBuffer {
    pub waiting: VecDeque<Arc<ClaimedJob>>,
    pub prefetch: Prefetch,
    threads: usize,
    /// The threads that have a job. An async job has one only until it is spawned.
    pub busy: usize,
}

impl JobBuffer {
    pub(super) fn new(threads: usize) -> Self {
        Self { threads, ..Self::default() }
    }

    /// Adds claimed jobs, and returns the number of threads to wake.
    pub(super) fn deliver(&mut self, jobs: Vec<Arc<ClaimedJob>>) -> usize {
        // Jobs that come after an idle time may be slow ones, which other workers should share.
        if jobs.is_empty() {
            self.prefetch = Prefetch::default();
        }
        self.prefetch.decay();
        self.waiting.extend(jobs);
        if self.is_late() {
            self.waiting.len()
        } else {
            self.prefetch.threads_for(self.waiting.len())
        }
    }

    /// Whether jobs wait beside free threads, because those that were woken are slower than hoped.
    pub(super) fn is_late(&self) -> bool {
        let is_late =
            |next: &Arc<ClaimedJob>| next.claim_info.delivered.elapsed() > RELEASE_AFTER / 6;
        self.free_threads() > 0 && self.waiting.front().is_some_and(is_late)
    }

    /// How many more jobs its threads would start soon.
    pub(super) fn capacity(&self, max_prefetch: usize) -> usize {
        let (free, ahead) = (self.free_threads(), self.prefetch.ahead(self.threads, max_prefetch));
        // Waiting until half of the prefetched jobs are gone keeps claims few and large.
        if self.waiting.len() > free + ahead / 2 { 0 } else { free + ahead - self.waiting.len() }
    }

    /// The first job that has waited too long, and that no thread is about to start.
    pub(super) fn first_stale(&self) -> Option<usize> {
        let index = self.free_threads();
        (self.waiting.get(index)?.claim_info.delivered.elapsed() >= RELEASE_AFTER).then_some(index)
    }

    pub(super) fn outruns_database(&self) -> bool {
        self.prefetch.outruns_database(self.threads)
    }

    fn free_threads(&self) -> usize {
        self.threads.saturating_sub(self.busy)
    }
}
