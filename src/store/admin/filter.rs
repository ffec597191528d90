//! A [`Filter`] as SQL.

use chrono::{DateTime, Utc};

use crate::model::{Filter, storable_key};
use crate::sql::{ANY_ROW, Sql, Tables, sql};
use crate::store::jobs::{queue_of, state_of};
use crate::store::waits;
use crate::{Error, Result, State, handler};

/// Where a filter looks. The two tables name most columns alike.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Table {
    Jobs,
    Outcomes,
}

impl Table {
    fn of(filter: &Filter) -> Self {
        if filter.endings.is_some() { Self::Outcomes } else { Self::Jobs }
    }

    pub(super) fn name(self, tables: &Tables) -> &str {
        if self == Self::Jobs { &tables.jobs } else { &tables.outcomes }
    }

    pub(super) fn error_column(self) -> &'static str {
        if self == Self::Jobs { "last_error" } else { "error" }
    }

    /// Refuses a filter that is for the other table.
    pub(super) fn check(self, filter: &Filter) -> Result<()> {
        let why = match self {
            Self::Jobs if filter.endings.is_some() || filter.older_than.is_some() => {
                "these jobs have left the queue: their outcomes can only be listed or retried, and \
                 go when their time is up"
            }
            Self::Outcomes if filter.state.is_some() => {
                "a job that has left the queue has an ending, and no state: filter by one of the two"
            }
            Self::Outcomes if !filter.can_have_ended() => {
                "only jobs that are in the queue can be found by their sequence or their graph"
            }
            _ => return Ok(()),
        };
        Err(Error::Invalid(why.into()))
    }
}

/// The filter as a condition, without its limit, its endings and its place among outcomes. One that
/// needs a sieve must have gone through it, and takes nothing otherwise.
pub(super) fn matching<'f>(tables: &Tables, filter: &'f Filter) -> Sql<'f> {
    let (dialect, table) = (tables.dialect, Table::of(filter));
    let mut sql = match filter.ids.as_deref() {
        None => Sql::new(ANY_ROW),
        Some([]) => Sql::new("1 = 0"),
        Some(ids) => Sql::new(dialect.among("id", ids)),
    };
    // No row has one, and PostgreSQL refuses to be asked.
    let texts = [&filter.queue, &filter.name, &filter.tenant, &filter.text];
    let needs_sieve =
        filter.failure.is_some() || filter.graph.is_some() || !filter.fields.is_empty();
    if needs_sieve || texts.into_iter().flatten().any(|text| text.contains('\0')) {
        return Sql::new("1 = 0");
    }
    if let Some(after) = filter.after {
        sql = sql.push(" AND id > ?").bind(after);
    }
    if let Some(last) = filter.up_to {
        sql = sql.push(" AND id <= ?").bind(last);
    }
    let time = if table == Table::Jobs { "created_at" } else { "ended_at" };
    for (test, bound) in [(">=", filter.since), ("<", filter.until)] {
        if let Some(bound) = bound {
            sql = sql.push(format!(" AND {time} {test} ?")).bind(bound);
        }
    }
    if let Some(tenant) = &filter.tenant {
        let key = storable_key(tenant.clone());
        sql = sql.push(format!(" AND {} = ?", dialect.exact("fairness_key"))).bind(key);
    }
    if let Some(key) = &filter.sequence {
        let key = storable_key(key.clone());
        sql = sql.push(format!(" AND {} = ?", dialect.exact("sequence_key"))).bind(key);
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
            State::Scheduled | State::Retrying | State::Waiting => "updated_at",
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
        sql = sql.push(" AND ").append(&is_named(tables, name));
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
            .push(format!(" AND ({} OR {}", has("handler"), has(table.error_column())))
            .bind(text.as_str())
            .bind(text.as_str())
            .append(&not_since(tables, "updated_at", filter.as_of.filter(|_| table == Table::Jobs)))
            .push(")");
    }
    sql
}

/// A row that no worker has named yet is known by how its handler begins. One of Ruby's needs a sieve.
pub(super) fn is_named<'f>(tables: &Tables, name: &'f str) -> Sql<'f> {
    let (dialect, opening) = (tables.dialect, handler::opening(name));
    let start = dialect.exact(&format!("SUBSTR(handler, 1, {})", opening.len() + 1));
    let named = sql!("({} = ? OR name IS NULL AND {start} IN (?, ?, ?, ?))", dialect.exact("name"));
    let ends = ["", " ", "\n", "\r"].into_iter();
    ends.fold(named.bind(name), |sql, end| sql.bind(opening.clone() + end))
}

/// ` AND ...`, that a column's time is not between `then` and now. A time in the future was
/// written by a wrong clock, and says nothing.
fn not_since(tables: &Tables, column: &str, then: Option<DateTime<Utc>>) -> Sql<'static> {
    let Some(then) = then else { return Sql::default() };
    let now = tables.now();
    sql!(" AND ({column} IS NULL OR {column} <= ? OR {column} > {now})").bind(then)
}
