//! Opens PostgreSQL connections, and moves values in and out of them.

use std::fmt::Write;

use chrono::{DateTime, NaiveDateTime};
use diesel::pg::{Pg, PgValue};
use diesel::query_builder::{BoxedSqlQuery, SqlQuery};
use diesel::sql_types::{self, BigInt, Nullable, Text, Timestamp};
use diesel::{ConnectionResult, PgConnection};

use crate::store::Link;
use crate::store::link::{impl_link, impl_rows};
use crate::store::row::Cell;
use crate::store::sql::{Sql, Value};
use crate::time;

impl_link!(PgConnection, super::Postgres, statement);
impl_rows!(Pg, cell);

/// One column of many rows, as one value.
#[derive(Debug, Clone)]
pub enum Array<'a> {
    Ints(Vec<i64>),
    Texts(Vec<Option<&'a str>>),
    Times(Vec<Option<NaiveDateTime>>),
}

pub(in crate::store) fn connect(url: &str) -> ConnectionResult<Box<dyn Link>> {
    let mut url = url.to_owned();
    // libpq would wait for ever for a host that does not answer.
    if !url.contains("connect_timeout=") && std::env::var_os("PGCONNECT_TIMEOUT").is_none() {
        // As libpq reads it: the login ends at the first `@`, unless a `/` comes before that.
        let rest = url.split_once("://").map_or("", |(_, rest)| rest);
        let has_query = rest[rest.find(['@', '/']).unwrap_or(0)..].contains('?');
        if !url.ends_with(['?', '&']) {
            url.push(if has_query { '&' } else { '?' });
        }
        url.push_str("connect_timeout=10");
    }
    Ok(Box::new(<PgConnection as diesel::Connection>::establish(&url)?))
}

fn statement<'a>(sql: &'a Sql<'_>) -> BoxedSqlQuery<'a, Pg, SqlQuery> {
    let mut pieces = sql.text.splitn(sql.values.len() + 1, '?');
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for (index, piece) in pieces.enumerate() {
        let _ = write!(text, "${}{piece}", index + 1);
    }
    sql.values.iter().fold(diesel::sql_query(text).into_boxed(), |query, value| match value {
        Value::Int(int) => query.bind::<Nullable<BigInt>, _>(int),
        Value::Text(text) => query.bind::<Nullable<Text>, _>(text),
        Value::Time(time) => query.bind::<Nullable<Timestamp>, _>(time.map(|t| t.naive_utc())),
        Value::Array(Array::Ints(all)) => query.bind::<sql_types::Array<BigInt>, _>(all),
        Value::Array(Array::Texts(all)) => query.bind::<sql_types::Array<Nullable<Text>>, _>(all),
        Value::Array(Array::Times(all)) => {
            query.bind::<sql_types::Array<Nullable<Timestamp>>, _>(all)
        }
    })
}

fn cell(value: PgValue<'_>) -> Cell {
    const INT8: u32 = 20;
    const INT2: u32 = 21;
    const INT4: u32 = 23;
    const TIMESTAMP: u32 = 1114;
    const TIMESTAMPTZ: u32 = 1184;
    const MICROS_TO_2000: i64 = 946_684_800_000_000;

    let bytes = value.as_bytes();
    let int = || {
        bytes
            .iter()
            .fold(-i64::from(bytes.first() >= Some(&0x80)), |int, &b| int << 8 | i64::from(b))
    };
    match value.get_oid().get() {
        INT2 | INT4 | INT8 => Cell::Int(int()),
        TIMESTAMP | TIMESTAMPTZ => {
            // `infinity` and `-infinity` are the ends of the integer's range.
            let end = if int() < 0 { time::EARLIEST } else { time::LATEST };
            let time = DateTime::from_timestamp_micros(int().saturating_add(MICROS_TO_2000));
            Cell::Time(time.unwrap_or(end))
        }
        _ => Cell::Text(bytes.to_vec()),
    }
}
