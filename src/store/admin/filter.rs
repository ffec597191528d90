//! A [`Filter`] as SQL.

use chrono::{DateTime, Utc};

use crate::model::Filter;
use crate::sql::{ANY_ROW, Sql, Tables, sql};
use crate::store::jobs::{queue_of, state_of};
use crate::store::waits;
use crate::{State, handler};

/// The filter as a condition, without its limit. One for a group of failures must have gone
/// through `filter_parts`, and takes nothing otherwise.
pub(super) fn matching<'f>(tables: &Tables, filter: &'f Filter) -> Sql<'f> {
    let dialect = tables.dialect;
    let mut sql = match filter.ids.as_deref() {
        None => Sql::new(ANY_ROW),
        Some([]) => Sql::new("1 = 0"),
        Some(ids) => Sql::new(dialect.among("id", ids)),
    };
    // No row has one, and PostgreSQL refuses to be asked.
    let texts = [&filter.queue, &filter.name, &filter.text];
    if filter.failure.is_some() || texts.into_iter().flatten().any(|text| text.contains('\0')) {
        return Sql::new("1 = 0");
    }
    if let Some(after) = filter.after {
        sql = sql.push(" AND id > ?").bind(after);
    }
    if let Some(last) = filter.up_to {
        sql = sql.push(" AND id <= ?").bind(last);
    }
    if let Some(batch) = filter.batch {
        sql = sql
            .push(format!(" AND (batch_id = {batch} OR {})", waits::is_member_of(tables, batch)));
    }
    if let Some(state) = filter.state {
        let entered_at = match state {
            State::Failed => "failed_at",
            State::Running => "locked_at",
            State::Ready => "run_at",
            State::Scheduled | State::Retrying => "updated_at",
        };
        sql = sql.push(format!(" AND {} = '{state}'", state_of(tables))).append(&not_since(
            tables,
            entered_at,
            filter.as_of,
        ));
    }
    if let Some(queue) = &filter.queue {
        sql = sql.push(format!(" AND {} = ?", queue_of(tables))).bind(queue);
    }
    if let Some(name) = &filter.name {
        // A row that no worker has named yet is known by how its handler begins.
        let opening = handler::opening(name);
        let start = dialect.exact(&format!("SUBSTR(handler, 1, {})", opening.len() + 1));
        let named = format!(
            " AND ({} = ? OR name IS NULL AND {start} IN (?, ?, ?, ?))",
            dialect.exact("name")
        );
        let ends = ["", " ", "\n", "\r"].into_iter();
        sql = ends.fold(sql.push(named).bind(name), |sql, end| sql.bind(opening.clone() + end));
    }
    if let Some(text) = &filter.text {
        let has = |column: &str| {
            format!(
                "{}({}, ?) > 0",
                dialect.facts().find_text,
                dialect.exact(&format!("SUBSTR({column}, 1, 16000)"))
            )
        };
        sql = sql
            .push(format!(" AND ({} OR {}", has("handler"), has("last_error")))
            .bind(text.as_str())
            .bind(text.as_str())
            .append(&not_since(tables, "updated_at", filter.as_of))
            .push(")");
    }
    sql
}

/// ` AND ...`, that a column's time is not between `then` and now. A time in the future was
/// written by a wrong clock, and says nothing.
fn not_since(tables: &Tables, column: &str, then: Option<DateTime<Utc>>) -> Sql<'static> {
    let Some(then) = then else { return Sql::default() };
    let now = tables.now();
    sql!(" AND ({column} IS NULL OR {column} <= ? OR {column} > {now})").bind(then)
}
