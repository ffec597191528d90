//! When the claimer looks for work, and when it looks from the front of the table.
//!
//! A survey from the front finds every job, and a claim that goes on from the last one does not. A
//! survey is cheap too, unless it has to pass many rows that are locked, or deleted and kept for
//! an old snapshot. So it gets a share of the time.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use crate::store::Outlook;
use crate::time;
use crate::worker::shared::MANY_JOBS;

/// A survey that takes no longer is made for every claim.
const CHEAP: Duration = Duration::from_millis(1);

/// After a dearer one, claims go on for this many times as long as it took.
const RESCAN_SHARE: u32 = 6;

/// After a claim of many jobs, which are then short ones, a survey can wait this long.
const BUSY_INTERVAL: Duration = Duration::from_millis(40);

/// Polls take one part in this many of a long idle time, and signals that bring nothing of any.
const POLL_SHARE: u32 = 100;
const NOTIFICATION_SHARE: u32 = 10;

/// An overtaken worker stands aside for this many times as long as it took to find that out.
const PAUSE_SHARE: u32 = 50;
const SHORTEST_PAUSE: Duration = Duration::from_millis(300);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

const SHORTEST_SLEEP_DELAY: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(super) struct PollTimer {
    polls: RangeInclusive<Duration>,
    sleep_delay: Duration,
    /// Of the last two surveys. The lesser counts, since one may just have been held up.
    costs: [Duration; 2],
    next_rescan: Instant,
    /// Whether a claim has gone without a survey since the last one.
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

    /// One signal may stand for commits that are yet to come, so polls follow closely.
    pub(super) fn notified(&mut self) {
        self.last_work = Instant::now();
    }

    pub(super) fn claimed(&mut self, rows: usize, outlook: &Outlook, has_rescanned: bool) {
        self.owes_rescan = !has_rescanned;
        if has_rescanned {
            self.costs = [self.costs[1], outlook.took];
            let least = if rows >= MANY_JOBS { BUSY_INTERVAL } else { Duration::ZERO };
            self.next_rescan =
                time::deadline(least.max(self.cost().saturating_sub(CHEAP) * RESCAN_SHARE));
            self.next_due = outlook.next_due;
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

    /// From when to heed a signal, and when to look without one.
    pub(super) fn next_poll(&self) -> (Instant, Instant) {
        let longest = (*self.polls.end()).max(self.cost() * POLL_SHARE);
        let poll = (self.last_work.elapsed() / 4).clamp(*self.polls.start(), longest);
        let mut poll_at = time::deadline(poll.min(self.sleep_delay));
        if self.owes_rescan {
            poll_at = poll_at.min(self.next_rescan);
        } else if let Some(due) = self.next_due {
            poll_at = poll_at.min(due);
        }
        // Signals for others' work can come without end.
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
            let mut outlook = Outlook::default();
            outlook.took = took;
            poll_timer.claimed(1, &outlook, true);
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
        poll_timer.claimed(0, &Outlook::default(), false);
        assert_eq!(poll_timer.next_poll().1, poll_timer.next_rescan);
    }
}
