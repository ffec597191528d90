//! One claim, from top to bottom.

use std::mem;

use super::cursors::{Lane, LaneCursors, Marker, Request};
use super::limited::lock_limited;
use super::merge::lock_merged;
use super::order::are_level;
use super::overtaking::{give_way, is_passed, place_marker};
use super::scan::rescan;
use super::source::Source;
use super::weights::lock_by_weight;
use crate::Result;
use crate::model::{ClaimedRow, Executor, Order};

#[derive(Debug)]
pub(crate) enum Claim {
    /// In order.
    Rows(Vec<ClaimedRow>),
    /// Rows without a name may come first, so nothing was locked.
    NameFirst,
    /// The worker has no row: it was given up for dead.
    GivenUp,
}

/// Locks rows. A commit that fails may still have happened, so `before_commit` is told of
/// them first.
pub(crate) fn claim(
    db: &mut impl Source,
    request: Request,
    cursors: &mut LaneCursors,
    before_commit: impl FnOnce(&[ClaimedRow]),
) -> Result<Claim> {
    let marker = cursors.marker.take().filter(|_| request.yields_to_others);
    // Rows that stay held after a pause are not being claimed, and have to be passed.
    let yields_to_others = request.yields_to_others && !cursors.is_overtaken;
    cursors.begin_claim();
    // Where it can, a look that finds nothing stays out of the writers' way.
    let looks_first = db.reads_first();
    if looks_first && let Some(nothing) = look(db, request, cursors, marker.as_ref())? {
        return Ok(nothing);
    }
    db.in_transaction(request.capacity.total(), |db| {
        if !looks_first && let Some(nothing) = look(db, request, cursors, marker.as_ref())? {
            return Ok(nothing);
        }
        let mut rows = match request.scope.only {
            Some(id) => db.lock_one(request.worker, id)?,
            None => lock_lanes(db, Request { yields_to_others, ..request }, cursors)?,
        };
        if request.yields_to_others && (cursors.is_full || cursors.is_contested) {
            cursors.marker = place_marker(db, request.scope, &cursors.lanes)?;
            if cursors.is_contested && cursors.marker.is_some() {
                give_way(db, request.scope, cursors)?;
            }
        }
        cursors.is_unfinished |= db.hand_back_plugins_rows(request.worker, &mut rows)?;
        before_commit(&rows);
        Ok(Claim::Rows(rows))
    })
}

/// The claim's result, if there is nothing to lock.
fn look(
    db: &mut impl Source,
    request: Request,
    cursors: &mut LaneCursors,
    marker: Option<&Marker>,
) -> Result<Option<Claim>> {
    let Request { worker, scope, rescans, .. } = request;
    Ok(if rescans && !rescan(db, worker, scope, cursors)? {
        Some(Claim::GivenUp)
    } else if scope.only.is_some() {
        None
    } else if request.names_first && cursors.has_unnamed {
        Some(Claim::NameFirst)
    } else if let Some(marker) = marker
        && is_passed(db, marker, scope, &cursors.lanes)?
    {
        cursors.marker = place_marker(db, scope, &cursors.lanes)?;
        give_way(db, scope, cursors)?;
        Some(Claim::Rows(Vec::new()))
    } else {
        let has_work = (cursors.lanes.iter()).any(|lane| {
            (lane.was_due || !rescans) && request.capacity[scope.runs_on(&lane.key.name)] > 0
        });
        (!has_work).then(|| Claim::Rows(Vec::new()))
    })
}

fn lock_lanes(
    db: &mut impl Source,
    request: Request,
    cursors: &mut LaneCursors,
) -> Result<Vec<ClaimedRow>> {
    let scope = request.scope;
    let (mut lanes, mut rows) = (mem::take(&mut cursors.lanes), Vec::new());
    let tasks = lanes.partition_point(|lane| scope.runs_on(&lane.key.name) < Executor::Tasks);
    for (executor, lanes) in
        Executor::ALL.into_iter().zip(<[_; 2]>::from(lanes.split_at_mut(tasks)))
    {
        let limit = request.capacity[executor];
        let mut locked = match &scope.order {
            Order::Weighted(weights) => {
                lock_by_weight(limit, weights, lanes, cursors, |limit, lanes, cursors| {
                    lock_in_order(db, request, limit, lanes, cursors)
                })?
            }
            Order::Priority | Order::Strict(_) => {
                lock_in_order(db, request, limit, lanes, cursors)?
            }
        };
        cursors.is_full |= limit > 0 && locked.len() == limit;
        rows.append(&mut locked);
    }
    cursors.lanes = lanes;
    cursors.gates = db.hold_back_twins(&mut rows)?;
    Ok(rows)
}

fn lock_in_order(
    db: &mut impl Source,
    request: Request,
    limit: usize,
    lanes: &mut [Lane],
    cursors: &mut LaneCursors,
) -> Result<Vec<ClaimedRow>> {
    let (mut rows, scope) = (Vec::new(), request.scope);
    for equals in lanes.chunk_by_mut(|a, b| are_level(&scope.order, &a.key, &b.key)) {
        if rows.len() == limit || cursors.is_contested {
            break;
        }
        let equals = equals.iter_mut().filter(|lane| lane.was_due || !request.rescans);
        rows.append(&mut lock_equals(db, request, limit - rows.len(), equals.collect(), cursors)?);
    }
    Ok(rows)
}

fn lock_equals(
    db: &mut impl Source,
    request: Request,
    limit: usize,
    lanes: Vec<&mut Lane>,
    cursors: &mut LaneCursors,
) -> Result<Vec<ClaimedRow>> {
    let (mut limited, others): (Vec<_>, Vec<_>) =
        lanes.into_iter().partition(|lane| lane.rule.is_some());
    let mut admitted = lock_limited(db, request, limit, &mut limited, &others, cursors)?;
    let limit = limit - admitted.len();
    let mut rows;
    (rows, cursors.is_contested) = match limit {
        0 => (Vec::new(), false),
        _ => lock_merged(db, request, limit, others)?,
    };
    if !admitted.is_empty() {
        rows.append(&mut admitted);
        rows.sort_unstable_by_key(ClaimedRow::position);
    }
    Ok(rows)
}
