//! Opens MySQL and MariaDB connections, and moves values in and out of them.

use chrono::NaiveDateTime;
use diesel::ConnectionResult;
use diesel::deserialize::FromSql;
use diesel::mysql::Mysql;
use diesel::mysql_like::{MysqlType, MysqlValue};
use diesel::sql_types::{BigInt, Datetime, Nullable, Text};

use crate::store::Link;
use crate::store::link::{impl_link, impl_rows};
use crate::store::row::Cell;
use crate::store::sql::{Sql, Value};

/// A macro because diesel has a backend type for each of the two servers.
macro_rules! backend {
    ($connection:ident, $backend:ty, $statement:ident) => {
        impl_link!($connection, super::Mysql, $statement);
        impl_rows!($backend, cell);

        fn $statement<'a>(
            sql: &'a Sql<'_>,
        ) -> diesel::query_builder::BoxedSqlQuery<'a, $backend, diesel::query_builder::SqlQuery> {
            let query = diesel::sql_query(&sql.text).into_boxed();
            sql.values.iter().fold(query, |query, value| match value {
                Value::Int(int) => query.bind::<Nullable<BigInt>, _>(int),
                Value::Text(text) => query.bind::<Nullable<Text>, _>(text),
                Value::Raw(bytes) => query.bind::<Text, _>(String::from_utf8_lossy(bytes)),
                Value::Time(time) => query.bind::<Nullable<Datetime>, _>(time),
                #[cfg(feature = "postgres")]
                Value::Array(_) => unreachable!("only PostgreSQL's statements have arrays"),
            })
        }
    };
}

backend!(MysqlConnection, Mysql, mysql_statement);
backend!(MariadbConnection, diesel::mariadb::Mariadb, mariadb_statement);

pub(in crate::store) fn connect<C>(url: &str) -> ConnectionResult<Box<dyn Link>>
where
    C: diesel::Connection + Link + 'static,
{
    let mut connection = C::establish(url)?;
    // A server's own defaults could leave an enqueue uncommitted, or translate the errors that we
    // know only by their words.
    connection
        .run_script("SET autocommit = 1, completion_type = 0, lc_messages = 'en_US'")
        .map_err(diesel::ConnectionError::CouldntSetupConfiguration)?;
    Ok(Box::new(connection))
}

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
