//! Estimates how many jobs to claim ahead of the free threads, from how long recent jobs took.

use std::time::Duration;

/// Claim what the runners will start within this.
const HORIZON: Duration = Duration::from_millis(50);

/// Where claims are slow it is further, so that each ends before the jobs run out.
const LONGEST_HORIZON: Duration = Duration::from_millis(100);

/// A claimed job that has not started within this is released for other workers.
pub(crate) const RELEASE_AFTER: Duration = Duration::from_millis(150);

/// Only short jobs come this many in a claim.
const MANY_JOBS: usize = 256;

/// SQLite's page cache is in the worker, and leaves less memory for rows.
pub(crate) fn max_prefetch(is_remote: bool) -> usize {
    if is_remote { 3_500 } else { 2_000 }
}

const MAX_BYTES_AHEAD: f64 = 4.0 * 1024.0 * 1024.0;

/// How much larger a claim may be than the number of jobs that its estimate rests on.
const MAX_GROWTH: f64 = 4.0;

/// Totals over recent jobs.
#[derive(Debug, Default)]
pub(crate) struct Prefetch {
    jobs: f64,
    seconds: f64,
    bytes: f64,
}

impl Prefetch {
    pub(crate) fn record(&mut self, took: Duration, handler_bytes: usize) {
        self.jobs += 1.0;
        self.seconds += took.as_secs_f64();
        self.bytes += handler_bytes as f64;
    }

    /// Called at each claim, so that the latest jobs count most.
    pub(crate) fn decay(&mut self) {
        *self =
            Self { jobs: self.jobs / 2.0, seconds: self.seconds / 2.0, bytes: self.bytes / 2.0 };
    }

    /// How many threads it takes to run `jobs` well within the horizon. For a great many short
    /// jobs, more would only take the cores that the next claim needs.
    pub(crate) fn threads_for(&self, jobs: usize) -> usize {
        let needed = jobs as f64 * self.seconds / self.jobs / (HORIZON / 4).as_secs_f64();
        if jobs < MANY_JOBS || needed.is_nan() { jobs } else { (needed.ceil() as usize).max(1) }
    }

    pub(crate) fn ahead(&self, threads: usize, most: usize, claim_time: Duration) -> usize {
        if self.seconds >= self.jobs * RELEASE_AFTER.as_secs_f64() {
            return 0;
        }
        let horizon = (claim_time * 4).clamp(HORIZON, LONGEST_HORIZON);
        let by_time = threads as f64 * horizon.as_secs_f64() * self.jobs / self.seconds;
        let by_bytes = MAX_BYTES_AHEAD * self.jobs / self.bytes;
        (by_time.min(by_bytes).min(self.jobs * MAX_GROWTH) as usize).min(most)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ahead_after(jobs: usize, micros: u64, bytes: usize) -> usize {
        let mut prefetch = Prefetch::default();
        (0..jobs).for_each(|_| prefetch.record(Duration::from_micros(micros), bytes));
        prefetch.ahead(8, 2_000, Duration::ZERO)
    }

    #[test]
    fn nothing_is_claimed_ahead_of_unknown_or_slow_jobs() {
        assert_eq!(ahead_after(0, 0, 0), 0);
        assert_eq!(ahead_after(100, 200_000, 20), 0);
    }

    #[test]
    fn a_claim_covers_fifty_milliseconds_of_work() {
        assert_eq!(ahead_after(100, 15_625, 20), 25);
    }

    #[test]
    fn slow_claims_cover_more_and_none_more_than_a_tenth_of_a_second() {
        let mut prefetch = Prefetch::default();
        (0..100).for_each(|_| prefetch.record(Duration::from_micros(15_625), 20));
        assert_eq!(
            [20, 900].map(|ms| prefetch.ahead(8, 2_000, Duration::from_millis(ms))),
            [40, 51]
        );
    }

    #[test]
    fn instant_jobs_are_claimed_by_thousands_once_enough_have_been_seen() {
        assert_eq!(ahead_after(8, 1, 20), 32);
        assert_eq!(ahead_after(1_000, 0, 20), 2_000);
    }

    #[test]
    fn many_instant_jobs_wake_one_thread_and_a_few_wake_one_each() {
        let mut prefetch = Prefetch::default();
        assert_eq!(prefetch.threads_for(1_000), 1_000);
        prefetch.record(Duration::from_micros(2), 20);
        assert_eq!([prefetch.threads_for(8), prefetch.threads_for(3_000)], [8, 1]);
    }

    #[test]
    fn large_handlers_are_claimed_by_the_megabyte() {
        assert_eq!(ahead_after(1_000, 1, 16 * 1024), 256);
    }
}
