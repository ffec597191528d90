//! Finds a poison job, one that crashes its worker, at little cost where there is none.
//!
//! When a worker dies, nobody can tell which job was the cause, so each of its jobs has its
//! `rescues` raised and is a suspect. The more rescues a job has, the fewer other suspects run
//! beside it, so that harmless ones finish apart from it. In the end it runs alone, and only a
//! crash while it is alone counts against it. The restrictions last for an observation time, so
//! that a long, harmless job does not block others.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::claimed_job::ClaimedJob;
use crate::model::{ClaimedRow, PerExecutor};
use crate::time;

/// From this many rescues, a crash counts against a job that happens to be alone.
const CRASHES_COUNT: u32 = 2;

/// From this many, suspects get only a share of a worker: a half, an eighth, and then a 64th.
pub(crate) const SEPARATED: u32 = 3;
const SHARES: [usize; 3] = [2, 8, 64];

/// From this many, the job runs alone.
const ISOLATED: u32 = SEPARATED + SHARES.len() as u32;

/// After this many crashes while it ran alone, a job fails for good.
const FATAL_CRASHES: u32 = 3;

/// After a job has run alone, the worker serves other jobs for this many times as long.
const COOLDOWN_FACTOR: u32 = 3;

pub(crate) fn is_poison(row: &ClaimedRow) -> bool {
    row.lock.crashes >= FATAL_CRASHES
}

pub(crate) fn counts_crashes(row: &ClaimedRow) -> bool {
    row.rescues >= CRASHES_COUNT && !is_poison(row)
}

pub(crate) fn needs_isolation(row: &ClaimedRow) -> bool {
    row.rescues >= ISOLATED && !is_poison(row)
}

/// How long a suspect is restricted. It grows, to cover a job that takes long to crash its worker.
pub(crate) fn observation_time(rescues: u32) -> Duration {
    Duration::from_secs(rescues.checked_sub(ISOLATED).map_or(2, |more| 4 << (2 * more.min(5))))
}

/// Limits how many suspects run in one pool at a time.
pub(crate) struct SuspectLimiter {
    concurrency: PerExecutor<usize>,
    /// Each with the end of its observation time. The `ClaimedJob` is dropped when the job ends.
    observed: Vec<(Weak<ClaimedJob>, Instant)>,
    next_isolation: Instant,
}

impl SuspectLimiter {
    pub(crate) fn new(concurrency: PerExecutor<usize>) -> Self {
        Self { concurrency, observed: Vec::new(), next_isolation: Instant::now() }
    }

    /// Jobs with this many rescues, or more, should not be claimed now.
    pub(crate) fn rescue_cutoff(&mut self) -> Option<u32> {
        let now = Instant::now();
        self.observed.retain(|(job, until)| job.strong_count() > 0 && now < *until);
        let load = self.load();
        let is_full = |rescues: &u32| {
            load.0.iter().zip(self.concurrency.0).any(|(load, concurrency)| {
                *load > 0 && load + weight(*rescues, concurrency) > BUDGET
            })
        };
        (SEPARATED..ISOLATED).find(is_full).or((now < self.next_isolation).then_some(ISOLATED))
    }

    /// Removes from a claim, and returns, the suspects that exceed the budget.
    pub(crate) fn take_surplus(&mut self, jobs: &mut Vec<Arc<ClaimedJob>>) -> Vec<Arc<ClaimedJob>> {
        let mut load = self.load();
        let is_surplus = |job: &mut Arc<ClaimedJob>| {
            let (rescues, load) = (job.row.rescues, &mut load[job.executor]);
            if rescues < SEPARATED {
                return false;
            }
            let weight = weight(rescues, self.concurrency[job.executor]);
            if *load + weight > BUDGET {
                return true;
            }
            *load += weight;
            self.observed.push((Arc::downgrade(job), time::deadline(observation_time(rescues))));
            false
        };
        jobs.extract_if(.., is_surplus).collect()
    }

    /// Call it after a job has run alone, which kept other jobs out for `took`.
    pub(crate) fn start_cooldown(&mut self, took: Duration) {
        self.next_isolation = time::deadline(took * COOLDOWN_FACTOR);
    }

    fn load(&self) -> PerExecutor<usize> {
        let mut load = PerExecutor::default();
        for job in self.observed.iter().filter_map(|(job, _)| job.upgrade()) {
            load[job.executor] += weight(job.row.rescues, self.concurrency[job.executor]);
        }
        load
    }
}

/// The most that the weights of the suspects under observation may add up to.
const BUDGET: usize = 1 << 24;

fn weight(rescues: u32, concurrency: usize) -> usize {
    let share = SHARES.get(rescues.saturating_sub(SEPARATED) as usize).unwrap_or(&usize::MAX);
    BUDGET / (concurrency / share).clamp(1, BUDGET)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_rescue_lets_fewer_suspects_run_together() {
        let at_once =
            |concurrency| [3, 4, 5, 6].map(|rescues| BUDGET / weight(rescues, concurrency));
        assert_eq!(
            [at_once(1), at_once(8), at_once(1_000)],
            [[1; 4], [4, 1, 1, 1], [500, 125, 15, 1]]
        );
    }

    #[test]
    fn observation_time_grows_from_seconds_to_an_hour() {
        let seconds = [3, 5, 6, 7, 11, u32::MAX].map(|rescues| observation_time(rescues).as_secs());
        assert_eq!(seconds, [2, 2, 4, 16, 4096, 4096]);
    }
}
