//! The rows that one claim has read for one executor, and has yet to take or put back.
//!
//! `reading` fills a draft, `locking` takes from it, `parking` puts back the rest, and `ending` says
//! what the worker is to do next.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use super::lanes::{Kind, Lane, Visit};
use super::limits::{Admission, Verdict};
use super::picker::{Offer, OfferKind, Picker};
use super::request::{Pace, Request, Rules};
use super::scan::Scanner;
use crate::model::Executor;

/// With more rows than this in the way, the main line is read by name.
pub(super) const CROWD: usize = 256;

/// While a worker has other work, parking rows and checking for a crowd each take one part in this
/// many of its time.
pub(super) const TIDYING_SHARE: u32 = 40;

/// From this many, a claim is of short jobs. It is content with half, as the next follows at once.
pub(crate) const MANY_JOBS: usize = 64;

/// What one executor remembers between claims.
#[derive(Debug, Default)]
pub(super) struct Reader {
    pub lanes: Vec<Lane>,
    pub picker: Picker,
    pub by_name: Scanner,
    /// Until then it reads the main line by name, and not from the front.
    pub crowded_until: Option<Instant>,
    /// Until then it reads no rows only to park them.
    pub parks_at: Option<Instant>,
}

pub(super) struct Draft<'a> {
    pub request: Request<'a>,
    pub rules: &'a Rules,
    pub reader: &'a mut Reader,
    pub visits: Vec<Visit>,
    /// In order, once gathered.
    pub offers: Vec<Offer>,
    /// The first deferred lane of each level, which stands for the others.
    pub deferred: Vec<Offer>,
    /// Rows that this claim will not take, each with the line that it belongs in.
    pub set_aside: Vec<(i64, Offer)>,
    pub taken: usize,
    /// How many rows to look at, after others were found to hold the first.
    pub stride: usize,
    pub executor: Executor,
    pub round_trip: Duration,
    pub seen: HashSet<i64>,
    pub began: Instant,
}

impl<'a> Draft<'a> {
    pub(super) fn missing(&self) -> usize {
        self.request.capacity[self.executor] - self.taken
    }

    pub(super) fn has_enough(&self) -> bool {
        self.missing() == 0 || self.taken >= self.missing().max(MANY_JOBS / 2)
    }

    /// How many offers are rows with nothing unread before them.
    pub(super) fn front(&self) -> usize {
        self.offers.iter().take_while(|offer| offer.kind == OfferKind::Row).count()
    }

    pub(super) fn is_readable(&self, index: usize) -> bool {
        let (lane, visit) = (&self.reader.lanes[index], self.visits[index]);
        visit.is_ours && !visit.is_closed && (lane.bucket.is_none() || lane.room > 0)
    }

    /// Counts what became of the rows at the front.
    pub(super) fn note(
        &mut self,
        taken: &[Offer],
        lost: &[Offer],
        refused: Vec<(Offer, Verdict)>,
        admission: &Admission,
    ) {
        let Reader { lanes, picker, .. } = self.reader;
        let waiting = self.offers.iter().chain(refused.iter().map(|(offer, _)| offer));
        picker.advance(self.request.scope, [taken.iter().collect(), waiting.collect()]);
        let now = Some(Instant::now());
        taken.iter().for_each(|offer| lanes[offer.lane].used_at = now);
        if !lost.is_empty() {
            // Another worker is at work here, so what the scan has seen is out of date.
            lanes.iter_mut().for_each(|lane| lane.rest.clear());
        }
        for Offer { lane, .. } in lost {
            let visit = &mut self.visits[*lane];
            (visit.has_lost, visit.read) = (true, visit.read.saturating_sub(1));
            lanes[*lane].room += 1;
        }
        let mut crowds = HashMap::<_, usize>::new();
        refused.iter().for_each(|(offer, _)| {
            *crowds.entry(admission.bucket_of(&offer.row)).or_default() += 1
        });
        let is_full = |lane: &&mut Lane| lane.bucket.is_some() && crowds.contains_key(&lane.bucket);
        lanes.iter_mut().filter(is_full).for_each(|lane| lane.room = 0);
        for (offer, verdict) in refused {
            let (lane, visit, row) =
                (&mut lanes[offer.lane], &mut self.visits[offer.lane], &offer.row);
            // Behind short jobs, a few rows have room sooner than they would be parked.
            let is_brief = self.request.pace == Pace::Busy
                && verdict == Verdict::Busy
                && crowds[&admission.bucket_of(row)] <= 4;
            let line = match self.rules.limit_of(&row.class) {
                Some(rule)
                    if verdict != Verdict::Undecided && !is_brief && lane.bucket.is_none() =>
                {
                    row.class.side_line(rule.is_keyed)
                }
                _ => row.line,
            };
            lane.needs_parking |= self.rules.lacks_key(&row.class);
            // Only in the main line can other jobs be behind it.
            (visit.passed, visit.is_closed) = (visit.passed + 1, lane.kind() != Kind::Main);
            self.set_aside.push((line, offer));
        }
        self.taken += taken.len();
    }
}
