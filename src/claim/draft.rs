//! The rows that one claim has read for one executor, and has yet to take or put back.

use std::collections::{HashMap, HashSet};
use std::mem;
use std::time::{Duration, Instant};

use super::lanes::{self, Kind, Lane, Supply, Visit};
use super::limits::{self, Admission, Verdict};
use super::picker::{Offer, OfferKind, Picker};
use super::request::{Claim, Next, Pace, Request, Rules};
use super::scan::{SHARE, Scanner};
use super::source::Source;
use crate::model::{Candidate, Executor, LaneId, LanePage, MAIN_LINE, Order, Walk};
use crate::{Result, time};

/// The most lanes for one statement. It is within SQLite's limit on the parts of a `UNION`.
const MOST_LANES: usize = 200;

const LARGEST_PAGE: usize = 4_096;

/// Reading this many more rows of a mixed lane costs less than coming back for them.
const SPARE_ROWS: usize = 16;

/// With more rows than this in the way, the main line is read by name.
const CROWD: usize = 256;

/// How many rows are read at once to be parked. While a worker has other work, parking them and
/// checking for a crowd each take one part in `TIDYING_SHARE` of its time.
const PARKING_PAGE: usize = 1_024;
const TIDYING_SHARE: u32 = 40;

/// From this many, a claim is of short jobs. It is content with half, as the next follows at once.
pub(crate) const MANY_JOBS: usize = 64;

/// What one executor remembers between claims.
#[derive(Debug, Default)]
pub(super) struct Reader {
    pub lanes: Vec<Lane>,
    pub picker: Picker,
    pub by_name: Scanner,
    /// Until then it reads the main line by name, and not from the front.
    crowded_until: Option<Instant>,
    parks_at: Option<Instant>,
}

pub(super) struct Draft<'a> {
    pub request: Request<'a>,
    pub rules: &'a Rules,
    pub reader: &'a mut Reader,
    pub visits: Vec<Visit>,
    /// In order, once gathered.
    pub offers: Vec<Offer>,
    /// Rows that this claim will not take, each with the line that it belongs in.
    pub set_aside: Vec<(i64, Offer)>,
    pub taken: usize,
    /// How many rows to look at, after others were found to hold the first.
    pub stride: usize,
    pub executor: Executor,
    round_trip: Duration,
    seen: HashSet<i64>,
    began: Instant,
}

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
        let ((visits, offers, set_aside, taken, stride, seen), began) =
            (Default::default(), Instant::now());
        #[rustfmt::skip]
        let mut draft = Self {
            request, rules, reader, visits, offers, set_aside, taken, stride, executor, round_trip,
            seen, began,
        };
        draft.choose_lanes(db, claim).map(|()| draft)
    }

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
        let visit = |lane: &Lane| {
            let is_ours = match (&lane.id, lane.kind()) {
                (LaneId::Named(key), _) => {
                    is_crowded
                        && scope.may_take_queue(key.queue_name())
                        && !rules.is_paused(key.queue_name())
                }
                (_, Kind::Side) => !lane.is_uniform || rules.allow(scope, executor, &lane.head),
                _ => !is_crowded,
            };
            let is_ours = is_ours && scope.priorities().contains(&lane.head.priority);
            let rests =
                lane.needs_parking && lane.kind() != Kind::Main && self.reader.parks_at.is_some();
            Visit { is_ours, is_closed: rests, ..Visit::default() }
        };
        self.visits = self.reader.lanes.iter().map(visit).collect();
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
        Ok(())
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
            self.line_up(round);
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
                _ if in_main(&lane) && (is_crowded || kind == OfferKind::Unscanned) => {
                    let wait = (self.began.elapsed() * TIDYING_SHARE).max(Duration::from_secs(1));
                    self.put_back(db)?;
                    self.reader.crowded_until = Some(time::deadline(wait));
                    self.choose_lanes(db, claim)?;
                }
                OfferKind::Unscanned => self.visits[lane].is_closed = true,
                _ => self.read(db, front, wanted - front, claim)?,
            }
        }
        Ok(())
    }

    /// Sorts the rows that have been read together with the lanes that have more.
    fn line_up(&mut self, round: usize) {
        let mut offers = mem::take(&mut self.offers);
        offers.retain(|offer| offer.kind == OfferKind::Row);
        let lanes = &self.reader.lanes;
        let open = Vec::from_iter((0..lanes.len()).filter(|index| self.is_readable(*index)));
        let is_untried = |index: usize| {
            (lanes[index].kind(), lanes[index].supply, self.visits[index].pages)
                == (Kind::Side, Supply::Unread, 0)
        };
        // Each tenant's next job could be first, and there is no time to read thousands of lines.
        let defers = round > 1
            || round > 0 && open.iter().filter(|index| is_untried(**index)).count() > MOST_LANES;
        for index in open {
            let lane = &lanes[index];
            let kind = match lane.supply {
                Supply::Drained if lane.is_last_seen => OfferKind::Unscanned,
                Supply::Drained => continue,
                _ if defers && is_untried(index) => OfferKind::Deferred,
                _ => OfferKind::Unread,
            };
            offers.push(Offer {
                row: lane.head.clone(),
                lane: index,
                kind,
                has_queue: lane.is_uniform,
            });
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
        let next = Vec::from_iter(
            next.filter(|offer| matches!(offer.kind, OfferKind::Unread | OfferKind::Deferred)),
        );
        let level = next[0].level(order);
        let is_first =
            |offer: &Offer| matches!(order, Order::Weighted(_)) || offer.level(order) == level;
        let rivals = next.iter().filter(|offer| is_first(offer)).count();
        let rivals =
            if lanes[next[0].lane].kind() == Kind::Side { rivals.min(MOST_LANES) } else { rivals };
        let mut pages = Vec::new();
        for offer in next
            .into_iter()
            .filter(|offer| {
                is_first(offer) || self.visits[offer.lane].pages == 0 && !lanes[offer.lane].is_plain
            })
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
            pages.push((
                offer.lane,
                LanePage { lane: &lane.id, from: lane.head.cursor(), size: size.min(LARGEST_PAGE) },
            ));
        }
        pages.sort_by_key(|(index, _)| lanes[*index].kind() == Kind::Named);
        let (sizes, pages): (Vec<_>, Vec<_>) =
            pages.into_iter().map(|(index, page)| ((index, page.size), page)).unzip();
        for ((index, size), rows) in
            sizes.into_iter().zip(db.read_pages(self.request.scope, &pages)?)
        {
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
                self.set_aside.push((home(&offer.row), offer));
            } else {
                visit.passed += 1;
            }
        }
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

    /// Parks the rows that belong in other lines, and takes each lane back to the first of the
    /// rest. Gives the number that it has parked.
    fn put_back(&mut self, db: &mut impl Source) -> Result<usize> {
        let (lanes, mut rest) = (&mut self.reader.lanes, mem::take(&mut self.set_aside));
        let untaken = self.offers.drain(..).filter(|offer| offer.kind == OfferKind::Row);
        rest.extend(untaken.map(|offer| (home(&offer.row), offer)));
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

    /// Ends the claim for this executor. True if the next should scan at once.
    pub(super) fn end(mut self, db: &mut impl Source, claim: &mut Claim) -> Result<bool> {
        let (was_resting, parking) = (self.reader.parks_at.is_some(), Instant::now());
        let has_untaken = self.front() > 0;
        let parked = self.put_back(db)?;
        let (is_full, is_busy, mut rescans) = (self.missing() == 0, self.has_enough(), false);
        let Reader { lanes, by_name, crowded_until, parks_at, .. } = self.reader;
        if parked > 0 || !is_busy {
            *parks_at = is_busy.then(|| time::deadline(parking.elapsed() * TIDYING_SHARE));
        }
        let has_moved = self.taken + parked > 0;
        for (lane, visit) in lanes.iter_mut().zip(&self.visits).filter(|(_, visit)| visit.is_ours) {
            if visit.pages > 0 {
                lane.slack = visit.passed.min(CROWD);
            }
            // Passing rows that others hold is a cost of going back.
            if mem::take(&mut lane.is_rewound) && visit.has_lost {
                lane.rewinds_at = time::deadline(self.began.elapsed() * SHARE);
            }
            let (is_drained, has_room) =
                (lane.supply == Supply::Drained, lane.bucket.is_none() || lane.room > 0);
            rescans |= is_drained && lane.is_last_seen && has_moved;
            let goes_on = has_moved && !visit.is_closed && (visit.passed == 0 || self.taken > 0)
                || lane.needs_parking && (has_moved || was_resting);
            claim.then(match () {
                () if !is_drained && !has_room => Next::WaitForLimit,
                () if !is_full
                    && (rescans || has_untaken && has_moved || !is_drained && goes_on) =>
                {
                    Next::Claim
                }
                () if visit.has_lost => Next::WaitForRows,
                () => Next::Wait,
            });
        }
        if crowded_until.is_none() {
            lanes.retain(|lane| lane.kind() != Kind::Named);
            by_name.hurry();
        }
        Ok(rescans)
    }
}

/// The line for a row that was read and not taken. A tenant's goes to a side line, so that the rows
/// behind it can be seen, and one that is in the wrong side line leaves that.
fn home(row: &Candidate) -> i64 {
    match row.class.tenant {
        _ if row.line != MAIN_LINE && row.class.belongs_in(row.line) => row.line,
        Some(_) => row.class.side_line(false),
        None => MAIN_LINE,
    }
}
