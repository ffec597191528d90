//! The claimed jobs of one executor that have yet to start, and the room that it has for them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::prefetch::{Prefetch, RELEASE_AFTER};
use crate::worker::shared::claimed_job::ClaimedJob;

#[derive(Default)]
pub(super) struct JobBuffer {
    pub waiting: VecDeque<Arc<ClaimedJob>>,
    pub prefetch: Prefetch,
    /// How many jobs may run at once, and how many do.
    concurrency: usize,
    pub running: usize,
}

impl JobBuffer {
    pub(super) fn new(concurrency: usize) -> Self {
        Self { concurrency, ..Self::default() }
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
        self.free() > 0 && self.waiting.front().is_some_and(is_late)
    }

    /// How many more jobs it would start soon.
    pub(super) fn capacity(&self, max_prefetch: usize, claim_time: Duration) -> usize {
        let (free, ahead) =
            (self.free(), self.prefetch.ahead(self.concurrency, max_prefetch, claim_time));
        // Waiting until half of the prefetched jobs are gone keeps claims few and large.
        if self.waiting.len() > free + ahead / 2 { 0 } else { free + ahead - self.waiting.len() }
    }

    /// The first job that has waited too long, and that is not about to start.
    pub(super) fn first_stale(&self) -> Option<usize> {
        let index = self.free();
        (self.waiting.get(index)?.claim_info.delivered.elapsed() >= RELEASE_AFTER).then_some(index)
    }

    pub(super) fn free(&self) -> usize {
        self.concurrency.saturating_sub(self.running)
    }
}
