//! One claim, from top to bottom: it scans for lanes, reads their first rows, puts those in order,
//! admits them to their limits, and locks them.

use std::collections::HashMap;
use std::mem;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::draft::{Draft, MANY_JOBS, Reader};
use super::held::HeldRow;
use super::lanes::{self, Kind};
use super::limits::{Admission, Verdict};
use super::picker::Offer;
use super::request::{Claim, Next, Pace, Request, Rules};
use super::scan::{Found, Scanner};
use super::source::Source;
use crate::model::{ClaimedRow, Executor, LaneHead, MAX_SIDE_LANES, PerExecutor, Walk};
use crate::store::ready::{KEYING_ROUND, Status};
use crate::{Result, time};

/// The most rows that a small claim tries at once, to get past those that others hold.
const LONGEST_STRIDE: usize = 512;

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
}

/// Locks rows. A commit that fails may still have happened, so `before_commit` is told of
/// them first.
pub(crate) fn claim(
    db: &mut impl Source,
    request: Request,
    cursors: &mut Cursors,
    before_commit: impl FnOnce(&[ClaimedRow]),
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
        before_commit(&claim.rows);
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
    } else if request.names_first && main.as_ref().is_some_and(|found| found.scan.has_unnamed) {
        claim.then(Next::NameRows);
        cursors.rescan_next();
        return Ok(false);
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
    let is_all_fresh = main.iter().chain(&side).all(|found| found.is_fresh) && main.is_some();
    let may_have_work = heads().any(|head| head.is_due)
        || !is_all_fresh
        || side.is_none() && cursors.side_lines.is_some();
    rules.now = now;
    if may_have_work {
        rules.pauses = if has_pauses { db.paused_queues()? } else { Default::default() };
        let limits = if has_limits { db.limits()? } else { Default::default() };
        if mem::replace(&mut rules.limits, limits) != rules.limits {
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
        let wanted = request.capacity[reader.0];
        let mut draft = Draft::begin(db, request, rules, round_trip, reader, claim)?;
        loop {
            draft.gather(db, claim)?;
            if draft.front() == 0 {
                break;
            }
            let has_lost = lock_front(db, &mut draft, &mut admission, claim)?;
            // It goes on behind the rows that others have won, but does not race them for a few more.
            let enough = if has_lost {
                1
            } else if wanted >= MANY_JOBS {
                wanted / 2
            } else {
                wanted
            };
            if draft.taken >= enough {
                break;
            }
        }
        rescans |= draft.end(db, claim)?;
    }
    admission.take_slots(db, request.worker, rules, &mut claim.rows)?;
    claim.gates = db.hold_back_twins(&mut claim.rows)?;
    match claim.lost {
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

/// Locks the first rows that their limits admit. True if others had some of them.
fn lock_front(
    db: &mut impl Source,
    draft: &mut Draft,
    admission: &mut Admission,
    claim: &mut Claim,
) -> Result<bool> {
    let (Request { worker, scope, .. }, rules, missing) =
        (draft.request, draft.rules, draft.missing());
    let id = |offer: &Offer| offer.row.position.id;
    let rest = draft.offers.split_off(draft.front());
    let (mut front, mut lost) = (mem::replace(&mut draft.offers, rest), Vec::new());
    let is_keyless = |offer: &&Offer| {
        offer.row.class.limit_key.is_none()
            && rules.limit_of(&offer.row.class).is_some_and(|rule| rule.is_keyed)
    };
    // A row that another transaction holds must use up no room, and hold up no other.
    let has_keyless = front.iter().take(missing).any(|offer| is_keyless(&offer));
    if draft.stride > missing || has_keyless {
        let tried = front.split_off(
            front.len().min(draft.stride.max(missing).max(KEYING_ROUND * usize::from(has_keyless))),
        );
        draft.offers.splice(..0, tried);
        let mut free = db.reserve_ready(scope, &Vec::from_iter(front.iter().map(id)))?;
        free.sort_unstable();
        lost.extend(front.extract_if(.., |offer| free.binary_search(&id(offer)).is_err()));
    }
    let keyless = Vec::from_iter(front.iter().filter(is_keyless).take(KEYING_ROUND).map(id));
    if front.iter().take(missing).any(|offer| rules.limit_of(&offer.row.class).is_some()) {
        let waiting =
            draft.reader.lanes.iter().enumerate().filter(|(index, _)| !draft.is_readable(*index));
        admission.count(db, rules, front.iter().map(|offer| &offer.row), waiting)?;
    }

    let (mut picked, mut refused, mut front) = (Vec::new(), Vec::new(), front.into_iter());
    while picked.len() < missing
        && let Some(offer) = front.next()
    {
        let is_ours = |index: usize| draft.visits[index].is_ours;
        match admission.admit(&offer.row, rules, &mut draft.reader.lanes, is_ours, claim) {
            Verdict::Admitted => picked.push(offer),
            verdict => refused.push((offer, verdict)),
        }
    }
    draft.offers.splice(..0, front);
    if !keyless.is_empty() && refused.iter().any(|(offer, _)| is_keyless(&offer)) {
        claim.then(Next::FillKeys(keyless));
    }

    let ids = Vec::from_iter(picked.iter().map(id));
    let locked = if ids.is_empty() { Vec::new() } else { db.lock_ready(worker, scope, &ids)? };
    let mut locked: HashMap<_, _> = locked.into_iter().map(|row| (row.lock.id, row)).collect();
    let mut has_room_left = false;
    for offer in picked.extract_if(.., |offer| !locked.contains_key(&id(offer))) {
        has_room_left |= admission.refund(id(&offer));
        lost.push(offer);
    }
    claim.rows.extend(picked.iter().filter_map(|offer| locked.remove(&id(offer))));
    if has_room_left {
        draft.offers.extend(refused.drain(..).map(|(offer, _)| offer));
    }
    claim.lost = lost.iter().map(id).max().max(claim.lost);
    draft.note(&picked, &lost, refused, admission);
    if !lost.is_empty() {
        draft.stride = (draft.stride.max(missing.min(MANY_JOBS)) * 4).min(LONGEST_STRIDE);
    }
    Ok(!lost.is_empty())
}
