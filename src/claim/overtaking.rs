//! Tells a worker that another drains its jobs as fast as the database hands them out.
//!
//! A second claimer there adds only cost: it has to pass each row that the first has taken, and on
//! PostgreSQL it holds up their deletion as it does. So after a full claim a worker notes a row far
//! ahead, and gives way if that row is taken by its next claim, or if it meets rows being claimed.
//! It does so only until the row that was then the last is taken.

use rand::seq::IndexedRandom;

use super::cursors::{Lane, LaneCursors, Marker};
use super::order::{are_level, takes_turns};
use super::source::Source;
use crate::Result;
use crate::model::Scope;

/// How many rows ahead a marker is, over all the lanes that come first.
pub(super) const DISTANCE: usize = 1_000;

/// The lanes that the next claim would take from first.
fn foremost<'l>(scope: &Scope, lanes: &'l [Lane]) -> Vec<&'l Lane> {
    let mut due = lanes.iter().filter(|lane| lane.was_due).peekable();
    let Some(first) = due.peek().copied() else { return Vec::new() };
    let takes_all = takes_turns(&scope.order);
    due.filter(|lane| takes_all || are_level(&scope.order, &lane.key, &first.key)).collect()
}

/// The lane is picked at random, so that a shared one cannot hold up the rest for long.
pub(super) fn place_marker(
    db: &mut impl Source,
    scope: &Scope,
    lanes: &[Lane],
) -> Result<Option<Marker>> {
    let lanes = foremost(scope, lanes);
    let Some(lane) = lanes.choose(&mut rand::rng()).filter(|lane| lane.rule.is_none()) else {
        return Ok(None);
    };
    let id = db.row_at(scope, lane.rest(), Some(DISTANCE / lanes.len()))?;
    Ok(id.map(|id| Marker { key: lane.key.clone(), id }))
}

/// Whether others have got past the marker, in a lane that still comes first.
pub(super) fn is_passed(
    db: &mut impl Source,
    marker: &Marker,
    scope: &Scope,
    lanes: &[Lane],
) -> Result<bool> {
    if !foremost(scope, lanes).iter().any(|lane| lane.key == marker.key) {
        return Ok(false);
    }
    db.is_taken(scope, marker.id)
}

/// Notes that others are ahead, and where their backlog ends if it reaches the new marker.
pub(super) fn give_way(
    db: &mut impl Source,
    scope: &Scope,
    cursors: &mut LaneCursors,
) -> Result<()> {
    cursors.is_overtaken = true;
    let key = cursors.marker.as_ref().map(|marker| &marker.key);
    let Some(lane) = cursors.lanes.iter().find(|lane| Some(&lane.key) == key) else {
        return Ok(());
    };
    cursors.backlog_end = db.row_at(scope, lane.rest(), None)?;
    Ok(())
}
