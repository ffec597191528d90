//! Opens MySQL and MariaDB connections, and moves values in and out of them.

use std::sync::mpsc;
use std::thread;

use chrono::NaiveDateTime;
use diesel::ConnectionError::BadConnection;
use diesel::backend::Backend;
use diesel::deserialize::FromSql;
use diesel::mysql::Mysql;
use diesel::mysql_like::{MysqlType, MysqlValue};
use diesel::query_builder::{AstPass, Query, QueryFragment, QueryId};
use diesel::sql_types::{BigInt, Datetime, Nullable, Text, Untyped};
use diesel::{ConnectionResult, QueryResult, RunQueryDsl};

use super::connection::{DieselConnection, impl_connection, impl_rows, set_up};
use super::mysql_tls::establish;
use crate::db::url::Options;
use crate::sql::{Cell, Sql, Value};

/// A macro because diesel has a backend type for each of the two servers.
macro_rules! backend {
    ($connection:ident, $backend:ty, $statement:ident) => {
        impl_connection!($connection, crate::sql::Mysql, $statement, kept);
        impl_rows!($backend, cell);

        fn $statement<'a>(
            sql: &'a Sql<'_>,
        ) -> diesel::query_builder::BoxedSqlQuery<'a, $backend, diesel::query_builder::SqlQuery> {
            let query = diesel::sql_query(worded(sql)).into_boxed();
            sql.values.iter().fold(query, |query, value| match value {
                Value::Int(int) => query.bind::<Nullable<BigInt>, _>(int),
                Value::Text(text) => query.bind::<Nullable<Text>, _>(text),
                Value::Raw(bytes) => query.bind::<Text, _>(String::from_utf8_lossy(bytes)),
                Value::Time(time) => query.bind::<Nullable<Datetime>, _>(time),
                Value::Array(_) => unreachable!("only PostgreSQL's statements have arrays"),
            })
        }
    };
}

/// Where no wait for locks is allowed, MariaDB fails at a held row even though it is to skip it.
fn worded(sql: &Sql<'_>) -> String {
    match sql.text.ends_with("SKIP LOCKED") {
        true => format!("/*M! SET STATEMENT innodb_lock_wait_timeout = 1 FOR */ {}", sql.text),
        false => sql.text.clone(),
    }
}

backend!(MysqlConnection, Mysql, mysql_statement);
backend!(MariadbConnection, diesel::mariadb::Mariadb, mariadb_statement);

pub(crate) fn connect<C>(
    url: &str,
    options: &Options,
) -> ConnectionResult<Box<dyn DieselConnection>>
where
    C: diesel::Connection + DieselConnection + 'static,
{
    let Some(timeout) = options.connect_timeout else { return connect_now::<C>(url, options) };
    // Diesel has no way to set the client library's own timeout.
    let (url, options, (sender, answer)) = (url.to_owned(), options.clone(), mpsc::channel());
    thread::Builder::new()
        .spawn(move || drop(sender.send(connect_now::<C>(&url, &options))))
        .map_err(|error| BadConnection(format!("cannot start a thread: {error}")))?;
    let late = BadConnection(format!("no answer within {}", humantime::format_duration(timeout)));
    answer.recv_timeout(timeout).unwrap_or(Err(late))
}

fn connect_now<C>(url: &str, options: &Options) -> ConnectionResult<Box<dyn DieselConnection>>
where
    C: diesel::Connection + DieselConnection + 'static,
{
    let mut connection: C = match establish(url, &options.tls) {
        // The library takes `localhost` for its socket, which a server in a container lacks.
        Err(BadConnection(cause))
            if cause.contains("through socket") && !url.contains("socket=") =>
        {
            let over_tcp = url.replacen("@localhost", "@127.0.0.1", 1);
            establish(&over_tcp, &options.tls)
        }
        result => result,
    }?;
    set_up(&mut connection, options)?;
    // A server's own defaults could leave an enqueue uncommitted, or translate the errors that we
    // know only by their words.
    connection
        .run_script("SET autocommit = 1, completion_type = 0, lc_messages = 'en_US'")
        .map_err(diesel::ConnectionError::CouldntSetupConfiguration)?;
    Ok(Box::new(connection))
}

/// Unlike diesel's `sql_query`, it stays prepared, which saves a round trip each time.
struct Kept<'a>(&'a str);

fn kept<'a>(sql: &'a Sql<'_>) -> Option<Kept<'a>> {
    sql.values.is_empty().then_some(Kept(&sql.text))
}

impl<B: Backend> QueryFragment<B> for Kept<'_> {
    fn walk_ast<'b>(&'b self, mut out: AstPass<'_, 'b, B>) -> QueryResult<()> {
        out.push_sql(self.0);
        Ok(())
    }
}

impl QueryId for Kept<'_> {
    type QueryId = ();
    const HAS_STATIC_QUERY_ID: bool = false;
}

impl Query for Kept<'_> {
    type SqlType = Untyped;
}

impl<C> RunQueryDsl<C> for Kept<'_> {}

fn cell(value: MysqlValue<'_>) -> Cell {
    match value.value_type() {
        MysqlType::String | MysqlType::Blob => Cell::Text(value.as_bytes().to_vec()),
        MysqlType::DateTime | MysqlType::Timestamp => {
            <NaiveDateTime as FromSql<Datetime, Mysql>>::from_sql(value)
                .map_or(Cell::Null, |time| Cell::Time(time.and_utc()))
        }
        _ => <i64 as FromSql<BigInt, Mysql>>::from_sql(value).map_or(Cell::Null, Cell::Int),
    }
}
