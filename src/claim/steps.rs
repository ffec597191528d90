//! One claim, from top to bottom: it scans for lanes, reads their first rows, puts those in order,
//! admits them to their limits, and locks them.

use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::draft::{Draft, Reader};
use super::held::HeldRow;
use super::lanes::{self, Kind};
use super::limits::Admission;
use super::locking::{lock_front, lock_unread};
use super::request::{Claim, Next, Pace, Request, Rules};
use super::scan::{Found, Scanner};
use super::source::Source;
use crate::model::{Executor, LaneHead, MAX_SIDE_LANES, PerExecutor, ReleasedRow, Walk};
use crate::store::ready::Status;
use crate::{Result, time};

/// How often the time of a round trip is measured.
const MEASURED_EVERY: Duration = Duration::from_secs(10);

/// What a worker remembers between its claims.
#[derive(Debug, Default)]
pub(crate) struct Cursors {
    /// The database's time at an instant no later than it, and how much earlier that may be.
    pub clock: Option<((DateTime<Utc>, Instant), Duration)>,
    round_trip: Option<(Duration, Instant)>,
    rules: Rules,
    held: Option<HeldRow>,
    readers: PerExecutor<Reader>,
    main_line: Scanner,
    /// `None` while there are none.
    side_lines: Option<Scanner>,
    /// Where there are too many for one scan: the line after which the next goes on, and whether
    /// any job was taken since one last began at the first.
    ring: (i64, bool),
}

impl Cursors {
    /// For when rows are known to be behind the last claim.
    pub(crate) fn rescan_next(&mut self) {
        let by_name = self.readers.0.iter_mut().map(|reader| &mut reader.by_name);
        by_name.chain([&mut self.main_line]).chain(&mut self.side_lines).for_each(Scanner::hurry);
    }

    /// For when a claim was rolled back: the next scan takes every lane back to its first row.
    pub(crate) fn recover(&mut self) {
        let lanes = self.readers.0.iter_mut().flat_map(|reader| &mut reader.lanes);
        lanes.for_each(|lane| lane.rewinds_at = Instant::now());
        self.ring.1 = true;
        self.rescan_next();
    }

    /// Makes the next claim begin at these rows.
    pub(crate) fn rewind(&mut self, released: &[ReleasedRow]) {
        for reader in &mut self.readers.0 {
            lanes::rewind(&mut reader.lanes, released, &self.rules);
        }
    }
}

/// Locks the rows that are next.
pub(crate) fn claim(
    db: &mut impl Source,
    request: Request,
    cursors: &mut Cursors,
) -> Result<Claim> {
    let mut claim = Claim::default();
    // Where it can, a claim that finds nothing stays out of the writers' way.
    let looks_first = db.reads_first();
    if looks_first && !look(db, request, cursors, &mut claim)? {
        return Ok(claim);
    }
    db.in_transaction(request.capacity.total(), |db| {
        if !looks_first && !look(db, request, cursors, &mut claim)? {
            return Ok(());
        }
        match request.scope.only {
            Some(id) => claim.rows = db.lock_one(request.worker, id)?,
            None => lock_next(db, request, cursors, &mut claim)?,
        }
        if db.hand_back_plugins_rows(request.worker, &mut claim.rows)? || !claim.gates.is_empty() {
            claim.then(Next::Claim);
        }
        request.doubt(claim.rows.iter().map(|row| row.lock));
        Ok(())
    })?;
    Ok(claim)
}

/// Brings the rules and the lanes up to date. False if there is nothing to lock.
fn look(
    db: &mut impl Source,
    request: Request,
    cursors: &mut Cursors,
    claim: &mut Claim,
) -> Result<bool> {
    let Request { worker, scope, pace, .. } = request;
    if cursors.round_trip.is_none_or(|(_, at)| at.elapsed() > MEASURED_EVERY) {
        let began = Instant::now();
        db.read_status(worker)?;
        cursors.round_trip = Some((began.elapsed(), began));
    }
    let round_trip = cursors.round_trip.map_or(Duration::ZERO, |(took, _)| took);

    let asked = Instant::now();
    let main = cursors.main_line.scan(db, request, round_trip, claim, || Walk::MainLine)?;
    let Status { now, is_registered, has_limits, has_pauses } = match &main {
        Some(found) if found.is_fresh => found.scan.status,
        _ => db.read_status(worker)?,
    };
    cursors.clock = Some(((now, asked), asked.elapsed()));
    cursors.round_trip.iter_mut().for_each(|(took, _)| *took = asked.elapsed().min(*took));
    if !is_registered {
        claim.then(Next::Register);
        return Ok(false);
    } else if scope.only.is_some() {
        return Ok(true);
    }
    let side = scan_side_lines(db, request, round_trip, main.as_ref(), cursors, claim)?;

    let Cursors { rules, readers, .. } = cursors;
    let heads = || main.iter().chain(&side).flat_map(|found| &found.scan.heads);
    if let Some(next) =
        heads().filter(|head| !head.is_due).map(|head| head.row.position.run_at).min()
    {
        claim.wake_in(time::between(now, next));
    }
    claim.has_unknown = heads().any(|head| head.is_due && !scope.knows(&head.row.class.name));
    let is_fresh = |found: &Option<Found>| found.as_ref().is_some_and(|found| found.is_fresh);
    (rules.now, rules.has_scanned) = (now, is_fresh(&main) && is_fresh(&side));
    let may_have_work = heads().any(|head| head.is_due) || !rules.has_scanned;
    if may_have_work {
        let pauses = if has_pauses { db.paused_queues()? } else { Default::default() };
        let limits = if has_limits { db.limits()? } else { Default::default() };
        if (&pauses, &limits) != (&rules.pauses, &rules.limits) {
            (rules.pauses, rules.limits) = (pauses, limits);
            readers
                .0
                .iter_mut()
                .flat_map(|reader| &mut reader.lanes)
                .for_each(|lane| lane.classify(rules));
        }
    }
    for (executor, reader) in Executor::ALL.into_iter().zip(&mut readers.0) {
        let is_its = |head: &LaneHead| scope.runs_on(&head.row.class.name) == executor;
        lanes::renew(
            &mut reader.lanes,
            Kind::Main,
            main.as_ref(),
            rules,
            pace == Pace::Last,
            |_| true,
        );
        lanes::renew(
            &mut reader.lanes,
            Kind::Side,
            side.as_ref(),
            rules,
            pace == Pace::Last,
            is_its,
        );
    }
    if request.names_first && main.is_some_and(|found| found.scan.has_unnamed) {
        claim.then(Next::NameRows);
        cursors.rescan_next();
        return Ok(false);
    }
    Ok(may_have_work)
}

fn scan_side_lines(
    db: &mut impl Source,
    request: Request,
    round_trip: Duration,
    main: Option<&Found>,
    cursors: &mut Cursors,
    claim: &mut Claim,
) -> Result<Option<Found>> {
    match main {
        Some(found) if found.scan.has_side_lines => _ = cursors.side_lines.get_or_insert_default(),
        Some(Found { scan, began, is_fresh }) => {
            cursors.side_lines = None;
            return Ok(Some(Found {
                scan: scan.without_heads(),
                began: *began,
                is_fresh: *is_fresh,
            }));
        }
        None => {}
    }
    let ((after, has_taken), Some(scanner)) = (cursors.ring, &mut cursors.side_lines) else {
        return Ok(None);
    };
    let found = scanner.scan(db, request, round_trip, claim, || Walk::SideLines(after))?;
    if let Some(Found { scan, .. }) = &found {
        let last = scan
            .heads
            .iter()
            .map(|head| head.row.line)
            .max()
            .filter(|_| scan.heads.len() >= MAX_SIDE_LANES);
        cursors.ring = (last.unwrap_or(0), has_taken && after > 0);
        if request.pace == Pace::Last && cursors.ring != (0, false) {
            claim.then(Next::Claim);
        }
    }
    Ok(found)
}

fn lock_next(
    db: &mut impl Source,
    request: Request,
    cursors: &mut Cursors,
    claim: &mut Claim,
) -> Result<()> {
    HeldRow::await_turn(&mut cursors.held, db, claim)?;
    let (mut admission, mut rescans) = (Admission::default(), false);
    let Cursors { rules, readers, round_trip, .. } = cursors;
    let round_trip = round_trip.map_or(Duration::ZERO, |(took, _)| took);
    for reader in
        Executor::ALL.into_iter().zip(&mut readers.0).filter(|(one, _)| request.capacity[*one] > 0)
    {
        let mut draft = Draft::begin(db, request, rules, round_trip, reader, claim)?;
        while draft.missing() > 0 {
            draft.gather(db, claim)?;
            if let Some(lane) = draft.plain_lane() {
                lock_unread(db, &mut draft, lane, claim)?;
                continue;
            } else if draft.front() == 0 {
                break;
            }
            let has_lost = lock_front(db, &mut draft, &mut admission, claim)?;
            // It goes on behind the rows that others have won, but does not race them for a few more.
            if draft.has_enough() || has_lost && draft.taken > 0 {
                break;
            }
        }
        rescans |= draft.end(db, claim)?;
    }
    admission.take_slots(db, request.worker, rules, &mut claim.rows)?;
    claim.gates = db.hold_back_twins(&mut claim.rows)?;
    match claim.lost.iter().max().copied() {
        _ if !claim.rows.is_empty() => cursors.held = None,
        Some(id) => HeldRow::note(&mut cursors.held, id),
        None => {}
    }
    cursors.ring.1 |= !claim.rows.is_empty();
    if rescans {
        cursors.rescan_next();
    }
    Ok(())
}
