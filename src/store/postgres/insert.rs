//! Inserts rows and wakes the workers, in one statement.

use super::{Array, NOW, signal};
use crate::Result;
use crate::store::insert;
use crate::store::row::Row;
use crate::store::sql::{Sql, Value};
use crate::store::{NewRow, Session, When};

pub(super) fn insert(session: &mut Session<'_>, rows: &[NewRow]) -> Result<Vec<i64>> {
    let jobs = &session.tables().jobs;
    let wake = signal::notification(&session.tables().bare_jobs);
    let insert = match rows {
        // It takes half as long to plan.
        [_] => {
            session.insert_values(rows, |row| &row.handler).push(format!(" RETURNING id, {wake}"))
        }
        _ => insert_arrays(jobs, rows).push(format!(" RETURNING id, (SELECT {wake})")),
    };
    // A wait is part of the text, and each text that is kept takes memory for good.
    let mut returned = match rows {
        [NewRow { run_at: When::NOW | When::At(_), .. }]
            if !session.is_lent && session.store.pool.is_own() =>
        {
            session.store.route.count_enqueue(session.store);
            session.query_often(insert)?
        }
        _ => session.query(&insert)?,
    };
    let mut ids: Vec<i64> = returned.iter_mut().map(Row::int).collect();
    ids.sort_unstable();
    Ok(ids)
}

fn insert_arrays<'r>(jobs: &str, rows: &'r [NewRow]) -> Sql<'r> {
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
        column(rows, |row| Some(row.name.as_str()), Value::Text, Array::Texts),
        column(rows, |row| row.queue.as_deref(), Value::Text, Array::Texts),
        column(rows, |row| row.metadata.as_deref(), Value::Text, Array::Texts),
        column(rows, |row| i64::from(row.priority), Value::from, Array::Ints),
        column(rows, at, Value::Time, Array::Times),
        column(rows, wait, Value::from, Array::Ints),
    ];
    let (names, has_extras) = insert::columns(rows);
    let (mut extras, mut given) = ("", "");
    if has_extras {
        (extras, given) =
            (", unique_key, limit_key, NULLIF(batch, 0)", ", unique_key, limit_key, batch");
        columns.extend([
            column(rows, NewRow::unique_key, Value::Text, Array::Texts),
            column(rows, |row| row.limit_key.as_deref(), Value::Text, Array::Texts),
            column(rows, |row| row.batch.unwrap_or(0), Value::from, Array::Ints),
        ]);
    }
    let insert = Sql::new(format!(
        "INSERT INTO {jobs} ({names}) SELECT name, handler, queue, metadata, priority, \
         COALESCE(at, now + wait * interval '1 microsecond'), now, now{extras} \
         FROM (SELECT (SELECT {NOW}), unnest(?)"
    ));
    (columns.iter())
        .fold(insert.bind(Value::Array(handlers)), |sql, column| sql.push(", ").append(column))
        .push(format!(
            ") AS given (now, handler, name, queue, metadata, priority, at, wait{given})"
        ))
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
