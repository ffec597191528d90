//! Migrations on SQLite.

use std::fs::{File, TryLockError};
use std::time::Duration;

use super::Sqlite;
use crate::store::migrating::{Change, Family, Migrating, Setup, Syntax, Turn, hex};
use crate::store::row::Row;
use crate::store::{Session, sql::Sql};
use crate::{Error, Result};

impl Migrating for Sqlite {
    // SQLite's own lock ends with a transaction, and a migration may have none.
    fn try_turn(
        &self,
        session: &mut Session<'_>,
        turn: Turn,
        work: &mut dyn FnMut(&mut Session<'_>),
    ) -> Result<bool> {
        let main = Sql::new("SELECT file FROM pragma_database_list WHERE name = 'main'");
        let database = session.query_one(&main)?.text().unwrap_or_default();
        let path = format!("{database}-{}", turn.name());
        let refuse = |error| Error::Migration(format!("cannot lock {path}: {error}"));
        // A database in memory has no file, and no other process.
        let file =
            (!database.is_empty()).then(|| File::open(&path).or_else(|_| File::create(&path)));
        let file = file.transpose().map_err(refuse)?;
        match file.as_ref().map_or(Ok(()), File::try_lock) {
            Ok(()) => work(session),
            Err(TryLockError::WouldBlock) => return Ok(false),
            Err(TryLockError::Error(error)) => return Err(refuse(error)),
        }
        Ok(true)
    }

    fn begin_change(&self) -> (&'static str, Option<&'static str>) {
        ("BEGIN IMMEDIATE", None)
    }

    // The bundled SQLite has them on, unlike a stock one, and a script cannot turn them off in its
    // transaction. Rebuilding a table would then delete the rows that refer to it.
    fn set_up(&self, session: &mut Session<'_>, _: Change<'_>) -> Result<Setup> {
        let before = session.query_one(&Sql::new("PRAGMA foreign_keys"))?.int();
        session.script("PRAGMA foreign_keys = OFF")?;
        Ok(Setup { local: None, restore: format!("PRAGMA foreign_keys = {before}") })
    }

    fn syntax(&self, _: &mut Session<'_>) -> Result<Syntax> {
        Ok(Syntax::usual(Family::Sqlite))
    }

    fn a_second_ago(&self) -> &'static str {
        "datetime('now', '-1 second')"
    }

    fn key_columns(&self) -> &'static str {
        "typeof(k), CASE typeof(k) WHEN 'text' THEN CAST(k AS BLOB) ELSE quote(k) END"
    }

    // The `+` keeps the cast from changing how the column compares.
    fn key_literal(&self, mut row: Row) -> String {
        match row.text().as_deref() {
            Some("text") => format!("+CAST(x'{}' AS TEXT)", hex(&row.bytes().unwrap_or_default())),
            _ => row.text().unwrap_or_default(),
        }
    }

    // There is no queue for the write lock. SQLite's own busy timeout sleeps between its tries,
    // for about a quarter of what it has waited and at most 100 ms.
    fn courtesy(&self, took: Duration) -> Duration {
        (took * 3 / 10).min(Duration::from_millis(110))
    }
}
