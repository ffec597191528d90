//! Ends a draft, and decides what the worker is to do about the room that it has not filled.

use std::mem;
use std::time::Duration;

use super::draft::{CROWD, Draft, Reader};
use super::lanes::{Kind, Lane, Supply, Visit};
use super::request::{Claim, Next};
use super::scan::{LONGEST_INTERVAL, SHARE};
use super::source::Source;
use crate::{Result, time};

/// The most that a draft has done.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Progress {
    Nothing,
    Parked,
    Took,
}

/// How a draft has gone, over all of its lanes.
struct Ending {
    progress: Progress,
    is_full: bool,
    /// Whether it has put back rows that were next.
    has_untaken: bool,
    /// Whether it was resting from parking.
    was_resting: bool,
}

impl Draft<'_> {
    /// Ends the claim for this executor. True if the next should scan at once.
    pub(super) fn end(mut self, db: &mut impl Source, claim: &mut Claim) -> Result<bool> {
        let (has_untaken, was_resting) = (self.front() > 0, self.reader.parks_at.is_some());
        let progress = match (self.taken, self.put_back_and_rest(db)?) {
            (0, 0) => Progress::Nothing,
            (0, _) => Progress::Parked,
            _ => Progress::Took,
        };
        let ending = Ending { progress, is_full: self.missing() == 0, has_untaken, was_resting };
        let Reader { lanes, by_name, crowded_until, .. } = self.reader;
        let mut rescans = false;
        for (lane, visit) in lanes.iter_mut().zip(&self.visits).filter(|(_, visit)| visit.is_ours) {
            if visit.pages > 0 {
                lane.slack = visit.passed.min(CROWD);
            }
            // Passing rows that others hold is a cost of going back.
            if mem::take(&mut lane.is_rewound) && visit.has_lost {
                lane.rewinds_at =
                    time::after_rest(self.began, SHARE, Duration::ZERO..=LONGEST_INTERVAL);
            }
            rescans |= ending.needs_scan(lane);
            claim.then(ending.next(lane, visit));
        }
        if crowded_until.is_none() {
            lanes.retain(|lane| lane.kind() != Kind::Named);
            by_name.hurry();
        }
        Ok(rescans)
    }
}

impl Ending {
    fn next(&self, lane: &Lane, visit: &Visit) -> Next {
        if lane.supply != Supply::Drained && lane.bucket.is_some() && lane.room == 0 {
            Next::WaitForLimit
        } else if !self.is_full && self.may_find_more(lane, visit) {
            Next::Claim
        } else if visit.has_lost {
            Next::WaitForRows
        } else {
            Next::Wait
        }
    }

    /// Whether a claim that followed at once could get further in this lane.
    fn may_find_more(&self, lane: &Lane, visit: &Visit) -> bool {
        match (self.progress, lane.supply) {
            (Progress::Nothing, Supply::Drained) => false,
            // The next would do the same, except that it may park.
            (Progress::Nothing, _) => lane.needs_parking && self.was_resting,
            _ if self.has_untaken => true,
            (_, Supply::Drained) => self.needs_scan(lane),
            _ if lane.needs_parking => true,
            (Progress::Parked, _) => !visit.is_closed && visit.passed == 0,
            (Progress::Took, _) => !visit.is_closed,
        }
    }

    /// Whether the draft has come to the priorities that the last scan left out.
    fn needs_scan(&self, lane: &Lane) -> bool {
        self.progress != Progress::Nothing && lane.supply == Supply::Drained && lane.is_last_seen
    }
}
