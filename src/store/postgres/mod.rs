//! PostgreSQL. Nothing here rests on the state of a connection, so it works through PgBouncer.

mod connection;
mod migrating;

use std::time::Duration;

use chrono::TimeDelta;
use diesel::PgConnection;
use diesel::result::{DatabaseErrorInformation, DatabaseErrorKind};

pub(super) use connection::{Array, connect};

use super::claim::{Lock, ORDER};
use super::dialect::{Dialect, Fault, Migration, migrations};
use super::insert::COLUMNS;
use super::migrating::Migrating;
use super::row::Row;
use super::signal::{Mark, Signal};
use super::sql::{Sql, Value, commas};
use super::{NewRow, Session, When};
use crate::Result;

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

    fn id_in(&self, ids: &[i64]) -> String {
        format!("id = ANY ('{{{}}}'::bigint[])", commas(ids))
    }

    // A queue's statistics are nearly always out of date, and the planner would then read and
    // sort the whole table for each claim.
    fn begin_own(&self, frozen_after: Option<Duration>) -> String {
        let mut script = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL enable_seqscan = off; \
             SET LOCAL enable_bitmapscan = off; SET LOCAL enable_sort = off; SET LOCAL jit = off"
            .to_owned();
        if let Some(limit) = frozen_after {
            let millis = limit.as_millis().min(i32::MAX as u128);
            script += &format!("; SET LOCAL idle_in_transaction_session_timeout = {millis}");
        }
        script
    }

    fn migrations(&self) -> &'static [Migration] {
        migrations!("postgres")
    }

    fn catalog(&self) -> (&'static str, &'static str) {
        (
            "SELECT attname::text FROM pg_attribute \
             WHERE attrelid = to_regclass(?) AND attnum > 0 AND NOT attisdropped",
            "SELECT relname::text FROM pg_index JOIN pg_class ON pg_class.oid = indexrelid \
             WHERE indrelid = to_regclass(?)",
        )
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
            change(session).map(|()| true)
        })
    }

    fn max_insert_rows(&self) -> usize {
        10_000
    }

    fn insert(&self, session: &mut Session<'_>, rows: &[NewRow]) -> Result<Vec<i64>> {
        let at = |row: &NewRow| match row.run_at {
            When::At(time) => Some(time.naive_utc()),
            When::In(_) => None,
        };
        let wait = |row: &NewRow| match row.run_at {
            When::At(_) => 0,
            When::In(wait) => wait.as_micros() as i64,
        };
        let jobs = &session.tables().jobs;
        let sql = Sql::new(format!(
            "WITH new AS (INSERT INTO {jobs} ({COLUMNS}) \
             SELECT name, handler, queue, priority, \
                    COALESCE(at, {NOW} + wait * interval '1 microsecond'), {NOW}, {NOW} \
             FROM unnest(?, ?, ?, ?, ?, ?) AS given (name, handler, queue, priority, at, wait) \
             RETURNING id) \
             SELECT id FROM new, pg_notify('{jobs}', '') ORDER BY id"
        ));
        let arrays = [
            Array::Texts(rows.iter().map(|row| Some(row.name.as_str())).collect()),
            Array::Texts(rows.iter().map(|row| Some(row.handler.as_str())).collect()),
            Array::Texts(rows.iter().map(|row| row.queue.as_deref()).collect()),
            Array::Ints(rows.iter().map(|row| row.priority.into()).collect()),
            Array::Times(rows.iter().map(at).collect()),
            Array::Ints(rows.iter().map(wait).collect()),
        ];
        session.query_ids(&arrays.into_iter().map(Value::Array).fold(sql, Sql::bind))
    }

    // `ARRAY` runs its query once. With `IN`, a join may run it for each row, and lock too many.
    fn lock(&self, session: &mut Session<'_>, lock: &Lock<'_>) -> Result<Vec<Row>> {
        let Lock { condition, limit, update, columns } = lock;
        let sql = update
            .clone()
            .push(format!(" WHERE id = ANY (ARRAY(SELECT id FROM {} WHERE ", session.tables().jobs))
            .append(condition)
            .push(format!("{ORDER} LIMIT {limit} FOR UPDATE SKIP LOCKED)) RETURNING {columns}"));
        session.query(&sql)
    }

    fn migrating(&self) -> &'static dyn Migrating {
        &Self
    }

    fn signal(&self) -> &'static dyn Signal {
        &Notify
    }
}

/// `LISTEN` and `NOTIFY`, on a channel named after the jobs table.
struct Notify;

impl Signal for Notify {
    // A plain INSERT sends nothing, and PgBouncer passes nothing on.
    fn poll_interval(&self) -> Duration {
        Duration::from_millis(500)
    }

    // Diesel cannot block on the socket; this asks only libpq, not the server.
    fn check_interval(&self) -> Option<Duration> {
        Some(Duration::from_millis(5))
    }

    fn send(&self, session: &mut Session<'_>) -> Result<()> {
        session.script(&format!("NOTIFY {}", session.tables().jobs))
    }

    fn listen(&self, session: &mut Session<'_>) -> Result<Mark> {
        session.script(&format!("LISTEN {}", session.tables().jobs))?;
        self.has_fired(session, 0).map(|_| 0)
    }

    fn has_fired(&self, session: &mut Session<'_>, _since: Mark) -> Result<bool> {
        let connection = session.link().as_any_mut().downcast_mut::<PgConnection>();
        let heard = connection.map_or(Ok(false), |connection| {
            connection.notifications_iter().try_fold(false, |_, next| next.map(|_| true))
        });
        heard.map_err(|error| session.explain(error))
    }

    fn stop_listening(&self, session: &mut Session<'_>) -> Result<()> {
        session.script(&format!("UNLISTEN {}", session.tables().jobs))?;
        self.has_fired(session, 0).map(drop)
    }
}
