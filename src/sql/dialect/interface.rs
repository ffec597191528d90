//! What a database's dialect has to say. The defaults are the standard's syntax, or "it has none".

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use super::migrations::SchemaMigration;
use super::values::{
    Adjustment, Column, Family, Fault, LaneColumns, LaneScan, LockHolder, Locking, NamedLock,
};
use crate::Result;
use crate::model::{LanePage, NewRow, RowLock};
use crate::sql::columns::Query;
use crate::sql::row::Cell;
use crate::sql::statement::{Sql, Value, commas};

/// What does not depend on a statement.
pub(crate) struct Facts {
    pub name: &'static str,
    pub family: Family,
    pub migrations: &'static [SchemaMigration],
    /// What the index `delayed_jobs_lanes` begins with.
    pub lane_columns: LaneColumns,
    /// Whether it is a server. A file has one lock for all of its rows, and no connection to lose.
    pub is_remote: bool,
    /// The most ids to name in one statement.
    pub max_ids: usize,
    /// The most jobs for one `INSERT`.
    pub max_insert_rows: usize,
    /// The function that finds one text in another, and gives 0 where it is not there.
    pub find_text: &'static str,
    /// Begins a transaction that will write.
    pub begin: &'static str,
    /// Undoes what a worker's [`begin_own`](Dialect::begin_own) left on the connection.
    pub after_own: Option<&'static str>,
    /// Makes the rest of another's transaction reach rows through their indexes.
    pub prefer_indexes: Option<&'static str>,
    /// Whether even a read needs [`begin_own`](Dialect::begin_own) to get the right plan.
    pub plans_by_transaction: bool,
    /// Whether the planner reads several ranges of an index in order, when they are joined by `OR`.
    pub joins_ranges: bool,
    /// What goes before a worker's statement to make it wait for a lock, for a tenth of a second.
    pub brief_wait: &'static str,
    /// Words of the error with which that wait runs out, where that is not a [`Fault::Busy`].
    pub brief_wait_error: Option<&'static str>,
    /// Stands for a value, in a form that lets a prepared statement keep one plan for every value.
    pub unseen_value: &'static str,
    /// What goes before a query in parentheses, to make it a part of a `UNION`.
    pub union_part: &'static str,
    /// What goes around `FROM ...` to make an `UPDATE` of the rows that it finds, where an
    /// `UPDATE` can return them.
    pub among_selected: Option<[&'static str; 2]>,
    /// A column by which a row is found faster than by its id, for as long as it is not written.
    pub address: Option<&'static str>,
    /// The time, as it goes on during a statement.
    pub running_clock: Option<&'static str>,
    /// Whether the application's transaction, by default, locks the gap in which a missing row would be.
    pub locks_gaps: bool,
    /// What goes after a number in an `INSERT` of many rows, for [`inserted_ids`](Dialect::inserted_ids).
    pub note_id_step: &'static str,
    /// Whether the catalog leaves out what the user has no grant on.
    pub hides_tables: bool,
    /// Scripts that make DDL wait only briefly for its table, and that undo this, where the
    /// [`lock_holder`](Dialect::lock_holder) does not.
    pub brief_ddl_waits: Option<[&'static str; 2]>,
}

impl Facts {
    /// With the usual values for the rest.
    pub(super) const fn of(
        family: Family,
        migrations: &'static [SchemaMigration],
        lane_columns: LaneColumns,
    ) -> Self {
        Self {
            name: family.name(),
            family,
            migrations,
            lane_columns,
            is_remote: true,
            max_ids: 5_000,
            max_insert_rows: 1_000,
            find_text: "INSTR",
            begin: "BEGIN",
            after_own: None,
            prefer_indexes: None,
            plans_by_transaction: false,
            joins_ranges: false,
            brief_wait: "",
            brief_wait_error: None,
            unseen_value: "?",
            union_part: "",
            among_selected: None,
            address: None,
            running_clock: None,
            locks_gaps: false,
            note_id_step: "",
            hides_tables: false,
            brief_ddl_waits: None,
        }
    }
}

pub(crate) trait Dialect: Sync {
    fn facts(&self) -> &'static Facts;

    /// What an error with this SQLSTATE and this message means.
    fn fault(&self, state: Option<&str>, message: &str) -> Fault;

    // Expressions.

    /// `text`, in a form that compares byte for byte.
    fn exact(&self, text: &str) -> String {
        text.to_owned()
    }

    /// A condition that `column` is one of `numbers`.
    fn among(&self, column: &str, numbers: &[i64]) -> String {
        format!("{column} IN ({})", commas(numbers))
    }

    /// The same, where the statement's text can be the same for any ids.
    fn among_bound(&self, _column: &str, _ids: &[i64]) -> Option<Sql<'static>> {
        None
    }

    /// A time as text that [`Cell::time`] reads. A plan reads its times so, since the application's
    /// driver gives only text and integers.
    fn time_as_text(&self, time: &str) -> String {
        time.to_owned()
    }

    /// A sum, as a 64-bit integer.
    fn sum(&self, of: &str) -> String {
        format!("CAST(SUM({of}) AS bigint)")
    }

    /// Where the clock is this process's, and so moves within a statement: one reading of it, and
    /// that as an expression.
    fn own_clock(&self) -> Option<(DateTime<Utc>, String)> {
        None
    }

    /// An expression for the database's time in UTC, plus `offset`.
    fn now_plus(&self, offset: TimeDelta) -> String;

    /// An expression that wakes the workers that listen on `channel`, when the transaction commits.
    fn notify(&self, _channel: &str) -> Option<String> {
        None
    }

    // Statements.

    /// `table`, to be reached through `index`, where the planner needs telling.
    fn through(&self, table: &str, _index: &str) -> String {
        table.to_owned()
    }

    /// The start of a `DELETE` by id.
    fn delete_from(&self, table: &str) -> String {
        format!("DELETE FROM {table}")
    }

    /// Ends an `INSERT` so that, where the `key` is taken, it adds to that row's `columns`.
    fn or_add(&self, table: &str, key: &str, columns: &str) -> String {
        let add = |column| format!("{column} = {table}.{column} + excluded.{column}");
        let sums = Vec::from_iter(columns.split(", ").map(add)).join(", ");
        format!(" ON CONFLICT ({key}) DO UPDATE SET {sums}")
    }

    /// Ends a `SELECT`.
    fn locking(&self, locking: Locking) -> &'static str {
        match locking {
            Locking::None => "",
            Locking::Wait | Locking::WaitLocally => " FOR UPDATE",
            Locking::Skip | Locking::SkipLocally => " FOR UPDATE SKIP LOCKED",
        }
    }

    /// An `INSERT` of many jobs, where one is faster than a list of `VALUES`.
    fn insert_many<'r>(&self, _jobs: &str, _rows: &'r [NewRow]) -> Option<Sql<'r>> {
        None
    }

    /// `SELECT ...` for rows that begin with these columns, where that is faster than a list of `VALUES`.
    fn select_numbers(&self, _columns: &[Vec<i64>]) -> Option<Sql<'static>> {
        None
    }

    /// The same for values of any kind.
    fn select_values<'a>(&self, _columns: &[Vec<&Value<'a>>]) -> Option<Sql<'a>> {
        None
    }

    /// Where there is no `RETURNING`: the first id that the last `INSERT` made, and the step to the next.
    fn inserted_ids(&self) -> Option<Query<'static, (i64, i64)>> {
        None
    }

    /// Where a statement has a limit on its bytes, and a `TEXT` column too: the former.
    fn max_packet(&self) -> Option<Query<'static, usize>> {
        None
    }

    // Transactions and locks.

    /// Begins a transaction that runs only our statements. `frozen_after` makes it a worker's: the
    /// server ends it when its client says nothing for that long, which frees its locks, and it
    /// fails as [`Fault::Busy`] rather than wait for a lock that another holds.
    fn begin_own(&self, frozen_after: Option<Duration>) -> String;

    /// Gives a connection the settings of a worker's [`begin_own`](Self::begin_own), for its statements
    /// outside of transactions.
    fn own_settings(&self) -> Option<Adjustment> {
        None
    }

    /// A query that has a row if, by default, a transaction cannot write a row that has changed since
    /// it began.
    fn strict_snapshots(&self) -> Option<Query<'static, Cell>> {
        None
    }

    /// The connection and the seconds of the oldest transaction that holds back cleanup.
    fn oldest_transaction(&self) -> Option<Query<'static, (i64, i64)>> {
        None
    }

    fn lock_holder(&self, lock: NamedLock) -> LockHolder;

    /// What goes before a statement that runs under `lock`, for others to find it by.
    fn label(&self, _lock: NamedLock) -> String {
        String::new()
    }

    // Claims.

    /// A condition that a row is at or after this place in its lane.
    fn onward(&self, run_at: DateTime<Utc>, id: i64) -> Sql<'static> {
        let onward = Sql::new("run_at >= ? AND (run_at > ? OR run_at = ? AND id >= ?)");
        onward.bind(run_at).bind(run_at).bind(run_at).bind(id)
    }

    /// Where one query can go from lane to lane: what begins it, and so makes a table `heads` of
    /// each lane's first row, with `is_alone` and `is_last_seen`.
    fn scan_lanes<'a>(&self, _jobs: &str, _scan: &LaneScan<'a>) -> Option<Sql<'a>> {
        None
    }

    /// Where that is faster than a `UNION`: `FROM ...` for the due rows of `pages` that meet
    /// `condition`, each with the index of its `page`. The pages are of one kind of lane.
    fn read_pages<'a>(
        &self,
        _jobs: &str,
        _condition: &str,
        _pages: &[LanePage<'a>],
    ) -> Option<Sql<'a>> {
        None
    }

    /// Deletes those of `rows` that are still at their addresses, that `worker` holds, and that have
    /// no node.
    fn delete_at<'a>(&self, _jobs: &str, _worker: &'a str, _rows: &[RowLock]) -> Option<Sql<'a>> {
        None
    }

    // The schema and the server.

    fn columns<'a>(&self, table: &'a str) -> Query<'a, Column>;

    fn indexes<'a>(&self, table: &'a str) -> Query<'a, String>;

    /// Whether a table is still stored as the first migration made it, where there is a choice.
    fn has_first_options<'a>(&self, _table: &'a str) -> Option<Query<'a, bool>> {
        None
    }

    /// Statements that do as `create` does and let others write meanwhile, where it would not.
    fn build_online(&self, _index: &str, _create: &str) -> Option<[String; 2]> {
        None
    }

    /// Where there are schemas: the one in which the connection finds `jobs` or would create it, and
    /// the search path if it has others too.
    fn home_schema<'a>(
        &self,
        _jobs: &'a str,
    ) -> Option<Query<'a, (Option<String>, Option<String>)>> {
        None
    }

    /// A schema that has a table `jobs`, and whether the search path passes it by for lack of a grant.
    fn other_schema<'a>(&self, _jobs: &'a str) -> Option<Query<'a, (String, bool)>> {
        None
    }

    /// What is wrong with a table as a whole, and whether that stops all work.
    fn table_flaws<'a>(&self, _table: &'a str) -> Option<Query<'a, (String, bool)>> {
        None
    }

    /// What the connection's settings need before our statements can run, if the query has a row.
    /// `zoned_table` is the jobs table, where its times have a zone.
    fn adjustment<'a>(
        &self,
        _zoned_table: Option<&'a str>,
    ) -> Option<Query<'a, Result<Option<Adjustment>>>> {
        None
    }

    /// Refuses a server that lacks what our statements need. `is_callers` for a connection on which
    /// the application decides when to commit.
    fn check_server(&self, _is_callers: bool) -> Option<Query<'static, Result<()>>> {
        None
    }
}
