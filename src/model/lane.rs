//! A lane is a run of rows that an index keeps together and in order: one priority of a
//! [line](super::line), or one priority of a name and a queue.

use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::line::JobClass;
use super::new_row::DEFAULT_QUEUE;

/// How many priorities with work a scan follows in one line, or in one queue of one name.
pub(crate) const MAX_PRIORITIES: usize = 64;

/// How many lanes of side lines one scan finds, and so a worker remembers.
pub(crate) const MAX_SIDE_LANES: usize = 16_384;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum LaneId {
    Line {
        line: i64,
        priority: i64,
    },
    /// Only its rows that are in the main line.
    Named(LaneKey),
}

/// A lane of the index by name. It is as the table has it, which need not be UTF-8.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct LaneKey {
    pub name: Vec<u8>,
    pub queue: Option<Vec<u8>>,
    pub priority: i64,
}

/// The lanes that one scan looks for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Walk {
    MainLine,
    /// Those whose numbers are above this one.
    SideLines(i64),
    /// The main line again, by the index that keeps these names apart. They are sorted.
    Names(Vec<String>),
}

/// A place in a lane's order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    pub run_at: DateTime<Utc>,
    pub id: i64,
}

/// A row that nobody had locked when it was read.
#[derive(Debug, Clone)]
pub(crate) struct Candidate {
    pub line: i64,
    pub priority: i64,
    pub position: Position,
    /// False where the database would not find the row again by its position.
    pub is_exact: bool,
    pub is_unique: bool,
    pub class: Arc<JobClass>,
}

/// A row that a worker had locked, and has freed without running it.
#[derive(Debug, Clone)]
pub(crate) struct ReleasedRow {
    pub name: Arc<str>,
    pub priority: i64,
    pub position: Position,
}

/// The first free row of a lane.
#[derive(Debug, Clone)]
pub(crate) struct LaneHead {
    pub lane: LaneId,
    pub row: Candidate,
    pub is_due: bool,
    /// The places of the lane's other due rows, where the scan has seen them all. They are of the
    /// same class.
    pub rest: Option<Vec<Position>>,
    /// Whether the scan has left out the priorities that follow it.
    pub is_last_seen: bool,
}

/// Up to `size` rows of a lane, from some place in it on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct LanePage<'a> {
    pub lane: &'a LaneId,
    pub from: Option<Position>,
    pub size: usize,
}

impl Position {
    pub(crate) fn next(self) -> Self {
        Self { id: self.id.saturating_add(1), ..self }
    }
}

impl Candidate {
    /// Where to read on from, so as to read this row again.
    pub(crate) fn cursor(&self) -> Option<Position> {
        self.is_exact.then_some(self.position)
    }
}

impl LaneId {
    pub(crate) fn priority(&self) -> i64 {
        let (Self::Line { priority, .. } | Self::Named(LaneKey { priority, .. })) = self;
        *priority
    }

    /// Whether the two differ in no more than their priorities.
    pub(crate) fn is_beside(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Line { line, .. }, Self::Line { line: other, .. }) => line == other,
            (Self::Named(a), Self::Named(b)) => a.name == b.name && a.queue == b.queue,
            _ => false,
        }
    }
}

impl LaneKey {
    pub(crate) fn queue_name(&self) -> &[u8] {
        self.queue.as_deref().unwrap_or(DEFAULT_QUEUE.as_bytes())
    }
}
