//! A lane is the rows of one name, queue and priority. The index keeps each lane together and in
//! order, so a claim reads nothing of the lanes that have no work for it.

use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::limits::{Backlog, Rule};
use super::row::Row;
use super::sql::{Sql, Value};
use super::{DEFAULT_QUEUE, Session};

/// The expressions by which a dialect's index knows a row's lane.
#[derive(Debug, Clone, Copy)]
pub struct LaneColumns {
    pub(super) name: &'static str,
    pub(super) queue: &'static str,
    pub(super) priority: &'static str,
    /// Stands for a value that was read from `name` or `queue`.
    pub(super) text: &'static str,
    /// Whether the index takes a name with spaces at its end for the same.
    #[cfg(any(feature = "sqlite", feature = "mysql"))]
    pub(super) pads: bool,
}

/// As the table has it, which need not be UTF-8.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Key {
    pub name: Vec<u8>,
    pub queue: Option<Vec<u8>>,
    pub priority: i64,
}

/// A place in a lane's order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    pub run_at: DateTime<Utc>,
    pub id: i64,
}

#[derive(Debug, Clone)]
pub(super) struct Lane {
    pub key: Key,
    /// Where to resume. What is before it was taken or gone when it was passed.
    pub from: Option<Position>,
    /// Whether the latest survey saw a row of it that is due.
    pub was_due: bool,
    /// Whether a claim has got rows from it since.
    pub has_yielded: bool,
    /// The limit on its name.
    pub rule: Option<Arc<Rule>>,
    pub backlog: Backlog,
}

impl Position {
    pub(super) fn next(self) -> Self {
        Self { id: self.id.saturating_add(1), ..self }
    }
}

impl Key {
    pub(super) fn read(row: &mut Row) -> Option<Self> {
        Some(Self { name: row.bytes()?, queue: row.bytes(), priority: row.int() })
    }

    pub(super) fn queue_name(&self) -> &[u8] {
        self.queue.as_deref().unwrap_or(DEFAULT_QUEUE.as_bytes())
    }

    pub(super) fn shares_queue_with(&self, other: &Self) -> bool {
        self.name == other.name && self.queue == other.queue
    }
}

impl LaneColumns {
    pub(super) fn list(self) -> String {
        format!("{}, {}, {}", self.name, self.queue, self.priority)
    }

    /// The index's order after its first `fixed` columns. With those in it, SQLite would sort.
    pub(super) fn order(self, fixed: usize) -> String {
        [self.name, self.queue, self.priority, "run_at", "id"][fixed..].join(", ")
    }

    pub(super) fn name_is<'k>(self, test: &str, key: &'k Key) -> Sql<'k> {
        Sql::new(format!("{} {test} {}", self.name, self.text)).bind(Value::Raw(&key.name))
    }

    /// The rows of the key's name whose queue is the key's, or with `is_later` comes after it.
    pub(super) fn queue_is(self, is_later: bool, key: &Key) -> Sql<'_> {
        let Self { queue, text, .. } = self;
        let sql = self.name_is("=", key).push(format!(" AND {queue} "));
        match (&key.queue, is_later) {
            (None, false) => sql.push("IS NULL"),
            (None, true) => sql.push("IS NOT NULL"),
            (Some(name), false) => sql.push(format!("= {text}")).bind(Value::Raw(name)),
            (Some(name), true) => sql.push(format!("> {text}")).bind(Value::Raw(name)),
        }
    }

    pub(super) fn priority_is<'k>(self, test: &str, key: &'k Key) -> Sql<'k> {
        self.queue_is(false, key)
            .push(format!(" AND {} {test} ?", self.priority))
            .bind(key.priority)
    }
}

impl Session<'_> {
    /// The lane's rows that are due, from where it was left.
    pub(super) fn due_in_lane<'l>(&self, lane: &'l Lane) -> Sql<'l> {
        self.in_lane(&lane.key, lane.from).push(format!(" AND run_at <= {}", self.now()))
    }

    pub(super) fn in_lane<'k>(&self, key: &'k Key, from: Option<Position>) -> Sql<'k> {
        let sql = self.dialect().lane_columns().priority_is("=", key);
        match from {
            Some(Position { run_at, id }) => {
                sql.push(" AND ").append(&self.dialect().onward(run_at, id))
            }
            None => sql,
        }
    }
}
