//! Decides when the claimer polls for work, and when it rescans from the start of the queue.
//!
//! A rescan finds every job, and a claim that continues from the last one does not. A rescan is
//! cheap too, unless it has to pass many rows that are locked, or deleted and kept for an old
//! snapshot. So rescans get only a share of the time.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use crate::claim::LaneCursors;
use crate::time;
use crate::worker::shared::MANY_JOBS;

/// While rescans take no longer than this, every claim makes one.
const CHEAP: Duration = Duration::from_millis(1);

/// After a slower rescan, the next waits this many times as long as it took.
const RESCAN_SHARE: u32 = 6;

/// After a claim of many jobs, which are then short ones, a rescan can wait this long.
const BUSY_INTERVAL: Duration = Duration::from_millis(40);

/// Polls take at most 1/N of a long idle time. So do notifications that bring no work, of any time.
const POLL_SHARE: u32 = 100;
const NOTIFICATION_SHARE: u32 = 10;

/// A worker that lost rows to a faster one pauses this many times as long as that claim took.
const PAUSE_SHARE: u32 = 50;
const SHORTEST_PAUSE: Duration = Duration::from_millis(300);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

const SHORTEST_SLEEP_DELAY: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(super) struct PollTimer {
    polls: RangeInclusive<Duration>,
    sleep_delay: Duration,
    /// How long the last two rescans took. The shorter counts, as one may have been delayed.
    costs: [Duration; 2],
    next_rescan: Instant,
    /// Whether a claim has been made without a rescan since the last rescan.
    owes_rescan: bool,
    next_due: Option<Instant>,
    last_work: Instant,
    /// Claims in a row that found nothing.
    misses: u32,
    pause: Option<Instant>,
}

impl PollTimer {
    pub(super) fn new(polls: RangeInclusive<Duration>, sleep_delay: Duration) -> Self {
        Self {
            polls,
            sleep_delay: sleep_delay.max(SHORTEST_SLEEP_DELAY),
            costs: [Duration::ZERO; 2],
            next_rescan: Instant::now(),
            owes_rescan: false,
            next_due: None,
            last_work: Instant::now(),
            misses: 0,
            pause: None,
        }
    }

    pub(super) fn may_rescan(&self) -> bool {
        Instant::now() >= self.next_rescan
    }

    /// For when rows are known to be behind the last claim.
    pub(super) fn rescan_next(&mut self) {
        self.next_rescan = Instant::now();
    }

    /// One notification may stand for commits that are yet to come, so polls follow closely.
    pub(super) fn notified(&mut self) {
        self.last_work = Instant::now();
    }

    pub(super) fn claimed(&mut self, rows: usize, cursors: &LaneCursors, has_rescanned: bool) {
        self.owes_rescan = !has_rescanned;
        if has_rescanned {
            self.costs = [self.costs[1], cursors.took];
            let least = if rows >= MANY_JOBS { BUSY_INTERVAL } else { Duration::ZERO };
            self.next_rescan =
                time::deadline(least.max(self.cost().saturating_sub(CHEAP) * RESCAN_SHARE));
            self.next_due = cursors.next_due;
        }
        self.misses = self.misses.saturating_add(1);
        if rows > 0 {
            (self.misses, self.last_work) = (0, Instant::now());
        }
    }

    pub(super) fn overtaken(&mut self, took: Duration) {
        let pause = (took * PAUSE_SHARE).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        self.pause = Some(time::deadline(pause.mul_f64(rand::random_range(0.7..1.0))));
    }

    pub(super) fn take_pause(&mut self) -> Option<Instant> {
        self.pause.take()
    }

    /// The earliest time to act on a notification, and the time to poll without one.
    pub(super) fn next_poll(&self) -> (Instant, Instant) {
        let longest = (*self.polls.end()).max(self.cost() * POLL_SHARE);
        let poll = (self.last_work.elapsed() / 4).clamp(*self.polls.start(), longest);
        let mut poll_at = time::deadline(poll.min(self.sleep_delay));
        if self.owes_rescan {
            poll_at = poll_at.min(self.next_rescan);
        } else if let Some(due) = self.next_due {
            poll_at = poll_at.min(due);
        }
        // Notifications of other workers' jobs can come without end.
        let ignore_for =
            if self.misses > 2 { self.cost() * NOTIFICATION_SHARE } else { Duration::ZERO };
        (time::deadline(ignore_for).min(poll_at), poll_at)
    }

    fn cost(&self) -> Duration {
        self.costs[0].min(self.costs[1])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after_rescans(millis: [u64; 2]) -> PollTimer {
        let hour = Duration::from_secs(3600);
        let mut poll_timer = PollTimer::new(hour..=hour, hour);
        for took in millis.map(Duration::from_millis) {
            let mut cursors = LaneCursors::default();
            cursors.took = took;
            poll_timer.claimed(1, &cursors, true);
        }
        poll_timer
    }

    #[test]
    fn rescans_are_spaced_out_only_after_two_slow_ones() {
        assert!(after_rescans([1, 1]).may_rescan());
        assert!(after_rescans([1, 60_000]).may_rescan());
        assert!(!after_rescans([60_000, 60_000]).may_rescan());
    }

    #[test]
    fn a_claim_without_a_rescan_is_followed_by_one_as_soon_as_it_may_be() {
        let mut poll_timer = after_rescans([10_000, 10_000]);
        assert!(poll_timer.next_poll().1 > poll_timer.next_rescan);
        poll_timer.claimed(0, &LaneCursors::default(), false);
        assert_eq!(poll_timer.next_poll().1, poll_timer.next_rescan);
    }
}
