//! Reads rows for people.

use chrono::{DateTime, Utc};

use super::claim::metadata_column;
use super::filter::limit;
use super::naming::{Handler, WHOLE_HANDLER};
use super::row::Row;
use super::sql::Sql;
use super::{Filter, Progress, Session, State};
use crate::Result;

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
    pub handler: Handler,
}

impl Session<'_> {
    pub(crate) fn list(&mut self, filter: &Filter) -> Result<Vec<StoredRow>> {
        self.list_with(filter, &WHOLE_HANDLER)
    }

    /// A large handler is left empty.
    #[cfg(feature = "web")]
    pub(crate) fn list_briefly(&mut self, filter: &Filter) -> Result<Vec<StoredRow>> {
        self.list_with(filter, super::naming::SMALL_HANDLER)
    }

    fn list_with(&mut self, filter: &Filter, handler: &str) -> Result<Vec<StoredRow>> {
        let columns = format!(
            "id, priority, attempts, last_error, run_at, locked_at, failed_at, locked_by, queue, \
             created_at, updated_at, name, rescues, crashes, {}, progress_done, \
             progress_total, unique_key, limit_key, batch_id, {}, {handler}",
            metadata_column(),
            self.state()
        );
        let rows = self.query_parts(filter, |session, part| session.select(&columns, part))?;
        let stored = |mut row: Row| StoredRow {
            id: row.int(),
            priority: row.priority(),
            attempts: row.count(),
            last_error: row.text(),
            run_at: row.time(),
            locked_at: row.time(),
            failed_at: row.time(),
            locked_by: row.text(),
            queue: row.text(),
            created_at: row.time(),
            updated_at: row.time(),
            name: row.text(),
            rescues: row.count(),
            crashes: row.count(),
            metadata: row.text(),
            progress: Progress::read(&mut row),
            unique_key: row.text(),
            limit_key: row.text(),
            batch_id: row.maybe_int(),
            state: state(&mut row),
            handler: Handler::read(&mut row).unwrap_or_default(),
        };
        Ok(rows.into_iter().map(stored).collect())
    }

    pub(crate) fn tally(&mut self, filter: &Filter) -> Result<Vec<(State, u64)>> {
        let rows = self.query_parts(filter, |session, part| {
            Sql::new("SELECT state, COUNT(*) FROM (")
                .append(&session.select(&format!("{} AS state", session.state()), part))
                .push(") AS matching GROUP BY state")
        })?;
        Ok(rows.into_iter().map(|mut row| (state(&mut row), row.count())).collect())
    }

    /// How many jobs have been due for longer than `age` and have never been tried.
    #[cfg(feature = "cli")]
    pub(crate) fn count_overdue(&mut self, age: std::time::Duration) -> Result<u64> {
        let (jobs, then) = (&self.tables().jobs, self.ago(age));
        let sql = Sql::new(format!(
            "SELECT COUNT(*) FROM {jobs} WHERE failed_at IS NULL AND locked_at IS NULL \
             AND attempts = 0 AND COALESCE(run_at, created_at) < {then}"
        ));
        Ok(self.query_one(&sql)?.count())
    }

    /// The rows of one query for each of the filter's [parts](Self::parts).
    pub(super) fn query_parts(
        &mut self,
        filter: &Filter,
        query: impl for<'f> Fn(&Self, &'f Filter) -> Sql<'f>,
    ) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for part in self.parts(filter)? {
            rows.append(&mut self.query(&query(self, &part))?);
        }
        Ok(rows)
    }

    fn select<'f>(&self, columns: &str, filter: &'f Filter) -> Sql<'f> {
        Sql::new(format!("SELECT {columns} FROM {} WHERE ", self.tables().jobs))
            .append(&self.matching(filter))
            .push(" ORDER BY id")
            .push(limit(filter.limit))
    }
}

pub(super) fn state(row: &mut Row) -> State {
    row.text().and_then(|name| name.parse().ok()).unwrap_or(State::Ready)
}
