//! When the claimer looks for work, and when it looks from the front of the table.
//!
//! A survey from the front finds every job, and a claim that goes on from the last one does not. A
//! survey is cheap too, unless it has to pass many rows that are locked, or deleted and kept for
//! an old snapshot. So it gets a share of the time.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use super::pace::MANY_JOBS;
use crate::store::Outlook;
use crate::time;

/// A survey that takes no longer is made for every claim.
const CHEAP: Duration = Duration::from_millis(1);

/// After a dearer one, claims go on for this many times as long as it took.
const SURVEY_SHARE: u32 = 6;

/// After a claim of many jobs, which are then short ones, a survey can wait this long.
const BUSY_INTERVAL: Duration = Duration::from_millis(40);

/// Polls take one part in this many of a long idle time, and signals that bring nothing of any.
const POLL_SHARE: u32 = 100;
const SIGNAL_SHARE: u32 = 10;

/// An overtaken worker stands aside for this many times as long as it took to find that out.
const PAUSE_SHARE: u32 = 50;
const SHORTEST_PAUSE: Duration = Duration::from_millis(300);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

const SHORTEST_SLEEP_DELAY: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(super) struct Lookout {
    polls: RangeInclusive<Duration>,
    sleep_delay: Duration,
    /// Of the last two surveys. The lesser counts, since one may just have been held up.
    costs: [Duration; 2],
    next_survey: Instant,
    /// Whether a claim has gone without a survey since the last one.
    owes_survey: bool,
    next_due: Option<Instant>,
    last_work: Instant,
    /// Claims in a row that found nothing.
    misses: u32,
    pause: Option<Instant>,
}

impl Lookout {
    pub(super) fn new(polls: RangeInclusive<Duration>, sleep_delay: Duration) -> Self {
        Self {
            polls,
            sleep_delay: sleep_delay.max(SHORTEST_SLEEP_DELAY),
            costs: [Duration::ZERO; 2],
            next_survey: Instant::now(),
            owes_survey: false,
            next_due: None,
            last_work: Instant::now(),
            misses: 0,
            pause: None,
        }
    }

    pub(super) fn may_survey(&self) -> bool {
        Instant::now() >= self.next_survey
    }

    /// For when rows are known to be behind the last claim.
    pub(super) fn start_over(&mut self) {
        self.next_survey = Instant::now();
    }

    /// One signal may stand for commits that are yet to come, so polls follow closely.
    pub(super) fn signalled(&mut self) {
        self.last_work = Instant::now();
    }

    pub(super) fn claimed(&mut self, rows: usize, outlook: &Outlook, has_surveyed: bool) {
        self.owes_survey = !has_surveyed;
        if has_surveyed {
            self.costs = [self.costs[1], outlook.took];
            let least = if rows >= MANY_JOBS { BUSY_INTERVAL } else { Duration::ZERO };
            self.next_survey =
                time::deadline(least.max(self.cost().saturating_sub(CHEAP) * SURVEY_SHARE));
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
    pub(super) fn next_look(&self) -> (Instant, Instant) {
        let longest = (*self.polls.end()).max(self.cost() * POLL_SHARE);
        let poll = (self.last_work.elapsed() / 4).clamp(*self.polls.start(), longest);
        let mut look = time::deadline(poll.min(self.sleep_delay));
        if self.owes_survey {
            look = look.min(self.next_survey);
        } else if let Some(due) = self.next_due {
            look = look.min(due);
        }
        // Signals for others' work can come without end.
        let deaf = if self.misses > 2 { self.cost() * SIGNAL_SHARE } else { Duration::ZERO };
        (time::deadline(deaf).min(look), look)
    }

    fn cost(&self) -> Duration {
        self.costs[0].min(self.costs[1])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after_surveys(millis: [u64; 2]) -> Lookout {
        let hour = Duration::from_secs(3600);
        let mut lookout = Lookout::new(hour..=hour, hour);
        for took in millis.map(Duration::from_millis) {
            let mut outlook = Outlook::default();
            outlook.took = took;
            lookout.claimed(1, &outlook, true);
        }
        lookout
    }

    #[test]
    fn only_surveys_that_are_dear_twice_running_are_rationed() {
        assert!(after_surveys([1, 1]).may_survey());
        assert!(after_surveys([1, 60_000]).may_survey());
        assert!(!after_surveys([60_000, 60_000]).may_survey());
    }

    #[test]
    fn a_claim_without_a_survey_is_followed_by_one_as_soon_as_it_may_be() {
        let mut lookout = after_surveys([10_000, 10_000]);
        assert!(lookout.next_look().1 > lookout.next_survey);
        lookout.claimed(0, &Outlook::default(), false);
        assert_eq!(lookout.next_look().1, lookout.next_survey);
    }
}
