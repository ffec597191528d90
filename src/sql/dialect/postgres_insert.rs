//! PostgreSQL's `INSERT` of many jobs, with an array for each column.

use super::values::insert_columns;
use crate::model::{NewRow, When, lines_for};
use crate::sql::statement::{Array, Sql, Value, sql};

pub(super) fn from_arrays<'r>(jobs: &str, now: &str, rows: &'r [NewRow]) -> Sql<'r> {
    let at = |row: &NewRow| match row.run_at {
        When::At(time) => Some(time.naive_utc()),
        When::In(_) => None,
    };
    let wait = |row: &NewRow| match row.run_at {
        When::At(_) => 0,
        When::In(wait) => wait.as_micros() as i64,
    };
    let handlers = Array::Texts(rows.iter().map(|row| Some(row.handler.as_str())).collect());
    let mut columns = vec![
        column(rows, |row| Some(row.name.as_str()), Value::from, Array::Texts),
        column(rows, |row| row.queue.as_deref(), Value::from, Array::Texts),
        column(rows, |row| row.metadata.as_deref(), Value::from, Array::Texts),
        column(rows, |row| i64::from(row.priority), Value::from, Array::Ints),
        column(rows, at, Value::Time, Array::Times),
        column(rows, wait, Value::from, Array::Ints),
    ];
    let (names, has_extras) = insert_columns(rows);
    let (mut extras, mut given) = ("", "");
    if has_extras {
        (extras, given) = (
            ", unique_key, limit_key, NULLIF(batch, 0), tenant, line",
            ", unique_key, limit_key, batch, tenant, line",
        );
        columns.extend([
            column(rows, NewRow::unique_key, Value::from, Array::Texts),
            column(rows, |row| row.limit_key.as_deref(), Value::from, Array::Texts),
            column(rows, |row| row.batch.unwrap_or(0), Value::from, Array::Ints),
            column(rows, |row| row.tenant.as_deref(), Value::from, Array::Texts),
            Sql::new("unnest(?)").bind(Array::Ints(lines_for(rows))),
        ]);
    }
    let insert = sql!(
        "INSERT INTO {jobs} ({names}) SELECT name, handler, queue, metadata, priority, \
         COALESCE(at, now + wait * interval '1 microsecond'), now, now{extras} \
         FROM (SELECT (SELECT {now}), unnest(?)"
    );
    (columns.iter()).fold(insert.bind(handlers), |sql, column| sql.push(", ").append(column)).push(
        format!(") AS given (now, handler, name, queue, metadata, priority, at, wait{given})"),
    )
}

/// One value where the rows agree, as they mostly do, and otherwise an array.
fn column<'r, T: PartialEq>(
    rows: &'r [NewRow],
    value: impl Fn(&'r NewRow) -> T,
    one: fn(T) -> Value<'r>,
    many: fn(Vec<T>) -> Array<'r>,
) -> Sql<'r> {
    match rows.first().map(&value).filter(|first| rows.iter().all(|row| value(row) == *first)) {
        Some(shared) => Sql::new("?").bind(one(shared)),
        None => Sql::new("unnest(?)").bind(Value::Array(many(rows.iter().map(value).collect()))),
    }
}
