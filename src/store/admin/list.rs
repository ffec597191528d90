//! Reads rows for people.

use chrono::{DateTime, Utc};

use super::failures::filter_parts;
use super::filter::matching;
use crate::db::Session;
use crate::model::{Filter, Progress, StoredHandler};
use crate::sql::{Columns, Sql, Tables, columns, lenient, mapped, select, sql};
use crate::store::jobs::{metadata_column, state_of, whole_handler};
use crate::{Result, State};

/// A row of `delayed_jobs` as it is.
#[derive(Debug)]
pub(crate) struct StoredRow {
    pub id: i64,
    pub priority: i32,
    pub attempts: u32,
    pub last_error: Option<String>,
    pub run_at: Option<DateTime<Utc>>,
    pub locked_at: Option<DateTime<Utc>>,
    pub failed_at: Option<DateTime<Utc>>,
    pub locked_by: Option<String>,
    pub queue: Option<String>,
    pub created_at: Option<DateTime<Utc>>,
    pub updated_at: Option<DateTime<Utc>>,
    pub name: Option<String>,
    pub rescues: u32,
    pub crashes: u32,
    pub metadata: Option<String>,
    pub progress: Option<Progress>,
    pub unique_key: Option<String>,
    pub limit_key: Option<String>,
    pub batch_id: Option<i64>,
    pub state: State,
    pub handler: StoredHandler,
}

pub(crate) fn list(db: &mut Session, filter: &Filter) -> Result<Vec<StoredRow>> {
    list_with(db, filter, whole_handler())
}

/// A large handler is left empty.
#[cfg(feature = "web")]
pub(crate) fn list_briefly(db: &mut Session, filter: &Filter) -> Result<Vec<StoredRow>> {
    list_with(db, filter, crate::store::jobs::small_handler())
}

fn list_with(
    db: &mut Session,
    filter: &Filter,
    handler: Columns<'static, Option<StoredHandler>>,
) -> Result<Vec<StoredRow>> {
    let progress = |(done, total): (Option<u64>, Option<u64>)| Some(Progress::new(done?, total?));
    let row = columns!(StoredRow {
        id,
        priority: lenient("priority"),
        attempts: lenient("attempts"),
        last_error: lenient("last_error"),
        run_at: lenient("run_at"),
        locked_at: lenient("locked_at"),
        failed_at: lenient("failed_at"),
        locked_by: lenient("locked_by"),
        queue: lenient("queue"),
        created_at: lenient("created_at"),
        updated_at: lenient("updated_at"),
        name,
        rescues: lenient("rescues"),
        crashes: lenient("crashes"),
        metadata: metadata_column(),
        progress: mapped((lenient("progress_done"), lenient("progress_total")), progress),
        unique_key,
        limit_key,
        batch_id: lenient("batch_id"),
        state: state_of(db.tables),
        handler: mapped(handler, Option::unwrap_or_default),
    });
    let (tables, parts) = (db.tables, filter_parts(db, filter)?);
    db.select(row, Vec::from_iter(parts.iter().map(|part| rows_of(tables, part))))
}

pub(crate) fn count_by_state(db: &mut Session, filter: &Filter) -> Result<Vec<(State, u64)>> {
    let (tables, parts) = (db.tables, filter_parts(db, filter)?);
    let states = |part| {
        let states = sql!("FROM (SELECT {} AS state ", state_of(tables));
        states.append(&rows_of(tables, part)).push(") AS matching GROUP BY state")
    };
    db.select(("state", "COUNT(*)"), Vec::from_iter(parts.iter().map(states)))
}

/// How many jobs have been due for longer than `age` and have never been tried.
#[cfg(feature = "cli")]
pub(crate) fn count_overdue(db: &mut Session, age: std::time::Duration) -> Result<u64> {
    let (jobs, then) = (&db.tables.jobs, db.tables.ago(age));
    let overdue = sql!(
        "FROM {jobs} WHERE failed_at IS NULL AND locked_at IS NULL \
         AND attempts = 0 AND COALESCE(run_at, created_at) < {then}"
    );
    db.one(select("COUNT(*)", overdue))
}

/// 0 for an empty table.
pub(crate) fn last_id(db: &mut Session) -> Result<i64> {
    db.one(select("COALESCE(MAX(id), 0)", sql!("FROM {}", db.tables.jobs)))
}

/// `FROM ...`, by id.
pub(super) fn rows_of<'f>(tables: &Tables, filter: &'f Filter) -> Sql<'f> {
    let rows = sql!("FROM {} WHERE ", tables.jobs).append(&matching(tables, filter));
    let limit = filter.limit.map(|rows| format!(" LIMIT {}", rows.min(i64::MAX as usize)));
    rows.push(" ORDER BY id").push(limit.unwrap_or_default())
}
