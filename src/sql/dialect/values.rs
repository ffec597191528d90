//! The values that a dialect is asked with, and answers with.

use crate::model::{LaneKey, NewRow, Walk};
use crate::sql::columns::Query;
use crate::sql::statement::{Sql, Value, sql};

/// The databases that read SQL alike.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    Sqlite,
    Postgres,
    Mysql,
}

impl Family {
    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::Sqlite => "SQLite",
            Self::Postgres => "PostgreSQL",
            Self::Mysql => "MySQL",
        }
    }
}

/// What a database's error means for us.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fault {
    Busy,
    Disconnected,
    /// The server takes no writes, as a standby does.
    ReadOnly,
    /// The user lacks a grant.
    Denied,
    /// A table, column or index of ours is not there.
    Missing,
    Full,
    /// A column cannot hold the value.
    Unstorable,
    Other,
}

/// What a `SELECT` does about locks. Those that it takes last until the transaction ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Locking {
    None,
    /// Locks its rows, and waits for those that others have locked.
    Wait,
    /// Locks its rows, and leaves out those that others have locked.
    Skip,
    /// As `Skip`, on one node of a cluster only. It is for rows that are then written, or only looked at.
    SkipLocally,
    /// As `Wait`, in the same way.
    WaitLocally,
}

/// A lock for the whole database, which ends with its holder. Every release has the same numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NamedLock {
    /// To add our own tables and columns.
    Install = 0,
    /// To apply or revert migrations.
    Migrate = 1,
    /// To run an async one.
    Async = 2,
    /// To build our own indexes.
    Index = 3,
}

impl NamedLock {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Install => "install",
            Self::Migrate => "migrate",
            Self::Async => "async",
            Self::Index => "index",
        }
    }
}

/// How a database holds a [`NamedLock`]. No query here waits for it.
pub(crate) enum LockHolder {
    /// The transaction of the work itself, which `acquire` and then `setup` begin.
    Transaction { acquire: Option<Query<'static, bool>>, setup: Option<&'static str> },
    /// A transaction on a second connection, in which `idle` follows `acquire`.
    SecondConnection { begin: &'static str, acquire: Query<'static, bool>, idle: &'static str },
    /// The connection itself.
    Connection { acquire: Query<'static, bool>, release: String },
    /// A file beside the one whose path this gives.
    File(Query<'static, String>),
}

/// A statement that makes a connection's settings suit us, and one that undoes it.
#[derive(Debug)]
pub(crate) struct Adjustment {
    pub apply: String,
    pub restore: String,
}

#[derive(Debug)]
pub(crate) struct Column {
    /// As it was asked for.
    pub table: String,
    pub name: String,
    /// Without its length.
    pub type_name: String,
    pub is_nullable: bool,
    /// Whether it gets a value when an insert gives it none.
    pub has_default: bool,
    pub max_chars: Option<i64>,
}

/// The expressions by which a dialect's index knows a row's lane.
#[derive(Debug, Clone, Copy)]
pub(crate) struct LaneColumns {
    pub name: &'static str,
    pub queue: &'static str,
    pub priority: &'static str,
    /// Stands for a value that was read from `name` or `queue`.
    pub text: &'static str,
    /// Whether the index takes a name with spaces at its end for the same.
    pub pads: bool,
}

impl LaneColumns {
    /// `key`, spelled in one way for all the rows that the index keeps together.
    pub(crate) fn as_indexed(self, mut key: LaneKey) -> LaneKey {
        while self.pads && key.name.ends_with(b" ") {
            key.name.pop();
        }
        if self.queue != "queue" {
            key.queue = Some(key.queue_name().to_vec());
        }
        key
    }

    /// The index's order after its first `fixed` columns. With those in it, SQLite would sort.
    pub(crate) fn order(self, fixed: usize) -> String {
        [self.name, self.queue, self.priority, "run_at", "id"][fixed..].join(", ")
    }

    pub(crate) fn name_is<'k>(self, test: &str, key: &'k LaneKey) -> Sql<'k> {
        sql!("{} {test} {}", self.name, self.text).bind(Value::Raw(&key.name))
    }

    /// The rows of the key's name whose queue is the key's, or with `is_later` comes after it.
    pub(crate) fn queue_is(self, is_later: bool, key: &LaneKey) -> Sql<'_> {
        let Self { queue, text, .. } = self;
        let sql = self.name_is("=", key).push(format!(" AND {queue} "));
        match (&key.queue, is_later) {
            (None, false) => sql.push("IS NULL"),
            (None, true) => sql.push("IS NOT NULL"),
            (Some(name), false) => sql.push(format!("= {text}")).bind(Value::Raw(name)),
            (Some(name), true) => sql.push(format!("> {text}")).bind(Value::Raw(name)),
        }
    }

    pub(crate) fn priority_is<'k>(self, test: &str, key: &'k LaneKey) -> Sql<'k> {
        self.queue_is(false, key)
            .push(format!(" AND {} {test} ?", self.priority))
            .bind(key.priority)
    }
}

/// What [`Dialect::scan_lanes`](super::Dialect::scan_lanes) reads.
pub(crate) struct LaneScan<'a> {
    pub walk: &'a Walk,
    /// Which rows count.
    pub condition: &'a str,
    pub min_priority: i32,
}

/// The columns of an insert. Those that few jobs use are left out where none does.
pub(crate) struct InsertColumns {
    pub names: String,
    pub has_extras: bool,
    pub has_links: bool,
}

pub(crate) fn insert_columns(rows: &[NewRow]) -> InsertColumns {
    let uses = |row: &NewRow| {
        row.unique.is_some()
            || row.limit_key.is_some()
            || row.batch.is_some()
            || row.tenant.is_some()
            || row.start_by.is_some()
    };
    let (has_extras, has_links) =
        (rows.iter().any(uses), rows.iter().any(|row| row.links.is_some()));
    let mut names =
        "name, handler, queue, metadata, priority, run_at, created_at, updated_at".to_owned();
    if has_extras {
        names += ", unique_key, limit_key, batch_id, fairness_key, waits_in, start_by";
    }
    if has_links {
        names += ", waits_for, sequence_key, has_job_node, held_run_at";
    }
    InsertColumns { names, has_extras, has_links }
}

/// What a claim reads of a row before it locks it.
pub(super) const LANE_ROW: &str =
    "waits_in, priority, run_at, id, name, queue, limit_key, fairness_key, unique_key";
