//! Claims from the lanes that have no limit, in their common order: it reads the start of each
//! without locking, merges them, and locks the first rows by id.

use super::cursors::{Lane, Request};
use super::source::Source;
use crate::Result;
use crate::model::{ClaimedRow, Position, Scope};

/// Within SQLite's limit on the parts of a `UNION`.
const MAX_LANES: usize = 200;

/// Reading fewer rows of a lane than this saves nothing.
const MIN_SHARE: usize = 32;

const LONGEST_STRIDE: usize = 512;

/// The rows, and whether it stopped short because other workers are at the same ones.
pub(super) fn lock_merged(
    db: &mut impl Source,
    request: Request,
    limit: usize,
    mut lanes: Vec<&mut Lane>,
) -> Result<(Vec<ClaimedRow>, bool)> {
    if let [lane] = &mut lanes[..]
        && let Some(rows) = db.lock_lane(request.worker, request.scope, lane.rest(), limit)?
    {
        if let Some(last) = rows.last() {
            (lane.from, lane.has_yielded) = (Some(last.position().next()), true);
        }
        return Ok((rows, false));
    }
    let (mut rows, mut stride) = (Vec::new(), 0);
    while rows.len() < limit && !lanes.is_empty() {
        let wanted = limit - rows.len();
        let mut ids = take_first(db, request.scope, &mut lanes, wanted.max(stride))?;
        let (offered, before) = (ids.len(), rows.len());
        if !are_being_claimed(db, request.scope, &ids)? {
            if offered > wanted {
                let free = db.reserve_ready(request.scope, &ids)?;
                ids.retain(|id| free.contains(id));
                ids.truncate(wanted);
            }
            rows.append(&mut db.lock_ready(request.worker, request.scope, &ids)?);
        }
        // A small claim must get past others' large ones, in few steps.
        stride = if rows.is_empty() { (offered * 2).min(LONGEST_STRIDE) } else { 0 };
        // It goes on behind the rows that others have won, but does not race them for a few more.
        if (request.yields_to_others || !rows.is_empty()) && rows.len() - before < offered {
            return Ok((rows, true));
        }
    }
    Ok((rows, false))
}

/// About the first `limit` rows of these lanes, in order. It moves none of them.
pub(super) fn first_positions(
    db: &mut impl Source,
    scope: &Scope,
    lanes: &[&mut Lane],
    limit: usize,
) -> Result<Vec<Position>> {
    let share = (limit * 2 / lanes.len().max(1)).max(MIN_SHARE).min(limit);
    let mut first = Vec::new();
    for part in lanes.chunks(MAX_LANES) {
        first.append(&mut read_starts(db, scope, part, share)?.concat());
    }
    first.sort_unstable();
    Ok(first)
}

/// Tries two of many rows, which is much cheaper than losing every one.
fn are_being_claimed(db: &mut impl Source, scope: &Scope, ids: &[i64]) -> Result<bool> {
    if ids.len() <= MIN_SHARE * 2 {
        return Ok(false);
    }
    Ok(db.reserve_ready(scope, &[ids[0], ids[ids.len() / 2]])?.is_empty())
}

/// Up to `limit` ids, before which no lane has a row. The lanes move past them, and those that
/// have run out are removed.
fn take_first(
    db: &mut impl Source,
    scope: &Scope,
    lanes: &mut Vec<&mut Lane>,
    limit: usize,
) -> Result<Vec<i64>> {
    lanes.sort_by_key(|lane| lane.from);
    // A lane with no known place may have the first row.
    let unplaced = lanes.partition_point(|lane| lane.from.is_none());
    let read = lanes.len().min(limit.saturating_add(unplaced)).min(MAX_LANES);
    let share = (limit * 2 / read).max(MIN_SHARE).min(limit);
    let starts = read_starts(db, scope, &lanes[..read], share)?;

    let unread = starts.iter().filter_map(|start| start.get(share - 1).copied());
    let bound = unread.chain(lanes.get(read).and_then(|lane| lane.from)).min();
    let mut first: Vec<Position> = starts.concat();
    first.retain(|position| bound.is_none_or(|bound| *position <= bound));
    first.sort_unstable();
    first.truncate(limit);

    let mut starts = starts.into_iter();
    lanes.retain_mut(|lane| {
        let Some(start) = starts.next() else { return true };
        let (taken, rest) = start.split_at(start.partition_point(|row| Some(row) <= first.last()));
        let before = lane.from;
        lane.has_yielded |= !taken.is_empty();
        lane.from = rest.first().copied().or(taken.last().map(|last| last.next())).max(before);
        // Times that SQLite and we order differently would hold a lane still for ever.
        let is_stuck = lane.from == before && !taken.is_empty();
        (!rest.is_empty() || start.len() == share) && !is_stuck
    });
    Ok(first.into_iter().map(|position| position.id).collect())
}

/// The first `share` rows of each lane.
fn read_starts(
    db: &mut impl Source,
    scope: &Scope,
    lanes: &[&mut Lane],
    share: usize,
) -> Result<Vec<Vec<Position>>> {
    db.read_starts(scope, &Vec::from_iter(lanes.iter().map(|lane| lane.rest())), share)
}
