//! The rows that one worker takes.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::lane::Key;
use super::row::Row;
use super::sql::Sql;
use super::workers::LOCK_IS_OURS;
use super::{DEFAULT_QUEUE, Executor, Session};
use crate::{Result, pattern};

#[derive(Debug, Clone)]
#[cfg_attr(test, derive(Default))]
pub struct Scope {
    /// Sorted.
    pub(crate) names: Vec<String>,
    /// Names and prefixes. Empty for all.
    pub(crate) queues: Vec<String>,
    pub(crate) except_queues: Vec<String>,
    pub(crate) order: Order,
    /// The names whose limit keys it can work out.
    pub(crate) keyed_names: Vec<String>,
    /// The names that take a task, and no thread. Sorted.
    pub(crate) async_names: Vec<String>,
    /// Leaves the rows that have been rescued this often.
    pub(crate) rescues_below: Option<u32>,
    pub(crate) min_priority: Option<i32>,
    pub(crate) max_priority: Option<i32>,
    /// When the lock of a worker that has no heartbeat, such as Ruby's, may be taken.
    pub(crate) foreign_locks_expire: Duration,
    /// Just this row, due or not.
    pub(crate) only: Option<i64>,
}

/// How a worker's queues share it.
#[derive(Debug, Clone, Default)]
pub(crate) enum Order {
    #[default]
    Priority,
    /// In the order of this list. A queue has the place of the closest name or prefix.
    Strict(Vec<String>),
    /// Any other has a weight of 1.
    Weighted(BTreeMap<String, u32>),
}

impl Scope {
    pub(crate) fn runs_on(&self, name: &[u8]) -> Executor {
        match self.async_names.binary_search_by(|known| known.as_bytes().cmp(name)) {
            Ok(_) => Executor::Tasks,
            Err(_) => Executor::Threads,
        }
    }

    pub(super) fn can_key(&self, name: &[u8]) -> bool {
        self.keyed_names.iter().any(|keyed| keyed.as_bytes() == name)
    }

    /// Lanes that have the same turn are in one order, by priority.
    pub(super) fn turn<'k>(&self, lane: &'k Key) -> (usize, &'k [u8]) {
        match &self.order {
            Order::Priority => (0, b""),
            Order::Strict(queues) => {
                let closest = pattern::closest(queues.iter().zip(0..), lane.queue_name());
                (closest.map_or(usize::MAX, |(_, place)| place), b"")
            }
            Order::Weighted(_) => (0, lane.queue_name()),
        }
    }

    /// Whether the rows of two lanes go by their times alone.
    pub(super) fn are_level(&self, a: &Key, b: &Key) -> bool {
        a.priority == b.priority && self.turn(a) == self.turn(b)
    }

    pub(super) fn priorities(&self) -> RangeInclusive<i64> {
        self.min_priority.map_or(i64::MIN, i64::from)
            ..=self.max_priority.map_or(i64::MAX, i64::from)
    }
}

impl Session<'_> {
    /// How long until the row `id` is due, if this worker could then take it.
    pub(crate) fn due_in(&mut self, scope: &Scope, id: i64) -> Result<Option<Duration>> {
        let (jobs, now) = (self.jobs_by_id(), self.now());
        let sql = Sql::new(format!(
            "SELECT {}, {now}, run_at FROM {jobs} WHERE id = {id} AND ",
            self.queue()
        ));
        let mut row = self.query_one(&sql.append(&self.takeable(scope, "IN")))?;
        let queue = row.text().unwrap_or_default();
        if pattern::closest(&self.paused_queues()?, &queue).is_some() {
            return Ok(None);
        }
        Ok(row.time().zip(row.time()).map(|(now, due)| (due - now).to_std().unwrap_or_default()))
    }

    /// How many ready rows of this name the worker would take if it knew it, up to `most`.
    pub(crate) fn count_ready(&mut self, scope: &Scope, name: &str, most: u64) -> Result<u64> {
        let (jobs, column) = (self.jobs_by("lanes"), self.dialect().lane_columns().name);
        let sql = Sql::new(format!(
            "SELECT COUNT(*) FROM (SELECT 1 FROM {jobs} WHERE failed_at IS NULL AND {column} = ? \
             AND run_at <= {} AND ",
            self.now()
        ));
        let sql = sql.bind(name).append(&self.takeable(scope, "NOT IN"));
        Ok(self
            .read(&sql.push(format!(" LIMIT {most}) AS ready")))?
            .first_mut()
            .map_or(0, Row::count))
    }

    /// The rows that nobody holds, that wait at no gate, and that have not failed for good.
    pub(super) fn free(&self, scope: &Scope) -> String {
        let expired = self.ago(scope.foreign_locks_expire);
        let rescues = scope.rescues_below.map(|bound| format!(" AND rescues < {bound}"));
        format!(
            "failed_at IS NULL AND (locked_at IS NULL OR locked_at < {expired} AND NOT {LOCK_IS_OURS}) \
             AND waits_at IS NULL{}",
            rescues.unwrap_or_default()
        )
    }

    pub(super) fn ready_for<'s>(&self, scope: &'s Scope) -> Sql<'s> {
        self.takeable(scope, "IN").push(format!(" AND run_at <= {}", self.now()))
    }

    /// The free rows in `scope`, whenever they are due. It is in a form that no index serves, so
    /// that it cannot draw a planner away from the one that a statement is meant for.
    pub(super) fn takeable<'s>(&self, scope: &'s Scope, name_test: &str) -> Sql<'s> {
        let name = self.dialect().exact("name");
        let mut sql = Sql::new(format!("CASE WHEN {} AND {name} {name_test} ", self.free(scope)))
            .list(&scope.names);
        for (test, queues) in [(" AND ", &scope.queues), (" AND NOT ", &scope.except_queues)] {
            if !queues.is_empty() {
                let exact = |text: &str| self.dialect().exact(text);
                sql = sql.push(test).append(&in_queues("queue", queues, exact));
            }
        }
        for (test, bound) in [(">=", scope.min_priority), ("<=", scope.max_priority)] {
            if let Some(bound) = bound {
                sql = sql.push(format!(" AND priority {test} {bound}"));
            }
        }
        sql.push(" THEN 1 END IS NOT NULL")
    }
}

/// A condition that the queue in `column` is selected by one of `patterns`, of which there are some.
/// It does without `LIKE`, to which `%` and `_` are special, and on SQLite case is nothing.
pub(super) fn in_queues<'s>(
    column: &str,
    patterns: &'s [String],
    compared: impl Fn(&str) -> String,
) -> Sql<'s> {
    let queue = format!("COALESCE({column}, '{DEFAULT_QUEUE}')");
    let mut sql = Sql::new(format!("({} IN ", compared(&queue))).list(patterns);
    for prefix in patterns.iter().filter_map(|pattern| pattern::prefix(pattern)) {
        let start = format!("SUBSTR({queue}, 1, {})", prefix.chars().count());
        sql = sql.push(format!(" OR {} = ?", compared(&start))).bind(prefix);
    }
    sql.push(")")
}
