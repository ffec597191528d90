//! The claimed jobs of one executor that have yet to start, and the threads that start them.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::worker::pace::{HAND_BACK_AFTER, Pace};
use crate::worker::ticket::Ticket;

#[derive(Default)]
pub(super) struct Stock {
    pub waiting: VecDeque<Arc<Ticket>>,
    pub pace: Pace,
    threads: usize,
    /// The threads that have a job. An async job has one only until it is spawned.
    pub busy: usize,
}

impl Stock {
    pub(super) fn new(threads: usize) -> Self {
        Self { threads, ..Self::default() }
    }

    /// Gives the number of threads to wake.
    pub(super) fn deliver(&mut self, tickets: Vec<Arc<Ticket>>) -> usize {
        // What comes after a lull may be slow work, which other workers should share.
        if tickets.is_empty() {
            self.pace = Pace::default();
        }
        self.pace.fade();
        self.waiting.extend(tickets);
        if self.is_late() { self.waiting.len() } else { self.pace.threads_for(self.waiting.len()) }
    }

    /// Whether jobs wait beside free threads, because those that were woken are slower than hoped.
    pub(super) fn is_late(&self) -> bool {
        let is_late = |next: &Arc<Ticket>| next.delivery.delivered.elapsed() > HAND_BACK_AFTER / 6;
        self.free_threads() > 0 && self.waiting.front().is_some_and(is_late)
    }

    /// How many more jobs its threads would start soon.
    pub(super) fn room(&self, most_ahead: usize) -> usize {
        let (free, ahead) = (self.free_threads(), self.pace.ahead(self.threads, most_ahead));
        // Waiting until half of the stock is gone keeps claims few and large.
        if self.waiting.len() > free + ahead / 2 { 0 } else { free + ahead - self.waiting.len() }
    }

    /// The first job that has waited too long, and that no thread is about to start.
    pub(super) fn first_stale(&self) -> Option<usize> {
        let place = self.free_threads();
        (self.waiting.get(place)?.delivery.delivered.elapsed() >= HAND_BACK_AFTER).then_some(place)
    }

    pub(super) fn outruns_database(&self) -> bool {
        self.pace.outruns_database(self.threads)
    }

    fn free_threads(&self) -> usize {
        self.threads.saturating_sub(self.busy)
    }
}
