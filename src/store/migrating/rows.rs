//! `async_schema_migrations`.

use std::fmt;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::history::HISTORY;
use crate::Result;
use crate::store::Session;
use crate::store::row::Row;
use crate::store::sql::{Sql, Value};

/// Where an async migration stands.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MigrationState {
    /// Recorded, and waiting its turn.
    #[default]
    Created,
    /// Next, and in the queue.
    Pending,
    /// Running, or between two batches.
    Processing,
    /// Finished or skipped.
    Done,
    /// Its last attempt failed. Nothing after it runs until it passes.
    Failed,
}

impl MigrationState {
    /// What the `state` column holds.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Created => "created",
            Self::Pending => "pending",
            Self::Processing => "processing",
            Self::Done => "done",
            Self::Failed => "failed",
        }
    }

    fn parse(text: &str) -> Self {
        let all = [Self::Pending, Self::Processing, Self::Done, Self::Failed];
        all.into_iter().find(|state| state.as_str() == text).unwrap_or_default()
    }
}

impl fmt::Display for MigrationState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// A row, without its script.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct AsyncRow {
    pub version: String,
    pub name: String,
    pub state: MigrationState,
    pub job_name: String,
    pub job_id: Option<i64>,
    pub queue: Option<String>,
    pub priority: i32,
    pub settings: Option<String>,
    pub cursor: Option<String>,
    pub batch_rows: Option<u64>,
    pub rows_done: u64,
    pub rows_total: Option<u64>,
    pub worked: Duration,
    /// The ids of those that were there before the first attempt.
    pub invalid_indexes: Option<String>,
    pub last_error: Option<String>,
    pub paused_at: Option<DateTime<Utc>>,
    pub started_at: Option<DateTime<Utc>>,
    /// Not set when it was skipped.
    pub finished_at: Option<DateTime<Utc>>,
    pub created_at: DateTime<Utc>,
    pub updated_at: DateTime<Utc>,
    /// Whether diesel's history still has the record that was made with this row.
    pub is_applied: bool,
    /// The database's time.
    pub read_at: DateTime<Utc>,
}

/// Which rows to read.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Rows<'a> {
    All,
    /// Those that are not done, or still have a job.
    Open,
    One(&'a str),
}

/// What a migration's job has been through.
#[derive(Debug)]
pub(crate) struct JobStanding {
    pub is_running: bool,
    pub is_out_of_attempts: bool,
    pub last_error: Option<String>,
    pub attempts: u32,
}

const WRITTEN: &str = "name, state, job_name, job_id, queue, priority, settings, batch_cursor, \
    batch_rows, rows_done, rows_total, worked_ms, invalid_indexes, last_error, paused_at, \
    started_at, finished_at";

impl Rows<'_> {
    fn condition(&self) -> Sql<'_> {
        match *self {
            Self::All => Sql::new("1 = 1"),
            Self::Open => Sql::new("(state <> 'done' OR job_id IS NOT NULL)"),
            Self::One(version) => Sql::new("version = ?").bind(version),
        }
    }
}

impl Session<'_> {
    /// In version order.
    pub(crate) fn async_rows(&mut self, rows: Rows<'_>) -> Result<Vec<AsyncRow>> {
        // Without a row there may be no history to look in.
        let any = Sql::new(format!("SELECT 1 FROM {} WHERE ", self.tables().async_migrations));
        if self.query(&any.append(&rows.condition()).push(" LIMIT 1"))?.is_empty() {
            return Ok(Vec::new());
        }
        self.read_async_rows(rows, "")
    }

    /// As [`async_rows`](Self::async_rows), and keeps every other writer from all of the rows until
    /// the transaction ends. Locks on the rows alone would not cover one that is being added.
    pub(crate) fn lock_async_rows(&mut self, rows: Rows<'_>) -> Result<Vec<AsyncRow>> {
        let (schema, lock) = (&self.tables().schema, self.dialect().for_update(false));
        self.query(&Sql::new(format!("SELECT version FROM {schema} ORDER BY 1 LIMIT 1{lock}")))?;
        self.read_async_rows(rows, lock)
    }

    // On MySQL only a locking read is sure to see the latest, so the subquery locks too.
    fn read_async_rows(&mut self, rows: Rows<'_>, lock: &str) -> Result<Vec<AsyncRow>> {
        let (table, now) = (&self.tables().async_migrations, self.now());
        let select = Sql::new(format!(
            "SELECT version, {WRITTEN}, created_at, updated_at, (SELECT 1 FROM {HISTORY} AS h \
             WHERE h.version = a.version AND h.run_on = a.recorded_on{lock}), {now} \
             FROM {table} AS a WHERE "
        ));
        let found = self.query(&select.append(&rows.condition()).push(lock))?;
        let mut found: Vec<_> = found.into_iter().map(async_row).collect();
        found.sort_by(|a, b| a.version.cmp(&b.version));
        Ok(found)
    }

    /// Records a new one, here and in diesel's history.
    pub(crate) fn insert_async_row(&mut self, row: &AsyncRow, script: Option<&str>) -> Result<()> {
        self.record_deferred(&row.version)?;
        let (table, now) = (&self.tables().async_migrations, self.now());
        let insert = Sql::new(format!(
            "INSERT INTO {table} (version, state, name, job_name, script, recorded_on, created_at, \
             updated_at) SELECT version, 'created', '', '', ?, run_on, {now}, {now} \
             FROM {HISTORY} WHERE version = ?"
        ));
        self.execute(&insert.bind(script).bind(row.version.as_str()))?;
        self.save_async_row(row)
    }

    pub(crate) fn save_async_row(&mut self, row: &AsyncRow) -> Result<()> {
        let (table, now) = (&self.tables().async_migrations, self.now());
        let count = |count: Option<u64>| Value::Int(count.map(|n| n.min(i64::MAX as u64) as i64));
        let values = [
            row.name.as_str().into(),
            row.state.as_str().into(),
            row.job_name.as_str().into(),
            Value::Int(row.job_id),
            row.queue.as_deref().into(),
            i64::from(row.priority).into(),
            row.settings.as_deref().into(),
            row.cursor.as_deref().into(),
            count(row.batch_rows),
            count(Some(row.rows_done)),
            count(row.rows_total),
            count(Some(row.worked.as_millis() as u64)),
            row.invalid_indexes.as_deref().into(),
            row.last_error.as_deref().into(),
            row.paused_at.into(),
            row.started_at.into(),
            row.finished_at.into(),
            row.version.as_str().into(),
        ];
        let columns = WRITTEN.replace(',', " = ?,");
        let update = Sql::new(format!(
            "UPDATE {table} SET {columns} = ?, updated_at = {now} WHERE version = ?"
        ));
        self.execute(&values.into_iter().fold(update, Sql::bind)).map(drop)
    }

    pub(crate) fn delete_async_row(&mut self, version: &str) -> Result<()> {
        let delete = format!("DELETE FROM {} WHERE version = ?", self.tables().async_migrations);
        self.execute(&Sql::new(delete).bind(version)).map(drop)
    }

    pub(crate) fn async_script(&mut self, version: &str) -> Result<Option<String>> {
        let select =
            format!("SELECT script FROM {} WHERE version = ?", self.tables().async_migrations);
        Ok(self.query_one(&Sql::new(select).bind(version))?.text())
    }

    pub(crate) fn save_async_script(&mut self, version: &str, script: Option<&str>) -> Result<()> {
        let update =
            format!("UPDATE {} SET script = ? WHERE version = ?", self.tables().async_migrations);
        self.execute(&Sql::new(update).bind(script).bind(version)).map(drop)
    }

    pub(crate) fn job_standing(&mut self, id: i64) -> Result<Option<JobStanding>> {
        self.read_job(id, "")
    }

    pub(crate) fn lock_job(&mut self, id: i64) -> Result<Option<JobStanding>> {
        self.read_job(id, self.dialect().for_update(false))
    }

    fn read_job(&mut self, id: i64, lock: &str) -> Result<Option<JobStanding>> {
        let (columns, jobs) = ("locked_at, failed_at, last_error, attempts", &self.tables().jobs);
        let row = self
            .query(&Sql::new(format!("SELECT {columns} FROM {jobs} WHERE id = {id}{lock}")))?
            .pop();
        Ok(row.map(|mut row| JobStanding {
            is_running: row.time().is_some(),
            is_out_of_attempts: row.time().is_some(),
            last_error: row.text(),
            attempts: row.count(),
        }))
    }

    /// Deletes a job, running or not.
    pub(crate) fn delete_job(&mut self, id: i64) -> Result<()> {
        self.execute_for(&self.delete_jobs(), &[id], &Sql::new("1 = 1")).map(drop)
    }
}

fn async_row(mut row: Row) -> AsyncRow {
    let count = |row: &mut Row| row.maybe_int().and_then(|count| count.try_into().ok());
    AsyncRow {
        version: row.text().unwrap_or_default(),
        name: row.text().unwrap_or_default(),
        state: MigrationState::parse(&row.text().unwrap_or_default()),
        job_name: row.text().unwrap_or_default(),
        job_id: row.maybe_int(),
        queue: row.text(),
        priority: row.priority(),
        settings: row.text(),
        cursor: row.text(),
        batch_rows: count(&mut row),
        rows_done: row.count(),
        rows_total: count(&mut row),
        worked: Duration::from_millis(row.count()),
        invalid_indexes: row.text(),
        last_error: row.text(),
        paused_at: row.time(),
        started_at: row.time(),
        finished_at: row.time(),
        created_at: row.time().unwrap_or_default(),
        updated_at: row.time().unwrap_or_default(),
        is_applied: row.maybe_int().is_some(),
        read_at: row.time().unwrap_or_default(),
    }
}
