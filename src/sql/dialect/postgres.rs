//! PostgreSQL. Nothing is kept on a connection that may lead to a pooler, such as PgBouncer.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use super::interface::{Dialect, Facts};
use super::migrations::migrations;
use super::values::{
    Adjustment, Column, Family, Fault, LaneColumns, LaneScan, LockHolder, NamedLock,
};
use super::{postgres_insert, postgres_lanes, version};
use crate::model::{LanePage, NewRow, RowLock};
use crate::sql::columns::{Query, columns, mapped, select};
use crate::sql::row::Cell;
use crate::sql::statement::{Array, Sql, Value, commas, sql};
use crate::{Error, Result, text};

/// Not `now()`, which stands still during the caller's transaction. The cast saves the server a
/// search among functions, which an enqueue notices.
const NOW: &str = "(statement_timestamp() AT TIME ZONE 'UTC'::text)";

/// The advisory lock of `install`, which the others follow: "delayedj" in ASCII.
const FIRST_LOCK: i64 = 0x6465_6c61_7965_646a;

const BEGIN_IDLE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; \
    SET LOCAL idle_in_transaction_session_timeout = 0; \
                          SELECT set_config(name, '0', true) FROM pg_settings WHERE name = 'transaction_timeout'";

/// What to turn off. A queue's statistics are nearly always out of date, and the planner would then
/// read and sort the whole table for each claim.
const BY_INDEX: [&str; 4] = ["enable_seqscan", "enable_bitmapscan", "enable_sort", "jit"];

const LOCK_WAIT_MS: u32 = 100;

pub(crate) struct Postgres;

const LANE: LaneColumns = LaneColumns {
    name: "name",
    queue: "COALESCE(queue, 'default')",
    priority: "priority",
    text: "?",
    pads: false,
};

const FACTS: Facts = Facts {
    max_insert_rows: 10_000,
    find_text: "strpos",
    // Under SERIALIZABLE, a scan of a small table conflicts with every other write to it.
    prefer_indexes: Some("SET LOCAL enable_seqscan = off"),
    plans_by_transaction: true,
    // `ARRAY` runs its query once. With `IN`, a join may run it for each row, and lock too many.
    among_selected: Some(["ctid = ANY (ARRAY(SELECT ctid", "))"]),
    unseen_value: "(SELECT ?)",
    address: Some("ctid"),
    running_clock: Some("(clock_timestamp() AT TIME ZONE 'UTC')"),
    ..Facts::of(Family::Postgres, migrations!("postgres"), LANE)
};

impl Dialect for Postgres {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn fault(&self, state: Option<&str>, _: &str) -> Fault {
        // An error without a code comes from libpq, not from the server.
        match state.unwrap_or("08") {
            "40001" | "40P01" | "55P03" => Fault::Busy,
            "25006" => Fault::ReadOnly,
            "42501" => Fault::Denied,
            "42P01" | "42703" => Fault::Missing,
            "53100" => Fault::Full,
            code if ["08", "57P", "25P03"].iter().any(|c| code.starts_with(c)) => {
                Fault::Disconnected
            }
            code if code.starts_with("22") || code == "23514" => Fault::Unstorable,
            _ => Fault::Other,
        }
    }

    fn now_plus(&self, offset: TimeDelta) -> String {
        match offset.num_microseconds().unwrap_or(i64::MAX) {
            0 => NOW.to_owned(),
            micros => format!("({NOW} + interval '{micros} microseconds')"),
        }
    }

    fn time_as_text(&self, time: &str) -> String {
        format!(
            "CASE {time} WHEN 'infinity' THEN '9999-12-31' WHEN '-infinity' THEN '1000-01-01' \
             ELSE to_char({time}, 'YYYY-MM-DD HH24:MI:SS.US') END"
        )
    }

    fn among(&self, column: &str, numbers: &[i64]) -> String {
        format!("{column} = ANY ('{{{}}}'::bigint[])", commas(numbers))
    }

    // An array that the planner cannot see lets it keep one plan.
    fn among_bound(&self, column: &str, ids: &[i64]) -> Option<Sql<'static>> {
        Some(sql!("{column} = ANY ((SELECT ?)::bigint[])").bind(Array::Ints(ids.to_vec())))
    }

    fn begin_own(&self, frozen_after: Option<Duration>) -> String {
        let mut script = "BEGIN ISOLATION LEVEL READ COMMITTED".to_owned();
        script.extend(BY_INDEX.map(|name| format!("; SET LOCAL {name} = off")));
        if let Some(limit) = frozen_after {
            let millis = limit.as_millis().min(i32::MAX as u128);
            script += &format!(
                "; SET LOCAL idle_in_transaction_session_timeout = {millis}; \
                 SET LOCAL lock_timeout = {LOCK_WAIT_MS}"
            );
        }
        script
    }

    // NULL gives a setting the value with which the connection began.
    fn own_settings(&self) -> Option<Adjustment> {
        let planner = BY_INDEX.map(|name| format!("('{name}', 'off')")).join(", ");
        let all = format!(
            "FROM (VALUES {planner}, ('lock_timeout', '{LOCK_WAIT_MS}'), \
             ('default_transaction_isolation', 'read committed')) AS settings (name, value)"
        );
        Some(Adjustment {
            apply: format!("SELECT set_config(name, value, false) {all}"),
            restore: format!("SELECT set_config(name, NULL, false) {all}"),
        })
    }

    fn strict_snapshots(&self) -> Option<Query<'static, Cell>> {
        Some(select(
            "1",
            "WHERE current_setting('default_transaction_isolation') NOT LIKE 'read%committed'",
        ))
    }

    fn onward(&self, run_at: DateTime<Utc>, id: i64) -> Sql<'static> {
        Sql::new("(run_at, id) >= (?, ?)").bind(run_at).bind(id)
    }

    // A build that was cut short leaves an invalid index.
    fn build_online(&self, index: &str, create: &str) -> Option<[String; 2]> {
        Some([
            format!("DROP INDEX CONCURRENTLY IF EXISTS {index}"),
            create.replacen("INDEX", "INDEX CONCURRENTLY", 1),
        ])
    }

    // Transactions that notify commit one at a time, server-wide. So none does if one that began in
    // the same 50 ms is about to, and the worker that is woken finds its jobs by looking again soon.
    fn notify(&self, channel: &str) -> Option<String> {
        let key = channel.bytes().fold(0_i32, |key, byte| key.wrapping_mul(31) ^ i32::from(byte));
        Some(format!(
            "CASE WHEN pg_try_advisory_xact_lock({}, date_part('milliseconds'::text, now())::int / 50) \
             THEN pg_notify('{channel}'::text, ''::text) END",
            key & i32::MAX
        ))
    }

    // A single row is left to `VALUES`, which takes half as long to plan.
    fn insert_many<'r>(&self, jobs: &str, rows: &'r [NewRow]) -> Option<Sql<'r>> {
        (rows.len() > 1).then(|| postgres_insert::from_arrays(jobs, NOW, rows))
    }

    fn select_numbers(&self, columns: &[Vec<i64>]) -> Option<Sql<'static>> {
        let select = sql!("SELECT {}", vec!["unnest(?)"; columns.len()].join(", "));
        Some(columns.iter().fold(select, |select, column| select.bind(Array::Ints(column.clone()))))
    }

    fn select_values<'a>(&self, columns: &[Vec<&Value<'a>>]) -> Option<Sql<'a>> {
        postgres_insert::select_values(columns)
    }

    fn oldest_transaction(&self) -> Option<Query<'static, (i64, i64)>> {
        Some(select(
            ("pid::bigint", "EXTRACT(epoch FROM clock_timestamp() - xact_start)::bigint"),
            "FROM pg_stat_activity WHERE datname = current_database() \
             AND backend_type = 'client backend' AND xact_start IS NOT NULL \
             AND (backend_xmin IS NOT NULL OR backend_xid IS NOT NULL) ORDER BY xact_start LIMIT 1",
        ))
    }

    // Each is a transaction's: a session's would stray behind PgBouncer.
    fn lock_holder(&self, lock: NamedLock) -> LockHolder {
        let take = format!("pg_try_advisory_xact_lock({})", FIRST_LOCK + lock as i64);
        if lock == NamedLock::Install {
            let acquire = Some(select(format!("{take}::int"), ""));
            return LockHolder::Transaction {
                acquire,
                setup: Some("SET LOCAL lock_timeout = 200"),
            };
        }
        // The server goes on with the statement of a client that has died.
        let acquire = format!(
            "({take} AND NOT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() \
             AND state = 'active' AND query LIKE '{}%'))::int",
            self.label(lock)
        );
        // `idle` drops that query's snapshot, for which a concurrent index build would wait.
        LockHolder::SecondConnection {
            begin: BEGIN_IDLE,
            acquire: select(acquire, ""),
            idle: "SELECT",
        }
    }

    fn label(&self, lock: NamedLock) -> String {
        format!("/* delayed_job {} */ ", lock.name())
    }

    fn scan_lanes<'a>(&self, jobs: &str, scan: &LaneScan<'a>) -> Option<Sql<'a>> {
        Some(postgres_lanes::scan(jobs, NOW, scan))
    }

    fn read_pages<'a>(
        &self,
        jobs: &str,
        condition: &str,
        pages: &[LanePage<'a>],
    ) -> Option<Sql<'a>> {
        Some(postgres_lanes::read(jobs, NOW, condition, pages))
    }

    // Another row may have come to the address, so the id is checked, in a form that no index serves.
    fn delete_at<'a>(&self, jobs: &str, worker: &'a str, rows: &[RowLock]) -> Option<Sql<'a>> {
        let (addresses, ids) = rows.iter().filter_map(|row| Some((row.address?, row.id))).unzip();
        let delete = sql!(
            "DELETE FROM {jobs} WHERE ctid = ANY (?) \
             AND CASE WHEN id = ANY (?) THEN locked_by = ? AND has_job_node = 0 END"
        );
        Some(delete.bind(Array::Addresses(addresses)).bind(Array::Ints(ids)).bind(worker))
    }

    fn columns<'a>(&self, table: &'a str) -> Query<'a, Column> {
        let column = columns!(Column {
            table: Sql::new("?").bind(table),
            name: "attname::text",
            type_name: "format_type(COALESCE(NULLIF(typbasetype, 0), atttypid), NULL)",
            is_nullable: "(NOT attnotnull)::int",
            has_default: "(atthasdef OR attidentity <> '' OR typdefault IS NOT NULL)::int",
            max_chars: "NULLIF(atttypmod, -1) - 4",
        });
        let of_table = "FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid \
            WHERE attrelid = to_regclass(?) AND attnum > 0 AND NOT attisdropped";
        select(column, Sql::new(of_table).bind(table))
    }

    fn indexes<'a>(&self, table: &'a str) -> Query<'a, String> {
        let of_table = "FROM pg_index JOIN pg_class ON pg_class.oid = indexrelid \
            WHERE indrelid = to_regclass(?) AND indisvalid";
        select("relname::text", Sql::new(of_table).bind(table))
    }

    fn has_first_options<'a>(&self, table: &'a str) -> Option<Query<'a, bool>> {
        let such = "FROM pg_class WHERE oid = to_regclass(?) AND reloptions = '{fillfactor=35}'";
        Some(select("COUNT(*)", Sql::new(such).bind(table)))
    }

    fn home_schema<'a>(
        &self,
        jobs: &'a str,
    ) -> Option<Query<'a, (Option<String>, Option<String>)>> {
        let schema = Sql::new(
            "COALESCE((SELECT nspname FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace \
             WHERE pg_class.oid = to_regclass(?)), current_schema())::text",
        );
        let path = "CASE WHEN cardinality(current_schemas(false)) > 1 \
            THEN array_to_string(current_schemas(false), ', ') END";
        Some(select((schema.bind(jobs), path), ""))
    }

    fn other_schema<'a>(&self, jobs: &'a str) -> Option<Query<'a, (String, bool)>> {
        let is_closed = "(NOT has_schema_privilege(n.oid, 'USAGE') AND nspname::text = ANY \
            (string_to_array(translate(current_setting('search_path'), '\" ', ''), ',')))::int";
        let first = Sql::new(
            "FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace WHERE relname = ? \
             AND relkind = 'r' AND relpersistence <> 't' ORDER BY 2 DESC, 1 LIMIT 1",
        );
        Some(select(("nspname::text", is_closed), first.bind(jobs)))
    }

    // A `ctid` is unique only within one of them.
    fn table_flaws<'a>(&self, table: &'a str) -> Option<Query<'a, (String, bool)>> {
        let flaw =
            "'has partitions, and a claim could lock the wrong one''s row: use a plain table'";
        let flawed = Sql::new("FROM pg_inherits WHERE inhparent = to_regclass(?) LIMIT 1");
        Some(select((flaw, "1"), flawed.bind(table)))
    }

    // Setting the zone and back would outlast the caller's own `SET LOCAL`.
    fn adjustment<'a>(
        &self,
        zoned_table: Option<&'a str>,
    ) -> Option<Query<'a, Result<Option<Adjustment>>>> {
        let table = zoned_table?;
        let refuse = move |zone: String| {
            Err(Error::Unsupported(format!(
                "the times in {table} have a zone, and this connection's TimeZone of {} would shift \
                 them: set it to UTC",
                text::excerpt(&zone)
            )))
        };
        Some(select(
            mapped("current_setting('TimeZone')", refuse),
            "WHERE localtimestamp <> now() AT TIME ZONE 'UTC' \
             OR (now() + '4380 hours')::timestamp <> (now() + '4380 hours') AT TIME ZONE 'UTC'",
        ))
    }

    fn check_server(&self, _: bool) -> Option<Query<'static, Result<()>>> {
        let facts = ("current_setting('server_version')", "current_setting('client_encoding')");
        let check = |(version, encoding): (String, String)| {
            version::require(FACTS.name, &version, &[12])?;
            match encoding.as_str() {
                "UTF8" | "UNICODE" | "SQL_ASCII" => Ok(()),
                other => Err(Error::Unsupported(format!(
                    "the connection's client_encoding is {other}, which would garble jobs: set it to UTF8"
                ))),
            }
        };
        Some(select(mapped(facts, check), ""))
    }
}
