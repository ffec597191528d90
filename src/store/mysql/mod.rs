//! MySQL and MariaDB, in the syntax that they share.
//!
//! InnoDB locks every row that a statement looks at, not only those that it changes. So rows are
//! found by reads that lock nothing, and then locked by primary key.

mod connection;
mod insert;
mod migrating;
mod settings;
mod tls;

use std::ops::RangeInclusive;
use std::time::Duration;

use chrono::TimeDelta;
use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

pub(super) use connection::{Kept, connect};

use super::dialect::{Dialect, Fault, Migration, migrations};
use super::lane::LaneColumns;
use super::migrating::Migrating;
use super::row::Row;
use super::settings::Adjustment;
use super::signal::Signal;
use super::sql::Sql;
use super::survey::{Head, Walk};
use super::{NewRow, Session};
use crate::{Error, Result};

struct Mysql;

impl Dialect for Mysql {
    fn name(&self) -> &'static str {
        "MySQL"
    }

    // Diesel drops the error's number, and many errors share the state HY000.
    fn fault(&self, _: DatabaseErrorKind, error: &dyn DatabaseErrorInformation) -> Fault {
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| error.message().contains(phrase));
        let state = error.sqlstate();
        let state = state.as_ref().map_or("", |state| state.as_str());
        if state == "40001" || says(&["Lock wait timeout", "Record has changed since last read"]) {
            Fault::Busy
        } else if state.starts_with("08")
            || says(&["gone away", "Lost connection", "Connection was killed", "TLS/SSL error"])
            || says(&["disconnected by the server", "Server shutdown"])
        {
            Fault::Disconnected
        } else if says(&[" command denied to user "]) {
            Fault::Denied
        } else if matches!(state, "42S02" | "42S22") || says(&["doesn't exist in table"]) {
            Fault::Missing
        } else if says(&["is full", "Disk full", "No space left"]) {
            Fault::Full
        } else if state.starts_with("22")
            || says(&[
                "Incorrect string value",
                "impossible for parameter",
                "CONSTRAINT `",
                "Check constraint",
            ])
        {
            Fault::Unstorable
        } else {
            Fault::Other
        }
    }

    fn now_plus(&self, offset: TimeDelta) -> String {
        match offset.num_microseconds().unwrap_or(i64::MAX) {
            0 => "UTC_TIMESTAMP(6)".to_owned(),
            micros => format!("(UTC_TIMESTAMP(6) + INTERVAL {micros} MICROSECOND)"),
        }
    }

    // Even `utf8mb4_bin` ignores spaces at the end.
    fn exact(&self, text: &str) -> String {
        format!("CAST({text} AS BINARY)")
    }

    fn sum(&self, of: &str) -> String {
        format!("CAST(SUM({of}) AS SIGNED)")
    }

    fn or_add(&self, _table: &str, _key: &str, column: &str) -> String {
        format!(" ON DUPLICATE KEY UPDATE {column} = {column} + VALUES({column})")
    }

    fn insert_one(&self, session: &mut Session<'_>, insert: Sql<'_>) -> Result<i64> {
        session.execute(&insert)?;
        Ok(session.query_one(&Sql::new("SELECT CAST(LAST_INSERT_ID() AS SIGNED)"))?.int())
    }

    fn replace_handler(&self, session: &mut Session<'_>, id: i64, row: &NewRow) -> Result<()> {
        insert::replace_handler(session, id, row)
    }

    // From 1,000 on, MariaDB turns a list into a join, which may read the whole table.
    fn max_ids(&self) -> usize {
        999
    }

    fn through(&self, table: &str, index: &str) -> String {
        format!("{table} FORCE INDEX ({index})")
    }

    // Only this form of DELETE takes an index hint.
    fn delete_from(&self, table: &str) -> String {
        format!("DELETE {table} FROM {}", self.through(table, "PRIMARY"))
    }

    // READ COMMITTED takes no gap locks, which would hold up enqueues. Only MariaDB can do
    // without a wait for locks.
    fn begin_own(&self, frozen_after: Option<Duration>) -> String {
        let limit = frozen_after.map_or_else(String::new, |limit| {
            let seconds = limit.as_secs().clamp(1, 86_400);
            format!(
                "SET @delayed_job_wait = @@wait_timeout, @delayed_job_row_wait = @@innodb_lock_wait_timeout, \
                 SESSION wait_timeout = {seconds}, SESSION innodb_lock_wait_timeout = 1 /*M! - 1 */; "
            )
        });
        format!("{limit}SET TRANSACTION ISOLATION LEVEL READ COMMITTED; BEGIN")
    }

    fn after_own(&self) -> Option<&'static str> {
        Some(
            "SET SESSION wait_timeout = @delayed_job_wait, \
             SESSION innodb_lock_wait_timeout = @delayed_job_row_wait",
        )
    }

    fn strict_snapshots(&self) -> Option<&'static str> {
        Some("SHOW VARIABLES WHERE variable_name = 'innodb_snapshot_isolation' AND value = 'ON'")
    }

    fn migrations(&self) -> &'static [Migration] {
        migrations!("mysql")
    }

    // MariaDB words a default of NULL as text, and its JSON is `longtext`.
    fn catalog(&self) -> (&'static str, &'static str) {
        (
            "SELECT column_name, IF(data_type = 'json', 'longtext', data_type), is_nullable = 'YES', \
             column_default <> 'NULL' OR extra LIKE '%auto_increment%' OR extra LIKE '%GENERATED%', \
             CAST(character_maximum_length AS SIGNED) FROM information_schema.columns \
             WHERE table_schema = DATABASE() AND table_name = ?",
            "SELECT index_name FROM information_schema.statistics \
             WHERE table_schema = DATABASE() AND table_name = ?",
        )
    }

    fn hides_tables(&self) -> bool {
        true
    }

    fn table_flaws(&self) -> Option<&'static str> {
        Some(
            "SELECT IF(engine <> 'InnoDB', \
               CONCAT('uses ', engine, ', which cannot lock rows: alter it to ENGINE = InnoDB'), \
               'has an old row format, too narrow for our index: alter it to ROW_FORMAT = DYNAMIC'), \
             engine <> 'InnoDB' FROM information_schema.tables \
             WHERE table_schema = DATABASE() AND table_name = ? \
             AND (engine IN ('MyISAM', 'Aria', 'MEMORY') OR row_format IN ('Compact', 'Redundant'))",
        )
    }

    fn adjustment(&self, session: &mut Session<'_>) -> Result<Option<Adjustment>> {
        let rows = session.unadjusted(|link| link.run_kept(&settings::query()))?;
        Ok(rows.into_iter().next().and_then(settings::adjustment))
    }

    // `SKIP LOCKED` came with MariaDB 10.6, and `CHECK` with MySQL 8.0.16.
    fn check_server(&self, session: &mut Session<'_>) -> Result<()> {
        let mut server = session.query_one(&Sql::new(
            "SELECT VERSION(), CAST(@@autocommit AS SIGNED), \
             CAST(@@log_bin AND @@sql_log_bin AND @@binlog_format = 'STATEMENT' AS SIGNED)",
        ))?;
        let (version, autocommits, logs_statements) =
            (server.text().unwrap_or_default(), server.int() == 1, server.int() == 1);
        let refuse = |why: &str| Err(Error::Unsupported(why.to_owned()));
        match version.contains("MariaDB") {
            _ if !autocommits && !session.is_lent => refuse(
                "the pool's connections have autocommit off, which would lose enqueues: turn it on",
            ),
            _ if logs_statements => refuse(
                "binlog_format is STATEMENT, under which workers cannot lock rows: set it to ROW or MIXED",
            ),
            true => {
                super::version::require("MariaDB", version.trim_start_matches("5.5.5-"), &[10, 6])
            }
            false => super::version::require("MySQL", &version, &[8, 0, 16]),
        }
    }

    // Each DDL statement commits, so the lock cannot be a transaction's.
    fn try_change_schema(
        &self,
        session: &mut Session<'_>,
        change: &mut dyn FnMut(&mut Session<'_>) -> Result<()>,
    ) -> Result<bool> {
        session.script(
            "SET @delayed_job_lock_wait = @@lock_wait_timeout, SESSION lock_wait_timeout = 1",
        )?;
        let changed = with_named_lock(session, "install", change);
        let restored = session.script("SET SESSION lock_wait_timeout = @delayed_job_lock_wait");
        changed?.transpose().and_then(|changed| restored.map(|()| changed.is_some()))
    }

    fn insert(&self, session: &mut Session<'_>, rows: &[NewRow]) -> Result<Vec<i64>> {
        insert::insert(session, rows)
    }

    fn lane_columns(&self) -> LaneColumns {
        LaneColumns { name: "name", queue: "queue", priority: "priority", text: "?", pads: true }
    }

    fn walk(&self, session: &mut Session<'_>, walk: &Walk<'_>) -> Result<(Row, Vec<Head>)> {
        session.walk_by_steps(walk, true)
    }

    fn among_selected(&self) -> Option<[&'static str; 2]> {
        None
    }

    // InnoDB gives its times in the zone of the server's system.
    fn oldest_transaction(&self) -> Option<&'static str> {
        Some(
            "SELECT CAST(id AS SIGNED), \
             TIMESTAMPDIFF(SECOND, trx_started, CONVERT_TZ(UTC_TIMESTAMP(), '+00:00', 'SYSTEM')) \
             FROM information_schema.innodb_trx JOIN information_schema.processlist ON id = trx_mysql_thread_id \
             WHERE db = DATABASE() ORDER BY trx_started LIMIT 1",
        )
    }

    fn migrating(&self) -> &'static dyn Migrating {
        &Self
    }

    fn signal(&self) -> &'static dyn Signal {
        &Polling
    }
}

/// `None` when another connection has the lock.
fn with_named_lock<T>(
    session: &mut Session<'_>,
    purpose: &str,
    work: impl FnOnce(&mut Session<'_>) -> T,
) -> Result<Option<T>> {
    // The locks are the server's, not a database's, and their names are short.
    let name = format!("CONCAT('delayed_job:{purpose}:', CRC32(COALESCE(DATABASE(), '')))");
    if session.query_one(&Sql::new(format!("SELECT GET_LOCK({name}, 0)")))?.int() == 0 {
        return Ok(None);
    }
    let output = work(session);
    // It fails only on a dead connection, whose locks are gone.
    let _ = session.script(&format!("DO RELEASE_LOCK({name})"));
    Ok(Some(output))
}

struct Polling;

impl Signal for Polling {
    fn poll_intervals(&self) -> RangeInclusive<Duration> {
        Duration::from_millis(5)..=Duration::from_millis(100)
    }
}
