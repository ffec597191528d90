//! Locks the rows that are first in a draft.

use std::collections::HashMap;
use std::mem;
use std::time::Instant;

use super::draft::{Draft, MANY_JOBS};
use super::limits::{Admission, Verdict};
use super::picker::Offer;
use super::request::{Claim, Next, Request};
use super::source::Source;
use crate::Result;
use crate::model::{ClaimedRow, LanePage, Position};
use crate::store::ready::KEYING_ROUND;

/// The most rows that a small claim tries at once, to get past those that others hold.
const LONGEST_STRIDE: usize = 512;

/// In a backlog of plain jobs, reading the rows first would only confirm that they are next. So this
/// locks them unread, as far as the first that turns out to be another kind.
pub(super) fn lock_unread(
    db: &mut impl Source,
    draft: &mut Draft,
    index: usize,
    claim: &mut Claim,
) -> Result<()> {
    let (Request { worker, scope, .. }, rules, size) =
        (draft.request, draft.rules, draft.missing());
    let lane = &mut draft.reader.lanes[index];
    let page = LanePage { lane: &lane.id, from: lane.head.cursor(), size };
    let mut rows = db.lock_page(worker, scope, page)?.unwrap_or_default();
    let position = |row: &ClaimedRow| Position { run_at: row.run_at, id: row.lock.id };
    rows.sort_unstable_by_key(position);
    let is_plain = |row: &&ClaimedRow| {
        rules.allow_locked(scope, draft.executor, row) && !rules.limits.contains_key(&*row.name)
    };
    let others = rows.split_off(rows.iter().take_while(is_plain).count());
    db.unlock(worker, &Vec::from_iter(others.iter().map(|row| row.lock.id)))?;
    if let Some(last) = rows.last() {
        (lane.head.position, lane.used_at) = (position(last).next(), Some(Instant::now()));
    }
    lane.is_plain = rows.len() == size;
    draft.taken += rows.len();
    claim.rows.append(&mut rows);
    Ok(())
}

/// Locks the first rows that their limits admit. True if others had some of them.
pub(super) fn lock_front(
    db: &mut impl Source,
    draft: &mut Draft,
    admission: &mut Admission,
    claim: &mut Claim,
) -> Result<bool> {
    let (request @ Request { worker, scope, .. }, rules, missing) =
        (draft.request, draft.rules, draft.missing());
    let rest = draft.offers.split_off(draft.front());
    let mut front = mem::replace(&mut draft.offers, rest);
    let mut lost = drop_held(db, draft, &mut front)?;
    let (mut picked, mut refused) = admit(db, draft, front, admission, claim)?;

    let ids = Vec::from_iter(picked.iter().map(id));
    // An older scan may tell of rows that this worker has taken since, and a twin must not seem to run.
    let is_simple = rules.has_scanned
        && draft.reader.crowded_until.is_none()
        && picked.iter().all(|offer| !offer.row.is_unique);
    let read_at = is_simple.then_some(rules.now);
    let locked = if ids.is_empty() { Vec::new() } else { db.lock_ready(request, &ids, read_at)? };
    let mut locked: HashMap<_, _> = locked.into_iter().map(|row| (row.lock.id, row)).collect();
    // A row may have been changed since it was read.
    let is_won = |offer: &Offer| {
        locked.get(&id(offer)).is_some_and(|row| {
            row.name.as_bytes() == offer.row.class.name
                && row.limit_key == offer.row.class.limit_key
                && rules.allow_locked(scope, draft.executor, row)
        })
    };
    let mut has_room_left = false;
    for offer in picked.extract_if(.., |offer| !is_won(offer)) {
        has_room_left |= admission.refund(id(&offer));
        lost.push(offer);
    }
    claim.rows.extend(picked.iter().filter_map(|offer| locked.remove(&id(offer))));
    db.unlock(worker, &Vec::from_iter(locked.into_keys()))?;

    if has_room_left {
        draft.offers.extend(refused.drain(..).map(|(offer, _)| offer));
    }
    if !lost.is_empty() {
        claim.lost.extend(lost.iter().map(id));
        draft.stride = (draft.stride.max(missing.min(MANY_JOBS)) * 4).min(LONGEST_STRIDE);
    }
    draft.note(&picked, &lost, refused, admission);
    Ok(!lost.is_empty())
}

fn id(offer: &Offer) -> i64 {
    offer.row.position.id
}

/// Takes out of `front` the rows that another transaction holds, where they could use up a limit's
/// room or hold up other rows.
fn drop_held(
    db: &mut impl Source,
    draft: &mut Draft,
    front: &mut Vec<Offer>,
) -> Result<Vec<Offer>> {
    let has_keyless =
        front.iter().take(draft.missing()).any(|offer| draft.rules.lacks_key(&offer.row.class));
    if draft.stride <= draft.missing() && !has_keyless {
        return Ok(Vec::new());
    }
    let tried = if has_keyless { KEYING_ROUND } else { draft.stride };
    draft.offers.splice(..0, front.drain(tried.min(front.len())..));
    let mut free = db.reserve_ready(draft.request.scope, &Vec::from_iter(front.iter().map(id)))?;
    free.sort_unstable();
    Ok(front.extract_if(.., |offer| free.binary_search(&id(offer)).is_err()).collect())
}

/// The rows that a limit has turned away.
type Refused = Vec<(Offer, Verdict)>;

/// Picks as many of `front` as the draft lacks, and gives the rest back to it.
fn admit(
    db: &mut impl Source,
    draft: &mut Draft,
    front: Vec<Offer>,
    admission: &mut Admission,
    claim: &mut Claim,
) -> Result<(Vec<Offer>, Refused)> {
    let (rules, missing) = (draft.rules, draft.missing());
    if front.iter().take(missing).any(|offer| rules.limit_of(&offer.row.class).is_some()) {
        let waiting =
            draft.reader.lanes.iter().enumerate().filter(|(index, _)| !draft.is_readable(*index));
        admission.count(db, rules, front.iter().map(|offer| &offer.row), waiting)?;
    }
    let (mut picked, mut refused, mut front) = (Vec::new(), Vec::new(), front.into_iter());
    while picked.len() < missing
        && let Some(offer) = front.next()
    {
        match admission.admit(&offer.row, rules, &mut draft.reader.lanes, &draft.visits, claim) {
            Verdict::Admitted => picked.push(offer),
            verdict => refused.push((offer, verdict)),
        }
    }
    draft.offers.splice(..0, front);
    let keyless = refused.iter().filter(|(offer, _)| rules.lacks_key(&offer.row.class));
    let keyless = Vec::from_iter(keyless.take(KEYING_ROUND).map(|(offer, _)| id(offer)));
    if !keyless.is_empty() {
        claim.then(Next::FillKeys(keyless));
    }
    Ok((picked, refused))
}
