//! What differs between the databases. A dialect holds syntax, never policy.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use super::lane::LaneColumns;
use super::migrating::Migrating;
use super::row::Row;
use super::settings::Adjustment;
use super::signal::Signal;
use super::sql::{Sql, commas};
use super::survey::{Head, Walk};
use super::{Held, NewRow, Session};
use crate::Result;

/// What a database's error means for us.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    Busy,
    #[cfg(any(feature = "postgres", feature = "mysql"))]
    Disconnected,
    /// The user lacks a grant.
    Denied,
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
        migrations!($folder: 1 "2026-12-21-000001_create_queue", 2 "2026-12-24-000002_extend_queue")
    };
    ($folder:literal: $($version:literal $name:literal),*) => {
        &[$($crate::store::dialect::Migration {
            version: $version,
            oldest_compatible: 1,
            sql: include_str!(concat!(
                env!("CARGO_MANIFEST_DIR"), "/migrations/", $folder, "/", $name, "/up.sql"
            )),
        }),*]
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

    /// Where the clock is this process's, and so moves within a statement: one reading of it, and
    /// that as an expression.
    fn own_clock(&self) -> Option<(DateTime<Utc>, String)> {
        None
    }

    /// `text`, in a form that compares byte for byte.
    fn exact(&self, text: &str) -> String {
        text.to_owned()
    }

    /// A condition that `id` is one of `ids`.
    fn id_in(&self, ids: &[i64]) -> String {
        self.among("id", ids)
    }

    /// A condition that `column` is one of `numbers`.
    fn among(&self, column: &str, numbers: &[i64]) -> String {
        format!("{column} IN ({})", commas(numbers))
    }

    /// A sum, as a 64-bit integer.
    fn sum(&self, of: &str) -> String {
        format!("CAST(SUM({of}) AS bigint)")
    }

    /// Ends an `INSERT` so that, where the `key` is taken, it adds to that row's `column`.
    fn or_add(&self, table: &str, key: &str, column: &str) -> String {
        format!(
            " ON CONFLICT ({key}) DO UPDATE SET {column} = {table}.{column} + excluded.{column}"
        )
    }

    /// Runs an `INSERT` of one row, and gives its id.
    fn insert_one(&self, session: &mut Session<'_>, insert: Sql<'_>) -> Result<i64> {
        Ok(session.query_one(&insert.push(" RETURNING id"))?.int())
    }

    /// Gives the job `id` the handler of `row`.
    fn replace_handler(&self, session: &mut Session<'_>, id: i64, row: &NewRow) -> Result<()> {
        session.set_handler(id, &row.handler)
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

    /// Begins a transaction that runs only our statements. `frozen_after` makes it a worker's: the
    /// server ends it when its client says nothing for that long, which frees its locks, and it
    /// fails as [`Fault::Busy`] rather than wait for a lock that another holds.
    fn begin_own(&self, frozen_after: Option<Duration>) -> String;

    /// Undoes what `frozen_after` left on the connection.
    fn after_own(&self) -> Option<&'static str> {
        None
    }

    /// Makes the rest of another's transaction reach rows through their indexes.
    fn prefer_indexes(&self) -> Option<&'static str> {
        None
    }

    /// A query that has a row if, by default, a transaction cannot write a row that has changed since
    /// it began.
    fn strict_snapshots(&self) -> Option<&'static str> {
        None
    }

    fn migrations(&self) -> &'static [Migration];

    /// Queries for the columns of the table `?`, with what a [`Column`](super::catalog::Column) has,
    /// and for the names of its indexes.
    fn catalog(&self) -> (&'static str, &'static str);

    /// Whether the catalog leaves out what the user has no grant on.
    fn hides_tables(&self) -> bool {
        false
    }

    fn has_schemas(&self) -> bool {
        false
    }

    /// A query for what is wrong with the table `?` as a whole, and whether that stops all work.
    fn table_flaws(&self) -> Option<&'static str> {
        None
    }

    /// What the connection's settings need before our statements can run. It must not go through
    /// the session's own statements, which wait for its answer.
    fn adjustment(&self, _session: &mut Session<'_>) -> Result<Option<Adjustment>> {
        Ok(None)
    }

    /// Refuses a server that lacks what our statements need.
    fn check_server(&self, _session: &mut Session<'_>) -> Result<()> {
        Ok(())
    }

    /// Statements that do as `create` does and let others write meanwhile, where it would not.
    fn build_online(&self, _index: &str, _create: &str) -> Option<[String; 2]> {
        None
    }

    /// Runs `change` while nobody else can, or gives `false` when someone else is at it. It waits
    /// only briefly for a table, since all who come later wait behind it.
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

    /// What the index `delayed_jobs_lanes` begins with.
    fn lane_columns(&self) -> LaneColumns;

    /// A condition that a row is at or after this place in its lane.
    fn onward(&self, run_at: DateTime<Utc>, id: i64) -> Sql<'static> {
        Sql::new(format!("run_at >= ? AND (run_at > ? OR run_at = ? AND id >= {id})"))
            .bind(run_at)
            .bind(run_at)
            .bind(run_at)
    }

    /// The preamble's row, and the first row of each lane in the index's order. It may leave out
    /// what the scope does not take.
    fn walk(&self, session: &mut Session<'_>, walk: &Walk<'_>) -> Result<(Row, Vec<Head>)>;

    /// Whether even a read needs [`begin_own`](Self::begin_own) to get the right plan.
    fn plans_by_transaction(&self) -> bool {
        false
    }

    /// What goes around `FROM ...` to make an `UPDATE` of the rows that it finds, where an
    /// `UPDATE` can return them.
    fn among_selected(&self) -> Option<[&'static str; 2]>;

    /// A column by which a row is found faster than by its id, for as long as it is not written.
    fn address(&self) -> Option<&'static str> {
        None
    }

    /// Deletes those of `rows` that are still at their addresses and that `worker` holds.
    fn delete_at(&self, _session: &mut Session<'_>, _worker: &str, _rows: &[Held]) -> Result<u64> {
        Ok(0)
    }

    /// How long a worker that writes without a break must now leave the database to others.
    fn give_way(&self) -> Option<Duration> {
        None
    }

    /// A query for the connection and the seconds of the oldest transaction that holds back cleanup.
    fn oldest_transaction(&self) -> Option<&'static str> {
        None
    }

    /// The function that finds one text in another, and gives 0 where it is not there.
    fn find_text(&self) -> &'static str {
        "INSTR"
    }

    fn migrating(&self) -> &'static dyn Migrating;

    fn signal(&self) -> &'static dyn Signal;
}
