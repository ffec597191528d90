//! MySQL and MariaDB, in the syntax that they share.
//!
//! InnoDB locks every row that a statement looks at, not only those that it changes. So rows are
//! found by reads that lock nothing, and then locked by primary key.

use std::time::Duration;

use chrono::TimeDelta;

use super::interface::{Dialect, Facts};
use super::migrations::migrations;
use super::servers::CLUSTER_CONFLICTS;
use super::values::{Adjustment, Column, Family, Fault, LaneColumns, LockHolder, NamedLock};
use super::{mysql_settings, version};
use crate::sql::columns::{IntoColumns, Query, columns, mapped, select};
use crate::sql::row::Cell;
use crate::sql::statement::{Sql, Usage, sql};
use crate::{Error, Result};

pub(crate) struct Mysql;

const OF_TABLE: &str = "WHERE table_schema = DATABASE() AND table_name = ?";

const LANE: LaneColumns =
    LaneColumns { name: "name", queue: "queue", priority: "priority", text: "?", pads: true };

const FACTS: Facts = Facts {
    // From 1,000 on, MariaDB turns a list into a join, which may read the whole table.
    max_ids: 999,
    after_own: Some(
        "SET SESSION wait_timeout = @delayed_job_wait, \
         SESSION innodb_lock_wait_timeout = @delayed_job_row_wait",
    ),
    brief_wait: "/*M! SET STATEMENT innodb_lock_wait_timeout = 1, max_statement_time = 0.1 FOR */ ",
    brief_wait_error: Some("max_statement_time"),
    joins_ranges: true,
    locks_gaps: true,
    // Galera changes the step whenever a node joins or leaves, which may be just after the insert.
    note_id_step: " /*M! + 0 * (@delayed_job_id_step := CAST(@@auto_increment_increment AS SIGNED)) */",
    hides_tables: true,
    brief_ddl_waits: Some([
        "SET @delayed_job_lock_wait = @@lock_wait_timeout, SESSION lock_wait_timeout = 1",
        "SET SESSION lock_wait_timeout = @delayed_job_lock_wait",
    ]),
    ..Facts::of(Family::Mysql, migrations!("mysql"), LANE)
};

impl Dialect for Mysql {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    // Diesel drops the error's number, and many errors share the state HY000.
    fn fault(&self, state: Option<&str>, message: &str) -> Fault {
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| message.contains(phrase));
        let state = state.unwrap_or_default();
        if state == "40001"
            || says(&["Lock wait timeout", "Record has changed since last read"])
            || says(&CLUSTER_CONFLICTS)
            // Group Replication is changing its primary.
            || says(&["All queries have been blocked while"])
        {
            Fault::Busy
        } else if state == "25006" || says(&["read-only option", "Running in read-only mode"]) {
            Fault::ReadOnly
        } else if state.starts_with("08")
            || says(&["gone away", "Lost connection", "Connection was killed", "TLS/SSL error"])
            || says(&["disconnected by the server", "Server shutdown"])
            // The node has left its cluster.
            || says(&["Not connected to Primary Component"])
            || says(&["running replication hook", "group_replication_consistency", "Group Replication plugin is stopping"])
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

    fn time_as_text(&self, time: &str) -> String {
        format!("DATE_FORMAT({time}, '%Y-%m-%d %H:%i:%s.%f')")
    }

    fn sum(&self, of: &str) -> String {
        format!("CAST(SUM({of}) AS SIGNED)")
    }

    fn or_add(&self, _table: &str, _key: &str, columns: &str) -> String {
        let add = |column| format!("{column} = {column} + VALUES({column})");
        let sums = Vec::from_iter(columns.split(", ").map(add)).join(", ");
        format!(" ON DUPLICATE KEY UPDATE {sums}")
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

    fn strict_snapshots(&self) -> Option<Query<'static, Cell>> {
        let show =
            "SHOW VARIABLES WHERE variable_name = 'innodb_snapshot_isolation' AND value = 'ON'";
        Some("variable_name".into_columns().query(|_| show))
    }

    // An INSERT whose number of rows is known reserves all of its ids at once.
    fn inserted_ids(&self) -> Option<Query<'static, (i64, i64)>> {
        let ids = (
            "CAST(LAST_INSERT_ID() AS SIGNED)",
            "CAST(COALESCE(@delayed_job_id_step, @@auto_increment_increment) AS SIGNED)",
        );
        // With a limit of its own, `sql_select_limit` cannot spoil it.
        Some(select(ids, "LIMIT 1").used(Usage::Always))
    }

    fn max_packet(&self) -> Option<Query<'static, usize>> {
        Some(select("CAST(@@max_allowed_packet AS SIGNED)", ""))
    }

    // InnoDB gives its times in the zone of the server's system.
    fn oldest_transaction(&self) -> Option<Query<'static, (i64, i64)>> {
        let age =
            "TIMESTAMPDIFF(SECOND, trx_started, CONVERT_TZ(UTC_TIMESTAMP(), '+00:00', 'SYSTEM'))";
        Some(select(
            ("CAST(id AS SIGNED)", age),
            "FROM information_schema.innodb_trx JOIN information_schema.processlist \
             ON id = trx_mysql_thread_id WHERE db = DATABASE() ORDER BY trx_started LIMIT 1",
        ))
    }

    // Each DDL statement commits, so no lock can be a transaction's. These are the server's, not a
    // database's, and their names are short.
    fn lock_holder(&self, lock: NamedLock) -> LockHolder {
        let name =
            format!("CONCAT('delayed_job:{}:', CRC32(COALESCE(DATABASE(), '')))", lock.name());
        let acquire = select(format!("COALESCE(GET_LOCK({name}, 0), 0)"), "");
        LockHolder::Connection { acquire, release: format!("DO RELEASE_LOCK({name})") }
    }

    // MariaDB words a default of NULL as text, and its JSON is `longtext`.
    fn columns<'a>(&self, table: &'a str) -> Query<'a, Column> {
        let column = columns!(Column {
            table: Sql::new("?").bind(table),
            name: "column_name",
            type_name: "IF(data_type = 'json', 'longtext', data_type)",
            is_nullable: "is_nullable = 'YES'",
            has_default: "(column_default <> 'NULL' OR extra LIKE '%auto_increment%' \
                          OR extra LIKE '%GENERATED%') IS TRUE",
            max_chars: "CAST(character_maximum_length AS SIGNED)",
        });
        select(column, sql!("FROM information_schema.columns {OF_TABLE}").bind(table))
    }

    fn indexes<'a>(&self, table: &'a str) -> Query<'a, String> {
        select("index_name", sql!("FROM information_schema.statistics {OF_TABLE}").bind(table))
    }

    fn table_flaws<'a>(&self, table: &'a str) -> Option<Query<'a, (String, bool)>> {
        let flaw = "IF(engine <> 'InnoDB', \
            CONCAT('uses ', engine, ', which cannot lock rows: alter it to ENGINE = InnoDB'), \
            'has an old row format, too narrow for our index: alter it to ROW_FORMAT = DYNAMIC')";
        let flawed = sql!(
            "FROM information_schema.tables {OF_TABLE} \
             AND (engine IN ('MyISAM', 'Aria', 'MEMORY') OR row_format IN ('Compact', 'Redundant'))"
        );
        Some(select((flaw, "engine <> 'InnoDB'"), flawed.bind(table)))
    }

    fn adjustment<'a>(&self, _: Option<&'a str>) -> Option<Query<'a, Result<Option<Adjustment>>>> {
        Some(mysql_settings::query())
    }

    // `SKIP LOCKED` came with MariaDB 10.6, and `CHECK` with MySQL 8.0.16.
    fn check_server(&self, is_callers: bool) -> Option<Query<'static, Result<()>>> {
        let facts = (
            "VERSION()",
            "CAST(@@autocommit AS SIGNED)",
            "CAST(@@log_bin AND @@sql_log_bin AND @@binlog_format = 'STATEMENT' AS SIGNED)",
        );
        let refuse = |why: &str| Err(Error::Unsupported(why.to_owned()));
        let check = move |(version, autocommits, logs_statements): (String, bool, bool)| {
            match version.contains("MariaDB") {
                _ if !autocommits && !is_callers => refuse(
                    "the pool's connections have autocommit off, which would lose enqueues: turn it on",
                ),
                _ if logs_statements => refuse(
                    "binlog_format is STATEMENT, under which workers cannot lock rows: set it to ROW or MIXED",
                ),
                true => version::require("MariaDB", version.trim_start_matches("5.5.5-"), &[10, 6]),
                false => version::require("MySQL", &version, &[8, 0, 16]),
            }
        };
        Some(select(mapped(facts, check), ""))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clusters_errors_are_known_by_their_words() {
        for (state, message, fault) in [
            (
                "40000",
                "Plugin instructed the server to rollback the current transaction.",
                Fault::Busy,
            ),
            (
                "HY000",
                "Got error 149 - 'Lock deadlock; Retry transaction' during COMMIT",
                Fault::Busy,
            ),
            ("HY000", "Got error 1 \"Operation not permitted\" during COMMIT", Fault::Busy),
            (
                "HY000",
                "All queries have been blocked while function 'group_replication_set_as_primary()' is executing.",
                Fault::Busy,
            ),
            ("HY000", "Got error 122 \"Disk quota exceeded\" during COMMIT", Fault::Other),
            ("08S01", "WSREP has not yet prepared node for application use", Fault::Disconnected),
            ("HY000", "The Group Replication plugin is stopping, therefore", Fault::Disconnected),
            (
                "HY000",
                "The MySQL server is running with the --super-read-only option",
                Fault::ReadOnly,
            ),
        ] {
            assert_eq!(Mysql.fault(Some(state), message), fault, "{message}");
        }
    }
}
