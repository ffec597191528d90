//! Counts the table in a bounded time. A small table is counted whole. Of a large one, the start of
//! each slice is, so that a few jobs beside millions are exact and only the millions are estimated.

use std::collections::HashMap;

use chrono::{DateTime, Utc};

use super::filter::failure_key;
use super::lane::Position;
use super::look::state;
use super::row::{Row, as_priority};
use super::slices::Slice;
use super::sql::Sql;
use super::{Session, State};
use crate::Result;

const SMALL_TABLE: usize = 50_000;
/// Shared among the slices.
const MOST_READ: usize = 100_000;
pub(super) const MOST_OF_A_SLICE: usize = 10_000;

/// Jobs that are alike.
#[derive(Debug)]
pub(crate) struct Group {
    pub name: Option<String>,
    pub queue: String,
    pub priority: i32,
    pub state: State,
    pub locked_by: Option<String>,
    /// The start of their last error.
    pub error: Option<String>,
    pub jobs: u64,
    pub first_id: i64,
    pub first_run_at: Option<DateTime<Utc>>,
    pub first_locked_at: Option<DateTime<Utc>>,
    pub last_change: Option<DateTime<Utc>>,
}

impl Group {
    pub(crate) fn failure_key(&self) -> String {
        failure_key(self.name.as_deref(), self.error.as_deref())
    }
}

#[derive(Debug)]
pub(crate) struct Census {
    pub now: DateTime<Utc>,
    /// The jobs that were read.
    pub groups: Vec<Group>,
    /// Where there are more than those: how many there may be in all.
    pub estimates: HashMap<(String, State), u64>,
}

impl Session<'_> {
    pub(crate) fn census(&mut self, is_exact: bool) -> Result<Census> {
        let (now, mut estimates) = (self.clock()?, HashMap::new());
        if is_exact || !self.reading(|session| session.has_more_rows_than(SMALL_TABLE))? {
            let groups = self.groups(&Sql::new(format!(" FROM {}", self.tables().jobs)))?;
            return Ok(Census { now, groups, estimates });
        }
        self.reading(|session| {
            let (slices, is_whole) = session.slices()?;
            let (mut groups, mut cut, mut left) = (Vec::new(), Vec::new(), MOST_READ);
            for (index, slice) in slices.iter().enumerate() {
                let share = if slice.lane().is_some() {
                    2 * left / (slices.len() - index)
                } else {
                    usize::MAX
                };
                let most = share.clamp(100, MOST_OF_A_SLICE);
                let mut own = session.groups(&session.first_of(slice, most))?;
                let read = own.iter().map(|group| group.jobs as usize).sum();
                left = left.saturating_sub(read);
                if read == most {
                    cut.push(slice);
                }
                groups.append(&mut own);
            }
            if !is_whole || !cut.is_empty() {
                let sampled =
                    session.estimate()?.into_iter().map(|(kind, jobs)| (kind, jobs as u64));
                estimates.extend(
                    groups
                        .iter()
                        .map(|group| ((group.queue.clone(), group.state), 0))
                        .chain(sampled),
                );
                // Running jobs are at the front of their lanes, and failed ones are in none.
                estimates.retain(|(queue, state), _| {
                    (!is_whole && *state != State::Failed)
                        || (*state != State::Running
                            && cut.iter().any(|slice| slice.may_hold(Some(queue), Some(*state))))
                });
            }
            Ok(Census { now, groups, estimates })
        })
    }

    fn groups(&mut self, rows: &Sql<'_>) -> Result<Vec<Group>> {
        let select = Sql::new(format!(
            "SELECT name, queue, priority, state, locked_by, error, COUNT(*), MIN(id), MIN(run_at), \
             MIN(locked_at), MAX(updated_at) FROM (SELECT name, {} AS queue, priority, {} AS state, locked_by, \
             {} AS error, id, run_at, locked_at, updated_at",
            self.queue(),
            self.state(),
            self.error_head()
        ));
        let select = select
            .append(rows)
            .push(") AS jobs GROUP BY name, queue, priority, state, locked_by, error");
        let group = |mut row: Row| Group {
            name: row.text(),
            queue: row.text().unwrap_or_default(),
            priority: row.priority(),
            state: state(&mut row),
            locked_by: row.text(),
            error: row.text(),
            jobs: row.count(),
            first_id: row.int(),
            first_run_at: row.time(),
            first_locked_at: row.time(),
            last_change: row.time(),
        };
        Ok(self.query(&select)?.into_iter().map(group).collect())
    }

    /// Up to `most` ready jobs that go before this place, in the lanes that `is_rival` picks by
    /// their name, queue and priority.
    pub(crate) fn count_ahead(
        &mut self,
        (priority, run_at, id): (i32, DateTime<Utc>, i64),
        most: usize,
        is_rival: impl Fn(&str, &str, i32) -> bool,
    ) -> Result<usize> {
        self.reading(|session| {
            let mut ahead = 0;
            for lane in session.lanes()?.0 {
                let (name, queue, theirs) = (
                    String::from_utf8_lossy(&lane.name),
                    String::from_utf8_lossy(lane.queue_name()),
                    as_priority(lane.priority),
                );
                if theirs > priority || ahead >= most || !is_rival(&name, &queue, theirs) {
                    continue;
                }
                let slice = Slice::Due(lane.clone());
                let select = Sql::new("SELECT run_at, id, locked_at")
                    .append(&session.first_of(&slice, most));
                for mut row in session.query(&select)? {
                    let place = Position { run_at: row.time().unwrap_or_default(), id: row.int() };
                    ahead += usize::from(
                        row.time().is_none()
                            && (theirs, place) < (priority, Position { run_at, id }),
                    );
                }
            }
            Ok(ahead.min(most))
        })
    }

    /// The transaction that has kept old rows from being cleared away for longest: what the server
    /// calls its connection, and its seconds.
    pub(crate) fn oldest_transaction(&mut self) -> Result<Option<(i64, u64)>> {
        let Some(select) = self.dialect().oldest_transaction() else { return Ok(None) };
        match self.query(&Sql::new(select)) {
            // It takes a privilege that the queue does not need.
            Err(crate::Error::Database(_)) => Ok(None),
            rows => Ok(rows?.pop().map(|mut row| (row.int(), row.count()))),
        }
    }
}
