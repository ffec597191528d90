//! Finds the job that kills its workers, and costs little where no job does.
//!
//! A rescuer cannot tell which job was to blame, so each that was there gets a rescue. With every
//! further one, a job starts beside fewer other suspects, so that the harmless ones finish apart from
//! it. Only a death while a job was alone in its worker counts against it, and one that goes on
//! being rescued is given its worker to itself. All of this lasts for a probation, after which a job
//! that still runs is in nobody's way.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::ticket::Ticket;
use crate::store::{Claimed, PerExecutor};
use crate::time;

/// From this many rescues, a crash counts against a job that happens to be alone.
const WATCHED: u32 = 2;

/// From this many, suspects get only a share of a worker: a half, an eighth, and then a 64th.
pub(crate) const SEPARATED: u32 = 3;
const SHARES: [usize; 3] = [2, 8, 64];

/// From this many, a worker makes way for the job.
const ISOLATED: u32 = SEPARATED + SHARES.len() as u32;

/// Crashes on its own after which a job fails for good.
const FATAL_CRASHES: u32 = 3;

/// After it has made way for one, a worker serves other jobs for this many times as long.
const REST: u32 = 3;

pub(super) fn is_convicted(row: &Claimed) -> bool {
    row.held.crashes >= FATAL_CRASHES
}

pub(super) fn is_watched(row: &Claimed) -> bool {
    row.rescues >= WATCHED && !is_convicted(row)
}

pub(super) fn is_isolated(row: &Claimed) -> bool {
    row.rescues >= ISOLATED && !is_convicted(row)
}

/// It grows until it covers a job that takes long to kill its worker.
pub(super) fn probation(rescues: u32) -> Duration {
    Duration::from_secs(rescues.checked_sub(ISOLATED).map_or(2, |more| 4 << (2 * more.min(5))))
}

/// The suspects that one worker has on probation.
pub(super) struct Suspects {
    capacity: PerExecutor<usize>,
    /// Each with the end of its probation. A ticket is dropped when its job ends.
    on_probation: Vec<(Weak<Ticket>, Instant)>,
    next_isolation: Instant,
}

impl Suspects {
    pub(super) fn new(capacity: PerExecutor<usize>) -> Self {
        Self { capacity, on_probation: Vec::new(), next_isolation: Instant::now() }
    }

    /// The fewest rescues with which a job should not be claimed now.
    pub(super) fn bar(&mut self) -> Option<u32> {
        let now = Instant::now();
        self.on_probation.retain(|(ticket, until)| ticket.strong_count() > 0 && now < *until);
        let load = self.load();
        let is_full = |rescues: &u32| {
            load.0
                .iter()
                .zip(self.capacity.0)
                .any(|(load, capacity)| *load > 0 && load + weight(*rescues, capacity) > WHOLE)
        };
        (SEPARATED..ISOLATED).find(is_full).or((now < self.next_isolation).then_some(ISOLATED))
    }

    /// Takes out of a claim the suspects for which there is no room.
    pub(super) fn admit(&mut self, tickets: &mut Vec<Arc<Ticket>>) -> Vec<Arc<Ticket>> {
        let mut load = self.load();
        let is_surplus = |ticket: &mut Arc<Ticket>| {
            let (rescues, load) = (ticket.row.rescues, &mut load[ticket.executor]);
            if rescues < SEPARATED {
                return false;
            }
            let weight = weight(rescues, self.capacity[ticket.executor]);
            if *load + weight > WHOLE {
                return true;
            }
            *load += weight;
            self.on_probation.push((Arc::downgrade(ticket), time::deadline(probation(rescues))));
            false
        };
        tickets.extract_if(.., is_surplus).collect()
    }

    /// Notes that the worker has just kept other jobs out for this long.
    pub(super) fn made_way(&mut self, took: Duration) {
        self.next_isolation = time::deadline(took * REST);
    }

    fn load(&self) -> PerExecutor<usize> {
        let mut load = PerExecutor::default();
        for ticket in self.on_probation.iter().filter_map(|(ticket, _)| ticket.upgrade()) {
            load[ticket.executor] += weight(ticket.row.rescues, self.capacity[ticket.executor]);
        }
        load
    }
}

/// The room that a worker has for suspects.
const WHOLE: usize = 1 << 24;

fn weight(rescues: u32, capacity: usize) -> usize {
    let share = SHARES.get(rescues.saturating_sub(SEPARATED) as usize).unwrap_or(&usize::MAX);
    WHOLE / (capacity / share).clamp(1, WHOLE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_rescue_leaves_room_for_fewer_suspects() {
        let at_once = |capacity| [3, 4, 5, 6].map(|rescues| WHOLE / weight(rescues, capacity));
        assert_eq!(
            [at_once(1), at_once(8), at_once(1_000)],
            [[1; 4], [4, 1, 1, 1], [500, 125, 15, 1]]
        );
    }

    #[test]
    fn probation_grows_from_seconds_to_an_hour() {
        let seconds = [3, 5, 6, 7, 11, u32::MAX].map(|rescues| probation(rescues).as_secs());
        assert_eq!(seconds, [2, 2, 4, 16, 4096, 4096]);
    }
}
