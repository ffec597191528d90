//! Starts again from the front: finds the lanes that have work, and puts them in order.

use std::collections::HashMap;
use std::mem;
use std::sync::Arc;
use std::time::Instant;

use super::cursors::{Lane, LaneCursors};
use super::order::rank;
use super::source::Source;
use crate::model::{Executor, LaneHead, MAX_PRIORITIES, Scope, lossy};
use crate::store::ready;
use crate::{Result, pattern, time};

/// Renews `cursors`. False when the worker has no row: it was given up for dead.
pub(super) fn rescan(
    db: &mut impl Source,
    worker: &str,
    scope: &Scope,
    cursors: &mut LaneCursors,
) -> Result<bool> {
    let asked = Instant::now();
    let ready::Scan { now, is_registered, has_unnamed, has_rules, heads } =
        db.scan_lanes(worker, scope)?;
    if !is_registered {
        return Ok(false);
    }

    let unknown = heads.iter().filter(|head| !scope.knows(&head.key));
    let mut unknown_names: Vec<_> = unknown.map(|head| lossy(head.key.name.clone())).collect();
    unknown_names.dedup();
    let (due, later): (Vec<_>, Vec<_>) =
        heads.into_iter().filter(|head| scope.takes(head)).partition(|head| head.is_due(now));
    let mut lanes = renewed(due, mem::take(&mut cursors.lanes));
    if has_rules && !lanes.is_empty() {
        apply_rules(db, &mut lanes)?;
    }
    let (mut lanes, mut of_tasks): (Vec<_>, Vec<_>) =
        lanes.into_iter().partition(|lane| scope.runs_on(&lane.key.name) == Executor::Threads);
    let mut is_partial = false;
    for lanes in [&mut lanes, &mut of_tasks] {
        is_partial |= cut_short(scope, lanes);
        lanes.sort_by(|a, b| {
            (rank(&scope.order, &a.key), a.key.priority)
                .cmp(&(rank(&scope.order, &b.key), b.key.priority))
        });
    }
    lanes.append(&mut of_tasks);

    let wait = later.iter().filter_map(|head| (head.run_at? - now).to_std().ok()).min();
    *cursors = LaneCursors {
        lanes,
        shares: mem::take(&mut cursors.shares),
        met_held_row: cursors.met_held_row,
        clock: Some((now, asked)),
        next_due: wait.map(time::deadline),
        is_partial,
        has_unnamed,
        unknown_names,
        took: asked.elapsed(),
        ..LaneCursors::default()
    };
    Ok(true)
}

fn apply_rules(db: &mut impl Source, lanes: &mut Vec<Lane>) -> Result<()> {
    let (paused, limits) = (db.paused_queues()?, db.limits()?);
    lanes.retain(|lane| pattern::closest(&paused, lane.key.queue_name()).is_none());
    for lane in lanes {
        lane.rule = limits.get(&*String::from_utf8_lossy(&lane.key.name)).cloned().map(Arc::new);
    }
    Ok(())
}

/// The lanes of `due`, and those in use, which are likely to have more before the next scan.
fn renewed(due: Vec<LaneHead>, old: Vec<Lane>) -> Vec<Lane> {
    let lane = |head: LaneHead| {
        let (has_yielded, rule, backlog) = Default::default();
        Lane { key: head.key, from: head.position, was_due: true, has_yielded, rule, backlog }
    };
    let mut lanes: Vec<Lane> = due.into_iter().map(lane).collect();
    for old in old.into_iter().filter(|old| old.has_yielded || old.rule.is_some()) {
        match lanes.iter_mut().find(|new| new.key == old.key) {
            Some(new) => new.backlog = old.backlog,
            None if old.has_yielded => {
                lanes.push(Lane { was_due: false, has_yielded: false, rule: None, ..old })
            }
            None => {}
        }
    }
    lanes
}

/// Where the scan stopped short in a queue, drops the lanes that would go before what it missed.
/// A limited lane may have nothing to give, and so holds up no other.
fn cut_short(scope: &Scope, lanes: &mut Vec<Lane>) -> bool {
    let (mut lasts, mut is_partial) = (HashMap::new(), false);
    for queue in lanes.chunk_by(|a, b| a.key.shares_queue_with(&b.key)) {
        let Some(last) = queue.get(MAX_PRIORITIES - 1).filter(|last| last.was_due) else {
            continue;
        };
        is_partial = true;
        if last.rule.is_none() {
            let (place, queue) = rank(&scope.order, &last.key);
            let least = lasts.entry((place, queue.to_vec())).or_insert(i64::MAX);
            *least = last.key.priority.min(*least);
        }
    }
    lanes.retain(|lane| {
        let (place, queue) = rank(&scope.order, &lane.key);
        lasts.iter().all(|((cut_place, cut_queue), last)| {
            cut_queue != queue || (place, lane.key.priority) <= (*cut_place, *last)
        })
    });
    is_partial
}
