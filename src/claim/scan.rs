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

const LONGEST_INTERVAL: Duration = Duration::from_secs(30);

/// No claim waits for a scan that takes this long.
const SLOW: Duration = Duration::from_millis(25);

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
        let (usual, began) = (self.costs[0].min(self.costs[1]), Instant::now());
        let interval = match request.pace {
            Pace::Busy => (usual * BUSY_SHARE).max(BUSY_INTERVAL),
            Pace::Usual => usual * SHARE,
            Pace::Idle => usual * IDLE_SHARE,
            Pace::Last => Duration::ZERO,
        };
        let wait = self.ended.map_or(Duration::ZERO, |ended| {
            interval.min(LONGEST_INTERVAL).saturating_sub(ended.elapsed())
        });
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
        (self.costs, self.ended) = ([self.costs[1], cost(took, round_trip)], Some(Instant::now()));
        Ok(Some(Found { scan, began, is_fresh }))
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
