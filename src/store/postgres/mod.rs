//! PostgreSQL. Nothing is kept on a connection that may lead to a pooler, such as PgBouncer.

mod connection;
mod insert;
mod migrating;
mod route;
mod signal;
#[cfg(unix)]
mod socket;
mod walk;

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

use connection::Tid;
pub(super) use connection::{Array, connect};
pub(super) use route::Route;

use super::dialect::{Dialect, Fault, Migration, migrations};
use super::lane::LaneColumns;
use super::migrating::Migrating;
use super::row::Row;
use super::settings::Adjustment;
use super::signal::Signal;
use super::sql::{Sql, Value, commas};
use super::survey::{Head, Walk};
use super::{Held, NewRow, Session};
use crate::{Error, Result, text};

/// Not `now()`, which stands still during the caller's transaction.
const NOW: &str = "(statement_timestamp() AT TIME ZONE 'UTC')";

/// The advisory lock of `install`: "delayedj" in ASCII.
const INSTALL_LOCK: i64 = 0x6465_6c61_7965_646a;

struct Postgres;

impl Dialect for Postgres {
    fn name(&self) -> &'static str {
        "PostgreSQL"
    }

    fn fault(&self, kind: DatabaseErrorKind, error: &dyn DatabaseErrorInformation) -> Fault {
        // An error without a code comes from libpq, not from the server.
        let code = error.sqlstate().filter(|_| kind != DatabaseErrorKind::ClosedConnection);
        match code.as_ref().map_or("08", |code| code.as_str()) {
            "40001" | "40P01" | "55P03" => Fault::Busy,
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

    fn among(&self, column: &str, numbers: &[i64]) -> String {
        format!("{column} = ANY ('{{{}}}'::bigint[])", commas(numbers))
    }

    // A queue's statistics are nearly always out of date, and the planner would then read and
    // sort the whole table for each claim.
    fn begin_own(&self, frozen_after: Option<Duration>) -> String {
        let mut script = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL enable_seqscan = off; \
             SET LOCAL enable_bitmapscan = off; SET LOCAL enable_sort = off; SET LOCAL jit = off"
            .to_owned();
        if let Some(limit) = frozen_after {
            let millis = limit.as_millis().min(i32::MAX as u128);
            script += &format!(
                "; SET LOCAL idle_in_transaction_session_timeout = {millis}; SET LOCAL lock_timeout = 100"
            );
        }
        script
    }

    // Under SERIALIZABLE, a scan of a small table conflicts with every other write to it.
    fn prefer_indexes(&self) -> Option<&'static str> {
        Some("SET LOCAL enable_seqscan = off")
    }

    fn strict_snapshots(&self) -> Option<&'static str> {
        Some(
            "SELECT 1 WHERE current_setting('default_transaction_isolation') NOT LIKE 'read%committed'",
        )
    }

    fn migrations(&self) -> &'static [Migration] {
        migrations!("postgres")
    }

    fn catalog(&self) -> (&'static str, &'static str) {
        (
            "SELECT attname::text, format_type(COALESCE(NULLIF(typbasetype, 0), atttypid), NULL), \
             (NOT attnotnull)::int, (atthasdef OR attidentity <> '' OR typdefault IS NOT NULL)::int, \
             NULLIF(atttypmod, -1) - 4 FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid \
             WHERE attrelid = to_regclass(?) AND attnum > 0 AND NOT attisdropped",
            "SELECT relname::text FROM pg_index JOIN pg_class ON pg_class.oid = indexrelid \
             WHERE indrelid = to_regclass(?) AND indisvalid",
        )
    }

    fn has_schemas(&self) -> bool {
        true
    }

    // A `ctid` is unique only within one of them.
    fn table_flaws(&self) -> Option<&'static str> {
        Some(
            "SELECT 'has partitions, and a claim could lock the wrong one''s row: use a plain table', 1 \
             FROM pg_inherits WHERE inhparent = to_regclass(?) LIMIT 1",
        )
    }

    // Setting the zone and back would outlast the caller's own `SET LOCAL`.
    fn adjustment(&self, session: &mut Session<'_>) -> Result<Option<Adjustment>> {
        if !session.store.findings.has_zoned_times.load(Relaxed) {
            return Ok(None);
        }
        let zone = Sql::new(
            "SELECT current_setting('TimeZone') \
             WHERE localtimestamp <> now() AT TIME ZONE 'UTC' \
             OR (now() + '4380 hours')::timestamp <> (now() + '4380 hours') AT TIME ZONE 'UTC'",
        );
        match session.unadjusted(|link| link.run_query(&zone))?.pop().and_then(|mut row| row.text())
        {
            None => Ok(None),
            Some(zone) => Err(Error::Unsupported(format!(
                "the times in {} have a zone, and this connection's TimeZone of {} would shift \
                 them: set it to UTC",
                session.tables().jobs,
                text::excerpt(&zone)
            ))),
        }
    }

    fn check_server(&self, session: &mut Session<'_>) -> Result<()> {
        let mut server = session.query_one(&Sql::new(
            "SELECT current_setting('server_version'), current_setting('client_encoding')",
        ))?;
        super::version::require(self.name(), &server.text().unwrap_or_default(), &[12])?;
        match server.text().unwrap_or_default().as_str() {
            "UTF8" | "UNICODE" | "SQL_ASCII" => Ok(()),
            other => Err(Error::Unsupported(format!(
                "the connection's client_encoding is {other}, which would garble jobs: set it to UTF8"
            ))),
        }
    }

    // A build that was cut short leaves an invalid index.
    fn build_online(&self, index: &str, create: &str) -> Option<[String; 2]> {
        Some([
            format!("DROP INDEX CONCURRENTLY IF EXISTS {index}"),
            create.replacen("INDEX", "INDEX CONCURRENTLY", 1),
        ])
    }

    fn try_change_schema(
        &self,
        session: &mut Session<'_>,
        change: &mut dyn FnMut(&mut Session<'_>) -> Result<()>,
    ) -> Result<bool> {
        session.transaction(|session| {
            let lock = Sql::new("SELECT pg_try_advisory_xact_lock(?)::int").bind(INSTALL_LOCK);
            if session.query_one(&lock)?.int() == 0 {
                return Ok(false);
            }
            session.script("SET LOCAL lock_timeout = 200")?;
            change(session).map(|()| true)
        })
    }

    fn max_insert_rows(&self) -> usize {
        10_000
    }

    fn insert(&self, session: &mut Session<'_>, rows: &[NewRow]) -> Result<Vec<i64>> {
        insert::insert(session, rows)
    }

    fn lane_columns(&self) -> LaneColumns {
        let queue = "COALESCE(queue, 'default')";
        LaneColumns {
            name: "name",
            queue,
            priority: "priority",
            text: "?",
            #[cfg(any(feature = "sqlite", feature = "mysql"))]
            pads: false,
        }
    }

    fn onward(&self, run_at: DateTime<Utc>, id: i64) -> Sql<'static> {
        Sql::new("(run_at, id) >= (?, ?)").bind(run_at).bind(id)
    }

    fn walk(&self, session: &mut Session<'_>, walk: &Walk<'_>) -> Result<(Row, Vec<Head>)> {
        walk::walk(session, walk)
    }

    fn plans_by_transaction(&self) -> bool {
        true
    }

    // `ARRAY` runs its query once. With `IN`, a join may run it for each row, and lock too many.
    fn among_selected(&self) -> Option<[&'static str; 2]> {
        Some(["ctid = ANY (ARRAY(SELECT ctid", "))"])
    }

    fn address(&self) -> Option<&'static str> {
        Some("ctid")
    }

    // Another row may have come to the address, so the id is checked, in a form that no index serves.
    fn delete_at(&self, session: &mut Session<'_>, worker: &str, rows: &[Held]) -> Result<u64> {
        let (addresses, ids) =
            rows.iter().filter_map(|row| Some((Tid(row.address?), row.id))).unzip();
        let delete = Sql::new(format!(
            "DELETE FROM {} WHERE ctid = ANY (?) AND CASE WHEN id = ANY (?) THEN locked_by = ? END",
            session.tables().jobs
        ));
        let (addresses, ids) =
            (Value::Array(Array::Tids(addresses)), Value::Array(Array::Ints(ids)));
        session.execute(&delete.bind(addresses).bind(ids).bind(worker))
    }

    fn oldest_transaction(&self) -> Option<&'static str> {
        Some(
            "SELECT pid::bigint, EXTRACT(epoch FROM clock_timestamp() - xact_start)::bigint FROM pg_stat_activity \
             WHERE datname = current_database() AND backend_type = 'client backend' AND xact_start IS NOT NULL \
             AND (backend_xmin IS NOT NULL OR backend_xid IS NOT NULL) ORDER BY xact_start LIMIT 1",
        )
    }

    fn find_text(&self) -> &'static str {
        "strpos"
    }

    fn migrating(&self) -> &'static dyn Migrating {
        &Self
    }

    fn signal(&self) -> &'static dyn Signal {
        &signal::Notify
    }
}
