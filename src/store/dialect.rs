//! What differs between the databases. A dialect holds syntax, never policy.

use std::time::Duration;

use chrono::TimeDelta;
use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use super::claim::Lock;
use super::migrating::Migrating;
use super::row::Row;
use super::signal::Signal;
use super::sql::commas;
use super::{NewRow, Session};
use crate::Result;

/// What a database's error means for us.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    Busy,
    #[cfg(any(feature = "postgres", feature = "mysql"))]
    Disconnected,
    /// A table, column or index of ours is not there.
    Missing,
    Full,
    /// A column cannot hold the value.
    Unstorable,
    Other,
}

#[derive(Debug)]
pub struct Migration {
    pub version: i64,
    /// The oldest schema version whose programs can still work after this migration.
    pub oldest_compatible: i64,
    pub sql: &'static str,
}

/// The migrations under `migrations/$folder`, oldest first.
macro_rules! migrations {
    ($folder:literal) => {
        &[$crate::store::dialect::Migration {
            version: 1,
            oldest_compatible: 1,
            sql: include_str!(concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/migrations/",
                $folder,
                "/2026-12-21-000001_create_queue/up.sql"
            )),
        }]
    };
}
pub(super) use migrations;

pub trait Dialect: Sync {
    fn name(&self) -> &'static str;

    fn is_remote(&self) -> bool {
        true
    }

    fn fault(&self, kind: DatabaseErrorKind, error: &dyn DatabaseErrorInformation) -> Fault;

    /// An expression for the database's time in UTC, plus `offset`.
    fn now_plus(&self, offset: TimeDelta) -> String;

    /// `text`, in a form that compares byte for byte.
    fn exact(&self, text: &str) -> String {
        text.to_owned()
    }

    /// A condition that `id` is one of `ids`.
    fn id_in(&self, ids: &[i64]) -> String {
        format!("id IN ({})", commas(ids))
    }

    /// The most ids to name in one statement.
    fn max_ids(&self) -> usize {
        5_000
    }

    /// `table`, to be reached through `index`, where the planner needs telling.
    fn through(&self, table: &str, _index: &str) -> String {
        table.to_owned()
    }

    /// The start of a `DELETE` by id.
    fn delete_from(&self, table: &str) -> String {
        format!("DELETE FROM {table}")
    }

    /// Ends a `SELECT` that locks its rows, waiting for others' locks or passing them by.
    fn for_update(&self, skip_locked: bool) -> &'static str {
        if skip_locked { " FOR UPDATE SKIP LOCKED" } else { " FOR UPDATE" }
    }

    /// Begins a transaction that will write.
    fn begin(&self) -> &'static str {
        "BEGIN"
    }

    /// Begins a transaction that runs only our statements. With `frozen_after`, the server ends
    /// it when its client says nothing for that long, which frees its locks.
    fn begin_own(&self, frozen_after: Option<Duration>) -> String;

    /// Undoes what `frozen_after` left on the connection.
    fn after_own(&self) -> Option<&'static str> {
        None
    }

    fn migrations(&self) -> &'static [Migration];

    /// Queries for the names of the columns, and of the indexes, of the table `?`.
    fn catalog(&self) -> (&'static str, &'static str);

    /// Runs `change` while nobody else can, or gives `false` when someone else is at it.
    fn try_change_schema(
        &self,
        session: &mut Session<'_>,
        change: &mut dyn FnMut(&mut Session<'_>) -> Result<()>,
    ) -> Result<bool>;

    /// The most rows for one call of [`insert`](Self::insert).
    fn max_insert_rows(&self) -> usize {
        1_000
    }

    /// Inserts all of `rows` or none, wakes the workers, and gives the ids in order.
    fn insert(&self, session: &mut Session<'_>, rows: &[NewRow]) -> Result<Vec<i64>>;

    /// Locks rows, inside a transaction, and gives them in any order.
    fn lock(&self, session: &mut Session<'_>, lock: &Lock<'_>) -> Result<Vec<Row>>;

    fn migrating(&self) -> &'static dyn Migrating;

    fn signal(&self) -> &'static dyn Signal;
}
