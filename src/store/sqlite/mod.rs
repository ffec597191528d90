//! SQLite: one writer at a time, so a write transaction is the only lock there is.

mod connection;
mod migrating;

use std::time::Duration;

use chrono::{TimeDelta, Utc};
use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

pub use connection::SqliteSetup;
pub(super) use connection::connect;

use super::claim::{Lock, ORDER};
use super::dialect::{Dialect, Fault, Migration, migrations};
use super::migrating::Migrating;
use super::row::Row;
use super::signal::{Mark, Signal};
use super::sql::Sql;
use super::{NewRow, Session};
use crate::{Result, time};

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
        } else if says(&["no such table", "no such column", "has no column named"]) {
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
        ("SELECT name FROM pragma_table_info(?)", "SELECT name FROM pragma_index_list(?)")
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

    fn lock(&self, session: &mut Session<'_>, lock: &Lock<'_>) -> Result<Vec<Row>> {
        let Lock { condition, limit, update, columns } = lock;
        let sql = update
            .clone()
            .push(format!(" WHERE id IN (SELECT id FROM {} WHERE ", session.tables().jobs))
            .append(condition)
            .push(format!("{ORDER} LIMIT {limit}) RETURNING {columns}"));
        session.query(&sql)
    }

    fn migrating(&self) -> &'static dyn Migrating {
        &Self
    }

    fn signal(&self) -> &'static dyn Signal {
        &DataVersion
    }
}

/// A counter that moves whenever another connection commits, whoever wrote and however.
struct DataVersion;

impl Signal for DataVersion {
    fn poll_interval(&self) -> Duration {
        Duration::MAX
    }

    fn check_interval(&self) -> Option<Duration> {
        Some(Duration::from_millis(10))
    }

    fn listen(&self, session: &mut Session<'_>) -> Result<Mark> {
        Ok(session.query_one(&Sql::new("PRAGMA data_version"))?.int())
    }

    fn has_fired(&self, session: &mut Session<'_>, since: Mark) -> Result<bool> {
        Ok(self.listen(session)? != since)
    }
}
