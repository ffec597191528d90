//! Decides when to scan for lanes.
//!
//! A scan finds every lane and its first row. A claim that goes on from the last one misses new
//! lanes, and rows that were committed late. So every claim scans, unless that is slow: there may
//! be thousands of lanes, or deleted rows that are kept for an old snapshot. Scans then get a share
//! of the time, and the slowest run beside the claims.

use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant};

use super::request::{Claim, Pace, Request};
use super::source::Source;
use crate::Result;
use crate::db::Timed;
use crate::model::Walk;
use crate::store::ready::Scan;

/// After a scan, the next waits this many times as long as it took.
pub(super) const SHARE: u32 = 6;
const BUSY_SHARE: u32 = 15;
const IDLE_SHARE: u32 = 30;

/// After a claim of many jobs, which are then short ones, a scan can wait this long.
const BUSY_INTERVAL: Duration = Duration::from_millis(40);

/// No work that is paced by its cost is put off for longer.
pub(super) const LONGEST_INTERVAL: Duration = Duration::from_secs(30);

/// No claim waits for a scan that takes this long.
const SLOW: Duration = Duration::from_millis(25);

/// A scan that finds this many is slow for a reason, and the next will be too.
const MANY_LANES: usize = 2_000;

/// A scan that has not answered by then, and by ten times its usual time, has lost its connection.
const LOST_AFTER: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(super) struct Scanner {
    /// Of the last two. The lesser counts, as one may have been delayed.
    costs: [Duration; 2],
    /// `None` when the next is due at once.
    ended: Option<Instant>,
    running: Option<(Instant, Receiver<Timed<Scan>>)>,
}

/// A scan's result. It is fresh if this claim has made it.
pub(super) struct Found {
    pub scan: Scan,
    pub began: Instant,
    pub is_fresh: bool,
}

/// What some work has cost beyond the few round trips that any takes.
pub(super) fn cost(took: Duration, round_trip: Duration) -> Duration {
    took.saturating_sub(round_trip * 3 + Duration::from_millis(1))
}

impl Scanner {
    pub(super) fn hurry(&mut self) {
        self.ended = None;
    }

    pub(super) fn scan(
        &mut self,
        db: &mut impl Source,
        request: Request,
        round_trip: Duration,
        claim: &mut Claim,
        walk: impl FnOnce() -> Walk,
    ) -> Result<Option<Found>> {
        let (usual, began) = (self.usual_cost(), Instant::now());
        let wait = self.wait(request.pace, began);
        let (scan, began, took, is_fresh) = match self.running.take() {
            Some((since, answer)) if request.pace != Pace::Last => match answer.try_recv() {
                Ok((scan, took)) => (scan, since, took, false),
                Err(TryRecvError::Empty) if since.elapsed() < LOST_AFTER.max(usual * 10) => {
                    return Ok(self.await_answer(since, answer, claim));
                }
                // The next claim makes it, and so reports any error.
                Err(_) => {
                    *self = Self::default();
                    claim.wake_in(Duration::ZERO);
                    return Ok(None);
                }
            },
            _ if !wait.is_zero() => {
                claim.wake_in(wait);
                return Ok(None);
            }
            _ if usual >= SLOW && request.pace != Pace::Last => {
                return Ok(self.await_answer(began, db.scan_meanwhile(request, walk()), claim));
            }
            _ => (
                db.scan_lanes(request.worker, request.scope, &walk())?,
                began,
                began.elapsed(),
                true,
            ),
        };
        let cost = cost(took, round_trip);
        let before = if scan.heads.len() >= MANY_LANES { cost } else { self.costs[1] };
        (self.costs, self.ended) = ([before, cost], Some(Instant::now()));
        Ok(Some(Found { scan, began, is_fresh }))
    }

    fn usual_cost(&self) -> Duration {
        self.costs[0].min(self.costs[1])
    }

    /// From `now` until the next scan is due.
    fn wait(&self, pace: Pace, now: Instant) -> Duration {
        let usual = self.usual_cost();
        let interval = match pace {
            Pace::Busy => (usual * BUSY_SHARE).max(BUSY_INTERVAL),
            Pace::Usual => usual * SHARE,
            Pace::Idle => usual * IDLE_SHARE,
            Pace::Last => Duration::ZERO,
        };
        self.ended.map_or(Duration::ZERO, |ended| {
            interval.min(LONGEST_INTERVAL).saturating_sub(now.duration_since(ended))
        })
    }

    fn await_answer(
        &mut self,
        since: Instant,
        answer: Receiver<Timed<Scan>>,
        claim: &mut Claim,
    ) -> Option<Found> {
        self.running = Some((since, answer));
        claim.wake_in(SLOW);
        None
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, mpsc};

    use super::*;
    use crate::claim::tests::table::Table;

    const PACES: [Pace; 4] = [Pace::Busy, Pace::Usual, Pace::Idle, Pace::Last];

    /// One whose last two scans cost this many milliseconds, and have just ended.
    fn after(costs: [u64; 2]) -> Scanner {
        let costs = costs.map(Duration::from_millis);
        Scanner { costs, ended: Some(Instant::now()), running: None }
    }

    /// In milliseconds, at each of the paces, `since` milliseconds after the last scan.
    fn waits(scanner: &Scanner, since: u64) -> [u128; 4] {
        let now = scanner.ended.unwrap_or_else(Instant::now) + Duration::from_millis(since);
        PACES.map(|pace| scanner.wait(pace, now).as_millis())
    }

    /// Whether its result is fresh, if it has one, and whether the claim is to come back.
    fn scan(scanner: &mut Scanner, pace: Pace) -> (Option<bool>, bool) {
        let (worker, scope, capacity) = (&Arc::from(""), &Arc::default(), Default::default());
        let request = Request {
            worker,
            scope,
            capacity,
            pace,
            names_first: true,
            in_doubt: &Default::default(),
        };
        let (table, claim) = (&mut Table::default(), &mut Claim::default());
        let found = scanner.scan(table, request, Duration::ZERO, claim, || Walk::MainLine).unwrap();
        (found.map(|found| found.is_fresh), claim.wake_at.is_some())
    }

    #[test]
    fn a_scan_of_a_few_round_trips_is_free_and_only_a_busy_worker_puts_off_the_next() {
        let cost = |took| cost(Duration::from_millis(took), Duration::from_millis(10)).as_millis();
        assert_eq!([5, 31, 40].map(cost), [0, 0, 9]);
        assert_eq!(waits(&after([0, 0]), 0), [40, 0, 0, 0]);
    }

    #[test]
    fn costly_scans_get_a_share_of_the_time_and_are_at_most_half_a_minute_apart() {
        assert_eq!(waits(&after([10, 10]), 0), [150, 60, 300, 0]);
        assert_eq!(waits(&after([10, 10]), 100), [50, 0, 200, 0]);
        assert_eq!(waits(&after([3_000, 3_000]), 0), [30_000, 18_000, 30_000, 0]);
    }

    #[test]
    fn one_delayed_scan_does_not_put_off_the_next() {
        for costs in [[10, 5_000], [5_000, 10]] {
            assert_eq!(waits(&after(costs), 0), waits(&after([10, 10]), 0));
        }
    }

    #[test]
    fn the_first_scan_and_a_hurried_one_are_due_at_once() {
        let mut hurried = after([10, 10]);
        hurried.hurry();
        assert_eq!([waits(&Scanner::default(), 0), waits(&hurried, 0)], [[0; 4]; 2]);
    }

    #[test]
    fn a_slow_scan_waits_until_it_is_due_and_then_runs_beside_the_claims() {
        let mut scanner = after([10_000, 10_000]);
        assert_eq!(scan(&mut scanner, Pace::Usual), (None, true));
        assert!(scanner.running.is_none());
        scanner.hurry();
        assert_eq!(scan(&mut scanner, Pace::Usual), (None, true));
        assert_eq!(scan(&mut scanner, Pace::Usual), (Some(false), false));
        assert_eq!(scanner.usual_cost(), Duration::ZERO);
    }

    #[test]
    fn a_last_claim_scans_for_itself_however_slow_that_is() {
        let (_sender, answer) = mpsc::channel();
        for running in [None, Some((Instant::now(), answer))] {
            let mut scanner = Scanner { running, ..after([10_000, 10_000]) };
            assert_eq!(scan(&mut scanner, Pace::Last), (Some(true), false));
        }
    }

    #[test]
    fn a_scan_that_fails_beside_the_claims_is_made_by_the_next_claim() {
        let (sender, answer) = mpsc::channel();
        let running = Some((Instant::now(), answer));
        let mut scanner = Scanner { running, ..after([10_000, 10_000]) };
        assert_eq!(scan(&mut scanner, Pace::Usual), (None, true));
        drop(sender);
        assert_eq!(scan(&mut scanner, Pace::Usual), (None, true));
        assert_eq!(scan(&mut scanner, Pace::Usual), (Some(true), false));
    }
}
