//! Find, list and count jobs.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};

use super::Client;
use crate::handler::{Malformed, read_metadata};
use crate::model::DEFAULT_QUEUE;
use crate::store::admin;
use crate::store::admin::StoredRow;
use crate::{Filter, Progress, Result, State};

impl Client {
    /// The job with this id. There is none once it has succeeded.
    pub fn find(&self, id: i64) -> Result<Option<JobRow>> {
        Ok(self.list(id)?.pop())
    }

    /// Jobs in the order of their ids. For a large table, go by pages with [`Filter::limit`] and
    /// [`Filter::after`].
    pub fn list(&self, jobs: impl Into<Filter>) -> Result<Vec<JobRow>> {
        let filter = jobs.into();
        Ok(self.database.run(|db| admin::list(db, &filter))?.into_iter().map(JobRow::new).collect())
    }

    /// How many jobs are in each state.
    pub fn count(&self, jobs: impl Into<Filter>) -> Result<Counts> {
        let mut counts = Counts::default();
        let filter = jobs.into();
        self.database
            .run(|db| admin::count_by_state(db, &filter))?
            .into_iter()
            .for_each(|(state, jobs)| counts.add(state, jobs));
        Ok(counts)
    }
}

/// A row of `delayed_jobs`, as it was when it was read.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct JobRow {
    /// Never used again for another job.
    pub id: i64,
    /// The job's name, or `None` when the handler has none.
    pub name: Option<String>,
    /// Where the job stands.
    pub state: State,
    /// `default` where the column is NULL.
    pub queue: String,
    /// Lower runs first.
    pub priority: i32,
    /// The failures recorded so far.
    pub attempts: u32,
    /// The job as YAML. Of a handler past the size limit, only the start.
    pub handler: String,
    /// The latest failure: its message, its causes, and a backtrace if there was one.
    pub last_error: Option<String>,
    /// When the job is due.
    pub run_at: Option<DateTime<Utc>>,
    /// When a worker claimed it.
    pub locked_at: Option<DateTime<Utc>>,
    /// That worker's name.
    pub locked_by: Option<String>,
    /// When it failed for good.
    pub failed_at: Option<DateTime<Utc>>,
    /// When it was enqueued.
    pub created_at: Option<DateTime<Utc>>,
    /// When it last failed, or was retried or rescheduled.
    pub updated_at: Option<DateTime<Utc>>,
    /// How often it was freed from a dead worker since its last outcome.
    pub rescues: u32,
    /// How often a worker died with this job running on its own, counting such a run in progress.
    pub crashes: u32,
    /// What it last said of how far it has come.
    pub progress: Option<Progress>,
    /// What middleware stored with it.
    pub metadata: BTreeMap<String, String>,
    /// A hash of the [unique](crate::Unique) key that it was enqueued with.
    pub unique_key: Option<String>,
    /// What its [limit](crate::Limit) counts it under.
    pub limit_key: Option<String>,
    /// The batch that it is in, or follows.
    pub batch_id: Option<i64>,
    unreadable: Option<Malformed>,
}

impl JobRow {
    pub(crate) fn new(row: StoredRow) -> Self {
        Self {
            id: row.id,
            name: row.name.or_else(|| row.handler.name().ok()),
            state: row.state,
            queue: row.queue.unwrap_or_else(|| DEFAULT_QUEUE.to_owned()),
            priority: row.priority,
            attempts: row.attempts,
            unreadable: row.handler.text().err(),
            handler: row.handler.into_lossy_text(),
            last_error: row.last_error,
            run_at: row.run_at,
            locked_at: row.locked_at,
            locked_by: row.locked_by,
            failed_at: row.failed_at,
            created_at: row.created_at,
            updated_at: row.updated_at,
            rescues: row.rescues,
            crashes: row.crashes,
            progress: row.progress,
            unique_key: row.unique_key,
            limit_key: row.limit_key,
            batch_id: row.batch_id,
            metadata: read_metadata(row.metadata.as_deref()),
        }
    }

    pub(crate) fn whole_handler(&self) -> Result<&str, Malformed> {
        self.unreadable.clone().map_or(Ok(&self.handler), Err)
    }
}

/// Numbers of jobs by [`State`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// See [`State::Ready`].
    pub ready: u64,
    /// See [`State::Scheduled`].
    pub scheduled: u64,
    /// See [`State::Running`].
    pub running: u64,
    /// See [`State::Retrying`].
    pub retrying: u64,
    /// See [`State::Failed`].
    pub failed: u64,
}

impl Counts {
    /// The number in one state.
    pub fn of(mut self, state: State) -> u64 {
        *self.slot(state)
    }

    /// The number in all states.
    pub fn total(self) -> u64 {
        State::ALL.iter().map(|&state| self.of(state)).sum()
    }

    pub(crate) fn add(&mut self, state: State, jobs: u64) {
        *self.slot(state) += jobs;
    }

    fn slot(&mut self, state: State) -> &mut u64 {
        match state {
            State::Ready => &mut self.ready,
            State::Scheduled => &mut self.scheduled,
            State::Running => &mut self.running,
            State::Retrying => &mut self.retrying,
            State::Failed => &mut self.failed,
        }
    }
}
