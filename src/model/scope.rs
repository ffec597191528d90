//! The rows that one worker takes.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::executor::Executor;
use crate::pattern;

#[derive(Debug, Clone)]
#[cfg_attr(test, derive(Default))]
pub(crate) struct Scope {
    /// Sorted.
    pub names: Vec<String>,
    /// Names and prefixes. Empty for all.
    pub queues: Vec<String>,
    pub except_queues: Vec<String>,
    pub order: Order,
    /// By name or prefix. Any other tenant has a weight of 1.
    pub tenant_weights: BTreeMap<String, u32>,
    /// The names whose limit keys it can work out.
    pub keyed_names: Vec<String>,
    /// The names that take a task, and no thread. Sorted.
    pub async_names: Vec<String>,
    /// Leaves the rows that have been rescued this often.
    pub rescues_below: Option<u32>,
    pub min_priority: Option<i32>,
    pub max_priority: Option<i32>,
    /// When the lock of a worker that has no heartbeat, such as Ruby's, may be taken.
    pub foreign_locks_expire: Duration,
    /// Just this row, due or not.
    pub only: Option<i64>,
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

    pub(crate) fn knows(&self, name: &[u8]) -> bool {
        self.names.binary_search_by(|known| known.as_bytes().cmp(name)).is_ok()
    }

    pub(crate) fn takes_queue(&self, queue: &[u8]) -> bool {
        (self.queues.is_empty() || pattern::any_matches(&self.queues, queue))
            && !pattern::any_matches(&self.except_queues, queue)
    }

    /// MySQL's index can keep queues together that differ in case, or in spaces at their ends.
    pub(crate) fn may_take_queue(&self, queue: &[u8]) -> bool {
        let is_alike = |own: &String| own.as_bytes().eq_ignore_ascii_case(queue.trim_ascii_end());
        self.takes_queue(queue) || self.queues.iter().any(is_alike)
    }

    pub(crate) fn priorities(&self) -> RangeInclusive<i64> {
        self.min_priority.map_or(i64::MIN, i64::from)
            ..=self.max_priority.map_or(i64::MAX, i64::from)
    }
}
