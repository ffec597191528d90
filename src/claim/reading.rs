//! Chooses the lanes of a draft, and reads those that may have the next rows.

use std::mem;
use std::time::{Duration, Instant};

use super::draft::{CROWD, Draft, MANY_JOBS, Reader, TIDYING_SHARE};
use super::lanes::{self, Kind, Lane, Supply, Visit};
use super::limits;
use super::parking::home;
use super::picker::{Offer, OfferKind};
use super::request::{Claim, Pace, Request, Rules};
use super::scan::LONGEST_INTERVAL;
use super::source::Source;
use crate::model::{Candidate, Executor, LaneId, LanePage, Order, Walk};
use crate::{Result, time};

/// The most lanes for one statement. It is within SQLite's limit on the parts of a `UNION`.
const MOST_LANES: usize = 450;

/// Of very many side lines, a claim reads one for each so many jobs, and at least `FEWEST_LANES`.
/// One job from each would be fairer within a claim, and would scatter its writes over the index.
const JOBS_PER_LANE: usize = 12;
const FEWEST_LANES: usize = 100;

const LARGEST_PAGE: usize = 4_096;

/// Reading this many more rows of a mixed lane costs less than coming back for them.
const SPARE_ROWS: usize = 16;

/// How many rows are read at once to be parked.
const PARKING_PAGE: usize = 1_024;

impl<'a> Draft<'a> {
    pub(super) fn begin(
        db: &mut impl Source,
        request: Request<'a>,
        rules: &'a Rules,
        round_trip: Duration,
        (executor, reader): (Executor, &'a mut Reader),
        claim: &mut Claim,
    ) -> Result<Self> {
        reader.crowded_until.take_if(|until| *until <= Instant::now());
        reader.parks_at.take_if(|at| *at <= Instant::now());
        let ((visits, offers, deferred, set_aside, taken, stride, seen), began) =
            (Default::default(), Instant::now());
        #[rustfmt::skip]
        let mut draft = Self {
            request, rules, reader, visits, offers, deferred, set_aside, taken, stride, executor,
            round_trip, seen, began,
        };
        draft.choose_lanes(db, claim).map(|()| draft)
    }

    fn choose_lanes(&mut self, db: &mut impl Source, claim: &mut Claim) -> Result<()> {
        let Self { request, rules, executor, round_trip, .. } = *self;
        let (scope, is_crowded) = (request.scope, self.reader.crowded_until.is_some());
        if is_crowded {
            let is_own = |name: &&String| scope.runs_on(name.as_bytes()) == executor;
            let walk = || Walk::Names(scope.names.iter().filter(is_own).cloned().collect());
            let found = self.reader.by_name.scan(db, request, round_trip, claim, walk)?;
            let is_last = request.pace == Pace::Last;
            lanes::renew(
                &mut self.reader.lanes,
                Kind::Named,
                found.as_ref(),
                rules,
                is_last,
                |_| true,
            );
            claim.has_unknown = true;
        }
        let is_resting = self.reader.parks_at.is_some();
        let visit = |lane: &mut Lane| {
            let is_ours = match (&lane.id, lane.kind()) {
                (LaneId::Named(key), _) => {
                    is_crowded
                        && scope.may_take_queue(key.queue_name())
                        && !rules.is_paused(key.queue_name())
                }
                (_, Kind::Side) => {
                    let allow = || rules.allow(scope, executor, &lane.head);
                    !lane.is_uniform || *lane.is_allowed.get_or_insert_with(allow)
                }
                _ => !is_crowded,
            };
            let is_ours = is_ours && scope.priorities().contains(&lane.head.priority);
            let rests = lane.needs_parking && lane.kind() != Kind::Main && is_resting;
            Visit { is_ours, is_closed: rests, ..Visit::default() }
        };
        self.visits = self.reader.lanes.iter_mut().map(visit).collect();
        let own = self.reader.lanes.iter_mut().zip(&self.visits).filter(|(_, visit)| visit.is_ours);
        let is_full = |lane: &&mut Lane| {
            lane.bucket.is_some() && lane.room == 0 && lane.supply != Supply::Drained
        };
        limits::reopen(
            db,
            rules,
            request.pace,
            round_trip,
            own.map(|(lane, _)| lane).filter(is_full),
            claim,
        )?;
        for index in 0..self.visits.len() {
            if self.is_readable(index) && self.reader.lanes[index].supply == Supply::OnlyHead {
                self.receive(index, vec![self.reader.lanes[index].head.clone()], usize::MAX, claim);
            }
        }
        self.shortlist();
        Ok(())
    }

    /// Each tenant's next job could be first, and there is no time to read thousands of side lines.
    /// So it defers all but those whose turns are next.
    fn shortlist(&mut self) {
        let Reader { lanes, picker, .. } = &*self.reader;
        self.visits.iter_mut().for_each(|visit| visit.is_deferred = false);
        let is_untried = |(index, lane): &(usize, &Lane)| {
            (lane.kind(), lane.supply, self.visits[*index].pages) == (Kind::Side, Supply::Unread, 0)
                && self.is_readable(*index)
        };
        let untried = Vec::from_iter(lanes.iter().enumerate().filter(is_untried));
        let room =
            untried.iter().filter(|(_, lane)| lane.bucket.is_some()).map(|(_, lane)| lane.room);
        let each = room.fold(JOBS_PER_LANE as u64, u64::min) as usize;
        let first = (self.missing() / each).clamp(FEWEST_LANES, MOST_LANES);
        let heads = untried.into_iter().map(|(index, lane)| (index, &lane.head, lane.is_uniform));
        let levels = picker.all_but_first(self.request.scope, heads, first);
        self.deferred.clear();
        for later in levels {
            later.iter().for_each(|index| self.visits[*index].is_deferred = true);
            self.deferred.push(lanes[later[0]].offer(later[0], OfferKind::Deferred));
        }
    }

    /// The lane that has all of the next rows, if they are likely to be plain ones.
    pub(super) fn plain_lane(&self) -> Option<usize> {
        let ([first, rest @ ..], scope) = (&self.offers[..], self.request.scope) else {
            return None;
        };
        let lane = &self.reader.lanes[first.lane];
        let is_plain = lane.is_plain
            && self.rules.is_plain(&lane.head.class)
            && self.rules.allow(scope, self.executor, &lane.head);
        let is_alone = matches!(scope.order, Order::Priority)
            && rest.first().is_none_or(|next| next.row.priority > first.row.priority);
        (first.kind == OfferKind::Unread && lane.kind() != Kind::Side && is_plain && is_alone)
            .then_some(first.lane)
    }

    /// Reads lanes until enough rows are at the front, or there are no more, or a plain lane is next.
    pub(super) fn gather(&mut self, db: &mut impl Source, claim: &mut Claim) -> Result<()> {
        let wanted = self.missing().max(self.stride);
        for round in 0.. {
            self.line_up();
            let (front, has_some) = (self.front(), self.front() + self.taken > 0);
            let enough = if round > 0 && wanted >= MANY_JOBS { wanted / 2 } else { wanted };
            let Some(&Offer { lane, kind, .. }) = self.offers.get(front).filter(|_| front < enough)
            else {
                break;
            };
            let in_main = |index: &usize| self.reader.lanes[*index].kind() == Kind::Main;
            let passed: usize =
                (0..self.visits.len()).filter(in_main).map(|index| self.visits[index].passed).sum();
            let is_crowded =
                passed.max(self.visits[lane].read) > CROWD.max(2 * (front + self.taken));
            match kind {
                _ if self.plain_lane().is_some() => break,
                OfferKind::Deferred | OfferKind::Unscanned if has_some => break,
                OfferKind::Deferred => self.shortlist(),
                _ if in_main(&lane) && (is_crowded || kind == OfferKind::Unscanned) => {
                    let bounds = Duration::from_secs(1)..=LONGEST_INTERVAL;
                    let until = time::after_rest(self.began, TIDYING_SHARE, bounds);
                    self.put_back(db)?;
                    self.reader.crowded_until = Some(until);
                    self.choose_lanes(db, claim)?;
                }
                OfferKind::Unscanned => self.visits[lane].is_closed = true,
                _ => self.read(db, front, wanted - front, claim)?,
            }
        }
        Ok(())
    }

    /// Sorts the rows that have been read together with the lanes that have more.
    fn line_up(&mut self) {
        let mut offers = mem::take(&mut self.offers);
        offers.retain(|offer| offer.kind == OfferKind::Row);
        offers.extend(self.deferred.iter().cloned());
        for (index, lane) in self.reader.lanes.iter().enumerate() {
            let kind = match lane.supply {
                _ if self.visits[index].is_deferred || !self.is_readable(index) => continue,
                Supply::Drained if lane.is_last_seen => OfferKind::Unscanned,
                Supply::Drained => continue,
                _ => OfferKind::Unread,
            };
            offers.push(lane.offer(index, kind));
        }
        self.offers = self.reader.picker.sort(self.request.scope, offers);
    }

    /// Reads the lanes that may have some of the `wanted` rows after the first `front` offers.
    fn read(
        &mut self,
        db: &mut impl Source,
        front: usize,
        wanted: usize,
        claim: &mut Claim,
    ) -> Result<()> {
        let (order, lanes) = (&self.request.scope.order, &self.reader.lanes);
        let next = self.offers[front..].iter().take(wanted);
        let next = Vec::from_iter(next.filter(|offer| offer.kind == OfferKind::Unread));
        let level = next[0].level(order);
        let is_first =
            |offer: &Offer| matches!(order, Order::Weighted(_)) || offer.level(order) == level;
        let rivals = next.iter().filter(|offer| is_first(offer)).count();
        let mut sizes = Vec::new();
        for offer in next
            .into_iter()
            .filter(|offer| is_first(offer) || !lanes[offer.lane].is_plain)
            .take(MOST_LANES)
        {
            let (lane, visit) = (&lanes[offer.lane], self.visits[offer.lane]);
            let share = if is_first(offer) { (wanted * 5 / 4 / rivals).min(wanted) + 1 } else { 2 };
            let spare = if lane.kind() == Kind::Main { lane.slack + SPARE_ROWS } else { 0 };
            let size = match (share + spare) << (2 * visit.pages.min(6)) {
                size if lane.needs_parking && self.reader.parks_at.is_none() => {
                    size.max(PARKING_PAGE)
                }
                size if lane.bucket.is_some() && self.stride == 0 => {
                    size.min(lane.room.try_into().unwrap_or(size))
                }
                size => size,
            };
            sizes.push((offer.lane, size.min(LARGEST_PAGE)));
        }
        sizes.retain(|&(index, size)| {
            let seen = self.reader.lanes[index].take_seen(size);
            seen.map(|rows| self.receive(index, rows, usize::MAX, claim)).is_none()
        });
        let lanes = &self.reader.lanes;
        sizes.sort_by_key(|(index, _)| lanes[*index].kind() == Kind::Named);
        let page = |&(index, size): &(usize, usize)| LanePage {
            lane: &lanes[index].id,
            from: lanes[index].head.cursor(),
            size,
        };
        let pages = db.read_pages(self.request.scope, &Vec::from_iter(sizes.iter().map(page)))?;
        for ((index, size), rows) in sizes.into_iter().zip(pages) {
            self.receive(index, rows, size, claim);
        }
        Ok(())
    }

    /// Takes in a page of a lane, for which `size` rows were asked.
    fn receive(&mut self, index: usize, rows: Vec<Candidate>, size: usize, claim: &mut Claim) {
        let (lane, visit, scope) =
            (&mut self.reader.lanes[index], &mut self.visits[index], self.request.scope);
        match rows.iter().rfind(|row| row.is_exact && row.cursor() >= lane.head.cursor()) {
            Some(last) if rows.len() == size => {
                let class =
                    if lane.is_uniform { lane.head.class.clone() } else { last.class.clone() };
                lane.head = Candidate { position: last.position.next(), class, ..*last };
            }
            // SQLite's odd times give no place to go on from, so a larger page begins again.
            None if rows.len() == size && size < LARGEST_PAGE => {}
            _ => lane.drain(self.rules),
        }
        (visit.pages, visit.read, lane.needs_parking) =
            (visit.pages + 1, visit.read + rows.len(), false);
        lane.room = lane.room.saturating_sub(rows.len() as u64);
        lane.is_plain = rows.len() >= SPARE_ROWS;
        for row in rows.into_iter().filter(|row| self.seen.insert(row.position.id)) {
            let is_ours = self.rules.allow(scope, self.executor, &row);
            lane.is_plain &= is_ours && self.rules.is_plain(&row.class);
            claim.has_unknown |= !is_ours && !scope.knows(&row.class.name);
            let offer = Offer { row, lane: index, kind: OfferKind::Row, has_queue: true };
            if is_ours {
                self.offers.push(offer);
            } else if !offer.row.class.belongs_in(offer.row.line) {
                self.set_aside.push((home(&offer.row, lane), offer));
            } else {
                visit.passed += 1;
            }
        }
    }
}
