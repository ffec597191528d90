//! Decides when the claimer looks for work, after a claim that has left it some room.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use crate::claim::{Claim, MANY_JOBS, Pace};
use crate::time;

/// Notifications that bring no work take at most 1/N of the time.
const NOTIFICATION_SHARE: u32 = 10;

const LONGEST_BACKOFF: Duration = Duration::from_millis(500);

const IDLE_AFTER: Duration = Duration::from_secs(2);

const SHORTEST_SLEEP_DELAY: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(super) struct PollTimer {
    polls: RangeInclusive<Duration>,
    sleep_delay: Duration,
    last_work: Instant,
    /// Of the last claim: how many jobs it took, how long that took, and when it said to look again.
    jobs: usize,
    took: Duration,
    wake_at: Option<Instant>,
    /// Notifications since a claim last took a job.
    false_alarms: u32,
}

impl PollTimer {
    pub(super) fn new(polls: RangeInclusive<Duration>, sleep_delay: Duration) -> Self {
        let (jobs, took, wake_at, false_alarms) = Default::default();
        let (sleep_delay, last_work) = (sleep_delay.max(SHORTEST_SLEEP_DELAY), Instant::now());
        Self { polls, sleep_delay, last_work, jobs, took, wake_at, false_alarms }
    }

    pub(super) fn pace(&self) -> Pace {
        match self.jobs {
            MANY_JOBS.. => Pace::Busy,
            _ if self.last_work.elapsed() < IDLE_AFTER => Pace::Usual,
            _ => Pace::Idle,
        }
    }

    /// One notification may stand for commits that are yet to come, so polls follow closely.
    pub(super) fn notified(&mut self) {
        (self.last_work, self.false_alarms) = (Instant::now(), self.false_alarms.saturating_add(1));
    }

    pub(super) fn claimed(&mut self, claim: &Claim, took: Duration) {
        (self.jobs, self.took, self.wake_at) = (claim.rows.len(), took, claim.wake_at);
        if self.jobs > 0 {
            (self.false_alarms, self.last_work) = (0, Instant::now());
        }
    }

    /// Large claims that race for the same rows do much work for nothing. So one that has lost about
    /// as many as it won is followed by a pause, whose random length spreads the workers out.
    pub(super) fn backoff(&self, claim: &Claim, took: Duration) -> Option<Duration> {
        let has_raced =
            self.pace() == Pace::Busy && claim.lost.len() >= MANY_JOBS.max(claim.rows.len() / 2);
        has_raced.then(|| (took * 16).min(LONGEST_BACKOFF).mul_f64(rand::random_range(0.5..1.0)))
    }

    /// The earliest time to act on a notification, and the time to poll without one.
    pub(super) fn next_poll(&self) -> (Instant, Instant) {
        let poll = (self.last_work.elapsed() / 4).clamp(*self.polls.start(), *self.polls.end());
        let poll_at = time::deadline(poll.min(self.sleep_delay));
        let poll_at = self.wake_at.map_or(poll_at, |wake_at| wake_at.min(poll_at));
        // Notifications of other workers' jobs can come without end.
        let ignore_for =
            if self.false_alarms > 3 { self.took * NOTIFICATION_SHARE } else { Duration::ZERO };
        (time::deadline(ignore_for).min(poll_at), poll_at)
    }
}
