//! A lane is the rows of one name, queue and priority. The index keeps each lane together and in
//! order, so a claim reads nothing of the lanes that have no work for it.

use chrono::{DateTime, Utc};

use super::new_row::DEFAULT_QUEUE;

/// How many priorities with work a scan follows in one queue of one name.
pub(crate) const MAX_PRIORITIES: usize = 32;

/// As the table has it, which need not be UTF-8.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct LaneKey {
    pub name: Vec<u8>,
    pub queue: Option<Vec<u8>>,
    pub priority: i64,
}

/// A place in a lane's order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    pub run_at: DateTime<Utc>,
    pub id: i64,
}

/// The first free row of a lane.
#[derive(Debug)]
pub(crate) struct LaneHead {
    pub key: LaneKey,
    pub run_at: Option<DateTime<Utc>>,
    /// `None` when the database would not find the row again by it.
    pub position: Option<Position>,
    /// Whether its queue is one of those that the worker names, if it names any.
    pub is_in_queues: bool,
}

/// A lane, from some place in it on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct LaneRange<'a> {
    pub key: &'a LaneKey,
    pub from: Option<Position>,
}

impl Position {
    pub(crate) fn next(self) -> Self {
        Self { id: self.id.saturating_add(1), ..self }
    }
}

impl LaneKey {
    pub(crate) fn starting_at(&self, from: Option<Position>) -> LaneRange<'_> {
        LaneRange { key: self, from }
    }

    pub(crate) fn queue_name(&self) -> &[u8] {
        self.queue.as_deref().unwrap_or(DEFAULT_QUEUE.as_bytes())
    }

    pub(crate) fn shares_queue_with(&self, other: &Self) -> bool {
        self.name == other.name && self.queue == other.queue
    }
}

impl LaneHead {
    pub(crate) fn is_due(&self, now: DateTime<Utc>) -> bool {
        self.run_at.is_none_or(|run_at| run_at <= now)
    }
}
