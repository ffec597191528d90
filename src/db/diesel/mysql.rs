//! Opens MySQL and MariaDB connections, and moves values in and out of them.

use chrono::NaiveDateTime;
use diesel::ConnectionError::BadConnection;
use diesel::deserialize::FromSql;
use diesel::mariadb::Mariadb;
use diesel::mysql::Mysql;
use diesel::mysql_like::{MysqlType, MysqlValue};
use diesel::query_builder::{AstPass, Query, QueryFragment, QueryId};
use diesel::sql_types::{BigInt, Datetime, Nullable, Text, Untyped};
use diesel::{ConnectionResult, QueryResult, RunQueryDsl};

use super::connection::{DieselConnection, impl_connection, impl_rows, set_up};
use super::mysql_tls::establish;
use crate::db::url::Options;
use crate::sql::{Cell, Sql, Value};

impl_connection!(MysqlConnection, crate::sql::Mysql, once, kept);
impl_rows!(Mysql, cell);
impl_connection!(MariadbConnection, crate::sql::Mysql, once, kept);
impl_rows!(Mariadb, cell);

pub(crate) fn connect<C>(url: &str, options: &Options) -> ConnectionResult<C>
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
    Ok(connection)
}

fn once<'a>(sql: &'a Sql<'a>) -> Statement<'a> {
    Statement { sql, is_kept: false }
}

fn kept<'a>(sql: &'a Sql<'a>) -> Option<Statement<'a>> {
    Some(Statement { sql, is_kept: true })
}

/// Unlike diesel's `sql_query`, it can stay prepared, which saves a round trip each time.
struct Statement<'a> {
    sql: &'a Sql<'a>,
    is_kept: bool,
}

/// A macro because diesel has a backend type for each of the two servers.
macro_rules! impl_statement {
    ($($backend:ty),*) => {$(
        impl QueryFragment<$backend> for Statement<'_> {
            fn walk_ast<'b>(&'b self, mut out: AstPass<'_, 'b, $backend>) -> QueryResult<()> {
                if !self.is_kept {
                    out.unsafe_to_cache_prepared();
                }
                if let Some(setting) = crate::sql::skip_setting(&self.sql.text) {
                    out.push_sql(&format!("/*M! SET STATEMENT {setting} FOR */ "));
                }
                let Sql { text, values, .. } = self.sql;
                let mut pieces = text.splitn(values.len() + 1, '?');
                out.push_sql(pieces.next().unwrap_or_default());
                for (value, piece) in values.iter().zip(pieces) {
                    match value {
                        Value::Int(int) => out.push_bind_param::<Nullable<BigInt>, _>(int),
                        Value::Text(text) => out.push_bind_param::<Nullable<Text>, _>(text),
                        Value::Raw(bytes) => {
                            let text = bytes.utf8_chunks().next().map_or("", |start| start.valid());
                            out.push_bind_param::<Text, _>(text)
                        }
                        Value::Time(time) => out.push_bind_param::<Nullable<Datetime>, _>(time),
                        Value::Array(_) => unreachable!("only PostgreSQL's statements have arrays"),
                    }?;
                    out.push_sql(piece);
                }
                Ok(())
            }
        }
    )*};
}
impl_statement!(Mysql, Mariadb);

impl QueryId for Statement<'_> {
    type QueryId = ();
    const HAS_STATIC_QUERY_ID: bool = false;
}

impl Query for Statement<'_> {
    type SqlType = Untyped;
}

impl<C> RunQueryDsl<C> for Statement<'_> {}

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
