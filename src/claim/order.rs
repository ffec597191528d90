//! The order in which a worker takes its lanes. Within a lane, jobs go by `run_at` and then by id.

use crate::model::{LaneKey, Order};
use crate::pattern;

/// Lanes of one rank go by priority. Under weights each queue has a rank of its own, and
/// [`weights`](super::weights) shares the claims among them.
pub(super) fn rank<'k>(order: &Order, lane: &'k LaneKey) -> (usize, &'k [u8]) {
    match order {
        Order::Priority => (0, b""),
        Order::Strict(queues) => {
            let closest = pattern::closest(queues.iter().zip(0..), lane.queue_name());
            (closest.map_or(usize::MAX, |(_, place)| place), b"")
        }
        Order::Weighted(_) => (0, lane.queue_name()),
    }
}

/// Whether the rows of two lanes go by their times alone.
pub(super) fn are_level(order: &Order, a: &LaneKey, b: &LaneKey) -> bool {
    a.priority == b.priority && rank(order, a) == rank(order, b)
}

/// Whether every rank gets a share of the claims, and not only the first that has work.
pub(super) fn takes_turns(order: &Order) -> bool {
    match order {
        Order::Priority | Order::Strict(_) => false,
        Order::Weighted(_) => true,
    }
}
