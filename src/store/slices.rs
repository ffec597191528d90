//! The parts of the table that an index can reach, so that a look at them can have a bound.

use super::lane::Key;
use super::sql::Sql;
use super::{Session, State};
use crate::Result;

/// Past this many, the other lanes are only sampled.
const MOST_LANES: usize = 200;

pub(super) enum Slice {
    Due(Key),
    Later(Key),
    Unnamed,
    Failed,
}

impl Slice {
    pub(super) fn lane(&self) -> Option<&Key> {
        if let Self::Due(lane) | Self::Later(lane) = self { Some(lane) } else { None }
    }

    pub(super) fn may_hold(&self, queue: Option<&str>, state: Option<State>) -> bool {
        let is_in_queue = self
            .lane()
            .zip(queue)
            .is_none_or(|(lane, queue)| lane.queue_name() == queue.as_bytes());
        is_in_queue
            && state.is_none_or(|state| match self {
                Self::Due(_) => matches!(state, State::Ready | State::Running),
                Self::Later(_) => matches!(state, State::Scheduled | State::Retrying),
                Self::Unnamed => state != State::Failed,
                Self::Failed => state == State::Failed,
            })
    }
}

impl Session<'_> {
    /// Reads that must take their indexes, and that hold up no writer.
    pub(super) fn reading<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.dialect().plans_by_transaction() { self.transaction(work) } else { work(self) }
    }

    /// With whether they are all that there are.
    pub(super) fn slices(&mut self) -> Result<(Vec<Slice>, bool)> {
        let (lanes, is_whole) = self.lanes()?;
        let of_lanes =
            lanes.into_iter().flat_map(|lane| [Slice::Due(lane.clone()), Slice::Later(lane)]);
        Ok((of_lanes.chain([Slice::Unnamed, Slice::Failed]).collect(), is_whole))
    }

    pub(super) fn lanes(&mut self) -> Result<(Vec<Key>, bool)> {
        let (columns, jobs, mut lanes) =
            (self.dialect().lane_columns(), self.jobs_by("lanes"), Vec::new());
        while lanes.len() < MOST_LANES {
            let ranges = match lanes.last() {
                None => vec![(0, Sql::new(format!("{} >= ''", columns.name)))],
                Some(key) => vec![
                    (2, columns.priority_is(">", key)),
                    (1, columns.queue_is(true, key)),
                    (0, columns.name_is(">", key)),
                ],
            };
            let mut next = None;
            for (fixed, range) in ranges {
                let select = Sql::new(format!(
                    "SELECT {} FROM {jobs} WHERE failed_at IS NULL AND priority IS NOT NULL AND ",
                    columns.list()
                ));
                next = Key::read(
                    &mut self.query_one(
                        &select
                            .append(&range)
                            .push(format!(" ORDER BY {} LIMIT 1", columns.order(fixed))),
                    )?,
                );
                if next.is_some() {
                    break;
                }
            }
            let Some(next) = next else { return Ok((lanes, true)) };
            lanes.push(next);
        }
        Ok((lanes, false))
    }

    /// ` FROM ...` for its first rows: the next to run, or the latest to fail.
    pub(super) fn first_of<'s>(&self, slice: &'s Slice, most: usize) -> Sql<'s> {
        let (live, now) =
            (format!(" FROM {} WHERE failed_at IS NULL AND ", self.jobs_by("lanes")), self.now());
        let in_lane = |lane, test: &str| {
            Sql::new(&live)
                .append(&self.in_lane(lane, None))
                .push(format!(" AND run_at {test} {now} ORDER BY run_at, id"))
        };
        let rows = match slice {
            Slice::Due(lane) => in_lane(lane, "<="),
            Slice::Later(lane) => in_lane(lane, ">"),
            Slice::Unnamed => {
                Sql::new(format!("{live}{} IS NULL", self.dialect().lane_columns().name))
            }
            Slice::Failed => Sql::new(format!(
                " FROM {} WHERE failed_at IS NOT NULL ORDER BY failed_at DESC",
                self.tables().jobs
            )),
        };
        rows.push(format!(" LIMIT {most}"))
    }

    /// Whether the table has more than this many rows.
    pub(super) fn has_more_rows_than(&mut self, rows: usize) -> Result<bool> {
        let select =
            format!("SELECT id FROM {} ORDER BY id LIMIT 1 OFFSET {rows}", self.jobs_by_id());
        Ok(!self.query(&Sql::new(select))?.is_empty())
    }
}
