//! Puts back the rows that a draft has read and not taken, each in the line that it belongs in.

use std::collections::HashMap;
use std::mem;
use std::time::{Duration, Instant};

use super::draft::{Draft, TIDYING_SHARE};
use super::lanes::{Lane, Supply};
use super::picker::{Offer, OfferKind};
use super::scan::LONGEST_INTERVAL;
use super::source::Source;
use crate::model::{Candidate, LaneId, MAIN_LINE};
use crate::{Result, time};

impl Draft<'_> {
    /// As [`put_back`](Self::put_back). A worker that has enough jobs then rests from parking.
    pub(super) fn put_back_and_rest(&mut self, db: &mut impl Source) -> Result<usize> {
        let began = Instant::now();
        let parked = self.put_back(db)?;
        if !self.has_enough() {
            self.reader.parks_at = None;
        } else if parked > 0 {
            let bounds = Duration::ZERO..=LONGEST_INTERVAL;
            self.reader.parks_at = Some(time::after_rest(began, TIDYING_SHARE, bounds));
        }
        Ok(parked)
    }

    /// Parks the rows that belong in other lines, and takes each lane back to the first of the
    /// rest. Gives the number that it has parked.
    pub(super) fn put_back(&mut self, db: &mut impl Source) -> Result<usize> {
        let (lanes, mut rest) = (&mut self.reader.lanes, mem::take(&mut self.set_aside));
        let untaken = self.offers.drain(..).filter(|offer| offer.kind == OfferKind::Row);
        rest.extend(untaken.map(|offer| (home(&offer.row, &lanes[offer.lane]), offer)));
        let moves = rest.iter().filter(|(line, offer)| offer.row.line != *line);
        let moves = Vec::from_iter(moves.map(|(line, offer)| (offer.row.position.id, *line)));
        let parked =
            if moves.is_empty() { Vec::new() } else { db.park(self.request.scope, &moves)? };
        let known = lanes.iter().enumerate().filter(|_| !parked.is_empty());
        let mut known: HashMap<_, _> =
            known.map(|(index, lane)| (lane.id.clone(), index)).collect();
        for (line, Offer { row, lane, .. }) in rest {
            if row.line == line {
                lanes[lane].room += u64::from(!self.visits[lane].is_closed);
                lanes[lane].put_back(row);
            } else if parked.binary_search(&row.position.id).is_ok() {
                lanes[lane].needs_parking = lanes[lane].supply == Supply::Unread;
                let (id, row) =
                    (LaneId::Line { line, priority: row.priority }, Candidate { line, ..row });
                let index = *known.entry(id.clone()).or_insert_with(|| {
                    lanes.push(Lane::new(id, row.clone(), self.rules));
                    lanes.len() - 1
                });
                lanes[index].put_back(row);
                (lanes[index].supply, lanes[index].used_at) =
                    (Supply::Unread, Some(Instant::now()));
            }
        }
        self.seen.clear();
        Ok(parked.len())
    }
}

/// The line for a row that was read and not taken. A tenant's goes to a side line, so that the rows
/// behind it can be seen, and one that is in the wrong side line leaves that.
pub(super) fn home(row: &Candidate, lane: &Lane) -> i64 {
    match row.class.tenant {
        // This saves a digest.
        _ if row.line != MAIN_LINE && lane.is_uniform && row.class == lane.head.class => row.line,
        _ if row.line != MAIN_LINE && row.class.belongs_in(row.line) => row.line,
        Some(_) => row.class.side_line(false),
        None => MAIN_LINE,
    }
}
