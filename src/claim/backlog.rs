//! What a worker remembers of a limited lane.
//!
//! No index knows the limit keys, so the rows of full buckets are read and passed over. The backlog
//! remembers where each such bucket's rows begin, so that they are passed once and not at every claim.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::model::{Capacities, Position};

/// Rows can appear behind the frontier, so it starts again after this many times as long as the
/// reading took.
const TRUSTED_FOR: u32 = 10;

#[derive(Debug, Clone, Default)]
pub(super) struct Backlog {
    /// Every free row before this is of a bucket in `passed`.
    frontier: Option<Position>,
    pub passed: HashMap<i64, Passed>,
    /// What it took to make it whole.
    pub cost: Duration,
    /// Since when it has been whole.
    pub complete_since: Option<Instant>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Passed {
    first: Position,
    pub until_ms: Option<i64>,
}

/// A row that had room when it was read.
#[derive(Debug, Clone, Copy)]
pub(super) struct Offer {
    pub position: Position,
    pub bucket: i64,
}

impl Backlog {
    /// For a row that was offered and not taken.
    pub(super) fn put_back(&mut self, Offer { position, bucket }: Offer) {
        let passed =
            self.passed.entry(bucket).or_insert(Passed { first: position, until_ms: None });
        passed.first = passed.first.min(position);
    }

    pub(super) fn is_stale(&self) -> bool {
        let is_old = |since: Instant| since.elapsed() >= self.cost * TRUSTED_FOR;
        self.complete_since.is_some_and(is_old)
    }

    pub(super) fn start(&self, capacities: &Capacities) -> Option<Position> {
        let has_room = |bucket: &i64| capacities.get(bucket).is_some_and(|room| room.jobs > 0);
        let reopened = self.passed.iter().filter(|(bucket, _)| has_room(bucket));
        Some(reopened.map(|(_, passed)| passed.first).fold(self.frontier?, Position::min))
    }

    /// All rows from `start` up to `end` were read, and these were the first that were passed over.
    pub(super) fn note(
        &mut self,
        start: Option<Position>,
        end: Position,
        is_last: bool,
        full: HashMap<i64, Position>,
    ) {
        let is_through = is_last || self.frontier <= Some(end);
        self.passed.retain(|_, passed| {
            let was_read = Some(passed.first) >= start && (is_last || passed.first < end);
            if was_read {
                passed.first = end;
            }
            !(was_read && is_through)
        });
        full.into_iter().for_each(|(bucket, position)| self.put_back(Offer { position, bucket }));
        self.frontier = self.frontier.max(Some(end));
    }
}
