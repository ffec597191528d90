//! Opens SQLite connections, and moves values in and out of them.

use std::thread;
use std::time::{Duration, Instant};

use diesel::connection::SimpleConnection;
use diesel::query_builder::{BoxedSqlQuery, SqlQuery};
use diesel::sql_types::{BigInt, Binary, Nullable, Text};
use diesel::sqlite::{BusyDecision, Sqlite, SqliteType, SqliteValue};
use diesel::{ConnectionError, ConnectionResult, QueryResult, SqliteConnection, r2d2};

use super::connection::{DieselConnection, impl_connection, impl_rows, set_up};
use crate::Result;
use crate::db::contention::{LOCK_PATIENCE, pause_after_conflict};
use crate::db::url::Options;
use crate::sql::{Cell, Sql, Value, is_sqlite_busy, sqlite_time};

impl_connection!(SqliteConnection, crate::sql::Sqlite, statement);
impl_rows!(Sqlite, cell);

/// Sets up an application's SQLite connections to share their file with workers: they wait up to
/// a minute for a lock, and use the write-ahead log.
///
/// ```
/// use diesel::SqliteConnection;
/// use diesel::r2d2::{ConnectionManager, Pool};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("app.sqlite3").display().to_string();
/// let pool = Pool::builder()
///     .connection_customizer(Box::new(delayed_job::SqliteSetup::new()))
///     .build(ConnectionManager::<SqliteConnection>::new(path))?;
/// let jobs = delayed_job::Client::from_pool(pool);
/// # Ok::<(), anyhow::Error>(())
/// ```
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct SqliteSetup;

impl SqliteSetup {
    /// The set-up that the queue gives its own connections.
    pub fn new() -> Self {
        Self
    }

    /// Sets up a connection that is in no pool.
    pub fn apply(&self, connection: &mut SqliteConnection) -> QueryResult<()> {
        wait_when_busy(connection);
        // When two connections switch a new file at once, SQLite fails one without waiting.
        let give_up = Instant::now() + LOCK_PATIENCE;
        loop {
            match connection.batch_execute("PRAGMA journal_mode = WAL") {
                Err(error) if is_sqlite_busy(&error.to_string()) && Instant::now() < give_up => {
                    pause_after_conflict();
                }
                result => return result,
            }
        }
    }
}

impl r2d2::CustomizeConnection<SqliteConnection, r2d2::Error> for SqliteSetup {
    fn on_acquire(&self, connection: &mut SqliteConnection) -> Result<(), r2d2::Error> {
        self.apply(connection).map_err(r2d2::Error::QueryError)
    }
}

/// SQLite's own timeout sleeps up to 100 ms at a time, and so starves beside a busy worker.
fn wait_when_busy(connection: &mut SqliteConnection) {
    let mut began = Instant::now();
    connection.on_busy(move |tries| {
        if tries == 0 {
            began = Instant::now();
        }
        let waited = began.elapsed();
        if waited > LOCK_PATIENCE {
            return BusyDecision::GiveUp;
        }
        let pause = (waited / 8).clamp(Duration::from_micros(200), Duration::from_millis(2));
        thread::sleep(pause.mul_f64(rand::random_range(0.5..1.5)));
        BusyDecision::Retry
    });
}

pub(crate) fn connect(
    path: &str,
    options: &Options,
) -> ConnectionResult<Box<dyn DieselConnection>> {
    let mut connection = <SqliteConnection as diesel::Connection>::establish(path)?;
    SqliteSetup
        .apply(&mut connection)
        .and_then(|()| connection.batch_execute("PRAGMA synchronous = FULL"))
        .map_err(ConnectionError::CouldntSetupConfiguration)?;
    set_up(&mut connection, options)?;
    Ok(Box::new(connection))
}

fn statement<'a>(sql: &'a Sql<'_>) -> BoxedSqlQuery<'a, Sqlite, SqlQuery> {
    sql.values.iter().fold(diesel::sql_query(&sql.text).into_boxed(), |query, value| match value {
        Value::Int(int) => query.bind::<Nullable<BigInt>, _>(int),
        Value::Text(text) => query.bind::<Nullable<Text>, _>(text),
        Value::Raw(bytes) => query.bind::<Binary, _>(bytes),
        Value::Time(time) => {
            query.bind::<Nullable<Text>, _>(time.map(|time| sqlite_time(time.and_utc())))
        }

        Value::Array(_) => unreachable!("only PostgreSQL's statements have arrays"),
    })
}

fn cell(mut value: SqliteValue<'_, '_, '_>) -> Cell {
    match value.value_type() {
        None => Cell::Null,
        Some(SqliteType::Text | SqliteType::Binary) => Cell::Text(value.read_blob().to_vec()),
        Some(_) => Cell::Int(value.read_long()),
    }
}
