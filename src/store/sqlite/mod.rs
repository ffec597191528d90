//! SQLite: one writer at a time, so a write transaction is the only lock there is.

mod connection;
mod migrating;
mod signal;

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

pub use connection::SqliteSetup;
pub(super) use connection::connect;

use super::dialect::{Dialect, Fault, Migration, migrations};
use super::lane::LaneColumns;
use super::migrating::Migrating;
use super::row::Row;
use super::signal::Signal;
use super::survey::{Head, Walk};
use super::{NewRow, Session};
use crate::{Result, time};

/// Busy workers start no write in the first [`OTHERS_SHARE`] microseconds of each such period. It
/// is odd, so that it does not fall in step with the sleeps of SQLite's own busy timeout.
const PERIOD: i64 = 97_000;
const OTHERS_SHARE: i64 = 14_000;

struct Sqlite;

impl Dialect for Sqlite {
    fn name(&self) -> &'static str {
        "SQLite"
    }

    fn is_remote(&self) -> bool {
        false
    }

    // Diesel passes on only the text of SQLite's errors, which is never translated.
    fn fault(&self, kind: DatabaseErrorKind, error: &dyn DatabaseErrorInformation) -> Fault {
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| error.message().contains(phrase));
        if connection::is_busy(error.message()) {
            Fault::Busy
        } else if says(&["no such table", "no such index", "no such column", "has no column named"])
        {
            Fault::Missing
        } else if says(&["database or disk is full"]) {
            Fault::Full
        } else if kind == DatabaseErrorKind::CheckViolation || says(&["CHECK constraint failed"]) {
            Fault::Unstorable
        } else {
            Fault::Other
        }
    }

    // SQLite's clock is this machine's, but it would round to milliseconds.
    fn now_plus(&self, offset: TimeDelta) -> String {
        let time =
            Utc::now().checked_add_signed(offset).map_or(time::LATEST, |t| t.min(time::LATEST));
        format!("'{}'", connection::stored(time))
    }

    fn own_clock(&self) -> Option<(DateTime<Utc>, String)> {
        let now = Utc::now();
        Some((now, format!("'{}'", connection::stored(now))))
    }

    fn through(&self, table: &str, index: &str) -> String {
        if index == "PRIMARY" { table.to_owned() } else { format!("{table} INDEXED BY {index}") }
    }

    fn for_update(&self, _skip_locked: bool) -> &'static str {
        ""
    }

    // A plain BEGIN fails at once, without waiting, if it has read before another writer commits.
    fn begin(&self) -> &'static str {
        "BEGIN IMMEDIATE"
    }

    fn begin_own(&self, _frozen_after: Option<Duration>) -> String {
        self.begin().to_owned()
    }

    fn migrations(&self) -> &'static [Migration] {
        migrations!("sqlite")
    }

    fn catalog(&self) -> (&'static str, &'static str) {
        (
            "SELECT name, type, NOT \"notnull\", dflt_value <> 'NULL' OR pk AND lower(type) = 'integer' \
             FROM pragma_table_info(?)",
            "SELECT name FROM pragma_index_list(?)",
        )
    }

    fn try_change_schema(
        &self,
        session: &mut Session<'_>,
        change: &mut dyn FnMut(&mut Session<'_>) -> Result<()>,
    ) -> Result<bool> {
        session.transaction(|session| change(session)).map(|()| true)
    }

    fn insert(&self, session: &mut Session<'_>, rows: &[NewRow]) -> Result<Vec<i64>> {
        // In a transaction, so that "now" is read after the wait for the lock.
        session.atomically(|session| {
            let insert = session.insert_values(rows, |row| &row.handler);
            let mut ids = session.query_ids(&insert.push(" RETURNING id"))?;
            // RETURNING promises no order, but the ids rise with the rows.
            ids.sort_unstable();
            Ok(ids)
        })
    }

    fn lane_columns(&self) -> LaneColumns {
        LaneColumns {
            name: "CAST(name AS text)",
            queue: "CAST(COALESCE(queue, 'default') AS text)",
            priority: "CAST(priority AS integer)",
            text: "CAST(? AS text)",
            pads: false,
        }
    }

    fn walk(&self, session: &mut Session<'_>, walk: &Walk<'_>) -> Result<(Row, Vec<Head>)> {
        session.walk_by_steps(walk, false)
    }

    fn among_selected(&self) -> Option<[&'static str; 2]> {
        Some(["id IN (SELECT id", ")"])
    }

    // There is no queue for the write lock. By the clock, every worker leaves the same gap.
    fn give_way(&self) -> Option<Duration> {
        let left = OTHERS_SHARE - Utc::now().timestamp_micros().rem_euclid(PERIOD);
        left.try_into().ok().map(Duration::from_micros)
    }

    fn migrating(&self) -> &'static dyn Migrating {
        &Self
    }

    fn signal(&self) -> &'static dyn Signal {
        &signal::DataVersion
    }
}
