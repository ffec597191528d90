//! Claims from several lanes of one priority, in their common order: it reads the start of each
//! without locking, merges them, and locks the first rows by id.

use super::claim::{Claimed, Demand};
use super::lane::{Lane, Position};
use super::row::Row;
use super::sql::Sql;
use super::{Scope, Session};
use crate::Result;

/// Within SQLite's limit on the parts of a `UNION`.
const MAX_LANES: usize = 200;

/// Reading fewer rows of a lane than this saves nothing.
const MIN_SHARE: usize = 32;

const LONGEST_STRIDE: usize = 512;

impl Session<'_> {
    /// The rows, and whether it stopped short because other workers are at the same ones.
    pub(super) fn lock_merged(
        &mut self,
        demand: Demand<'_>,
        mut lanes: Vec<&mut Lane>,
    ) -> Result<(Vec<Claimed>, bool)> {
        let update = self.locking(demand.worker);
        let condition = self.ready_for(demand.scope);
        let (mut rows, mut stride) = (Vec::new(), 0);
        while rows.len() < demand.limit && !lanes.is_empty() {
            let wanted = demand.limit - rows.len();
            let mut ids = self.take_first(demand.scope, &mut lanes, wanted.max(stride))?;
            let (offered, before) = (ids.len(), rows.len());
            if !self.are_being_claimed(&ids, &condition)? {
                if offered > wanted {
                    let free: Vec<i64> =
                        self.hold("id", &ids, &condition, true)?.iter_mut().map(Row::int).collect();
                    ids.retain(|id| free.contains(id));
                    ids.truncate(wanted);
                }
                rows.append(&mut self.lock_ids(&update, &ids, &condition)?);
            }
            // A small claim must get past others' large ones, in few steps.
            stride = if rows.is_empty() { (offered * 2).min(LONGEST_STRIDE) } else { 0 };
            // It goes on behind the rows that others have won, but does not race them for a few more.
            if (demand.minds_others || !rows.is_empty()) && rows.len() - before < offered {
                return Ok((rows, true));
            }
        }
        Ok((rows, false))
    }

    /// About the first `limit` rows of these lanes, in order. It moves none of them.
    pub(super) fn first_positions(
        &mut self,
        scope: &Scope,
        lanes: &[&mut Lane],
        limit: usize,
    ) -> Result<Vec<Position>> {
        let share = (limit * 2 / lanes.len().max(1)).max(MIN_SHARE).min(limit);
        let mut first = Vec::new();
        for part in lanes.chunks(MAX_LANES) {
            first.append(&mut self.read_starts(scope, part, share)?.concat());
        }
        first.sort_unstable();
        Ok(first)
    }

    /// Tries two of many rows, which is much cheaper than losing every one.
    fn are_being_claimed(&mut self, ids: &[i64], condition: &Sql<'_>) -> Result<bool> {
        if ids.len() <= MIN_SHARE * 2 {
            return Ok(false);
        }
        Ok(self.hold("id", &[ids[0], ids[ids.len() / 2]], condition, true)?.is_empty())
    }

    /// Up to `limit` ids, before which no lane has a row. The lanes move past them, and those that
    /// have run out are removed.
    fn take_first(
        &mut self,
        scope: &Scope,
        lanes: &mut Vec<&mut Lane>,
        limit: usize,
    ) -> Result<Vec<i64>> {
        lanes.sort_by_key(|lane| lane.from);
        // A lane with no known place may have the first row.
        let unplaced = lanes.partition_point(|lane| lane.from.is_none());
        let read = lanes.len().min(limit.saturating_add(unplaced)).min(MAX_LANES);
        let share = (limit * 2 / read).max(MIN_SHARE).min(limit);
        let starts = self.read_starts(scope, &lanes[..read], share)?;

        let unread = starts.iter().filter_map(|start| start.get(share - 1).copied());
        let bound = unread.chain(lanes.get(read).and_then(|lane| lane.from)).min();
        let mut first: Vec<Position> = starts.concat();
        first.retain(|position| bound.is_none_or(|bound| *position <= bound));
        first.sort_unstable();
        first.truncate(limit);

        let mut starts = starts.into_iter();
        lanes.retain_mut(|lane| {
            let Some(start) = starts.next() else { return true };
            let (taken, rest) =
                start.split_at(start.partition_point(|row| Some(row) <= first.last()));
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
        &mut self,
        scope: &Scope,
        lanes: &[&mut Lane],
        share: usize,
    ) -> Result<Vec<Vec<Position>>> {
        let (jobs, free) = (self.jobs_by("lanes"), self.free(scope));
        let mut union = Sql::default();
        for (index, lane) in lanes.iter().enumerate() {
            let joint = if index == 0 { "" } else { " UNION ALL " };
            union = union
                .push(format!("{joint}SELECT {index}, run_at, id FROM "))
                .push(format!("(SELECT run_at, id FROM {jobs} WHERE {free} AND "))
                .append(&self.due_in_lane(lane))
                .push(format!(" ORDER BY run_at, id LIMIT {share}) AS lane"));
        }
        let mut starts = vec![Vec::new(); lanes.len()];
        for mut row in self.query(&union)? {
            let (lane, run_at): (usize, _) = (row.count(), row.time().unwrap_or_default());
            starts[lane].push(Position { run_at, id: row.int() });
        }
        starts.iter_mut().for_each(|start| start.sort_unstable());
        Ok(starts)
    }
}
