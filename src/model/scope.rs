//! The rows that one worker takes.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::executor::Executor;
use super::lane::{LaneHead, LaneKey};
use crate::pattern;

#[derive(Debug, Clone)]
#[cfg_attr(test, derive(Default))]
pub(crate) struct Scope {
    /// Sorted.
    pub(crate) names: Vec<String>,
    /// Names and prefixes. Empty for all.
    pub(crate) queues: Vec<String>,
    pub(crate) except_queues: Vec<String>,
    pub(crate) order: Order,
    /// The names whose limit keys it can work out.
    pub(crate) keyed_names: Vec<String>,
    /// The names that take a task, and no thread. Sorted.
    pub(crate) async_names: Vec<String>,
    /// Leaves the rows that have been rescued this often.
    pub(crate) rescues_below: Option<u32>,
    pub(crate) min_priority: Option<i32>,
    pub(crate) max_priority: Option<i32>,
    /// When the lock of a worker that has no heartbeat, such as Ruby's, may be taken.
    pub(crate) foreign_locks_expire: Duration,
    /// Just this row, due or not.
    pub(crate) only: Option<i64>,
}

/// How a worker's queues share it.
#[derive(Debug, Clone, Default)]
pub(crate) enum Order {
    #[default]
    Priority,
    /// In the order of this list. A queue has the place of the closest name or prefix.
    Strict(Vec<String>),
    /// Any other has a weight of 1.
    Weighted(BTreeMap<String, u32>),
}

impl Scope {
    pub(crate) fn runs_on(&self, name: &[u8]) -> Executor {
        match self.async_names.binary_search_by(|known| known.as_bytes().cmp(name)) {
            Ok(_) => Executor::Tasks,
            Err(_) => Executor::Threads,
        }
    }

    pub(crate) fn can_key(&self, name: &[u8]) -> bool {
        self.keyed_names.iter().any(|keyed| keyed.as_bytes() == name)
    }

    /// Lanes that have the same rank are in one order, by priority.
    pub(crate) fn rank<'k>(&self, lane: &'k LaneKey) -> (usize, &'k [u8]) {
        match &self.order {
            Order::Priority => (0, b""),
            Order::Strict(queues) => {
                let closest = pattern::closest(queues.iter().zip(0..), lane.queue_name());
                (closest.map_or(usize::MAX, |(_, place)| place), b"")
            }
            Order::Weighted(_) => (0, lane.queue_name()),
        }
    }

    /// Whether the rows of two lanes go by their times alone.
    pub(crate) fn are_level(&self, a: &LaneKey, b: &LaneKey) -> bool {
        a.priority == b.priority && self.rank(a) == self.rank(b)
    }

    pub(crate) fn knows(&self, key: &LaneKey) -> bool {
        self.names.binary_search_by(|name| name.as_bytes().cmp(&key.name)).is_ok()
    }

    pub(crate) fn takes(&self, head: &LaneHead) -> bool {
        head.is_in_queues
            && !pattern::any_matches(&self.except_queues, head.key.queue_name())
            && self.knows(&head.key)
            && self.priorities().contains(&head.key.priority)
    }

    pub(crate) fn priorities(&self) -> RangeInclusive<i64> {
        self.min_priority.map_or(i64::MIN, i64::from)
            ..=self.max_priority.map_or(i64::MAX, i64::from)
    }
}
