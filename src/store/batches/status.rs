//! How far a batch has come.

use chrono::{DateTime, Utc};

use crate::Result;
use crate::store::row::Row;
use crate::store::sql::Sql;
use crate::store::tables::Tables;
use crate::store::{Progress, Session};

/// A batch or a chain, from [`Client::find_batch`](crate::Client::find_batch).
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BatchStatus {
    /// Never used again for another batch.
    pub id: i64,
    /// What it was given to be known by.
    pub description: Option<String>,
    /// All of its jobs, but not its follow-ups.
    pub total: u64,
    /// Those that wait or run, and a chain's later steps.
    pub pending: u64,
    /// Those that are done.
    pub succeeded: u64,
    /// Those that have failed for good, and can be retried.
    pub failed: u64,
    /// Those that were cancelled, deleted or discarded, and a chain's steps after such a one.
    pub cancelled: u64,
    /// When it was enqueued.
    pub created_at: DateTime<Utc>,
    /// When it first had nothing left to run.
    pub ended_at: Option<DateTime<Utc>>,
}

impl BatchStatus {
    /// How many of its jobs have ended, in whatever way.
    pub fn progress(&self) -> Progress {
        Progress::new(self.total - self.pending, self.total)
    }
}

#[derive(Debug, Default)]
pub(super) struct Members {
    pub pending: u64,
    pub succeeded: u64,
    pub failed: u64,
    pub cancelled: u64,
}

impl Session<'_> {
    /// The latest first, from the id `from` down.
    pub(crate) fn batches(&mut self, from: i64, most: usize) -> Result<Vec<BatchStatus>> {
        let select = Sql::new(format!(
            "SELECT id, description, total, succeeded, cancelled, created_at, ended_at, closed_at \
             FROM {} WHERE id <= {from} ORDER BY id DESC LIMIT {most}",
            self.tables().batches
        ));
        let mut batches = Vec::new();
        for mut row in self.query(&select)? {
            let (id, description, total): (_, _, u64) = (row.int(), row.text(), row.count());
            let (succeeded, cancelled): (u64, u64) = (row.count(), row.count());
            let (created_at, ended_at) = (row.time().unwrap_or_default(), row.time());
            let members = match row.time() {
                Some(_) => Members::default(),
                None => self.count_members(id)?,
            };
            let (succeeded, cancelled) =
                (succeeded + members.succeeded, cancelled + members.cancelled);
            // It may have closed, and dropped its members, between the two reads: that shows as pending.
            let (failed, ended) = (members.failed, succeeded + cancelled + members.failed);
            let total = total.max(ended + members.pending);
            let pending = total - ended;
            batches.push(BatchStatus {
                id,
                description,
                total,
                pending,
                succeeded,
                failed,
                cancelled,
                created_at,
                ended_at,
            });
        }
        Ok(batches)
    }

    /// The latest batches whose further jobs wait for one that has failed for good, each with that one.
    pub(crate) fn held_up_batches(&mut self, most: usize) -> Result<Vec<(i64, i64)>> {
        let Tables { batches, members, follow_ups, .. } = self.tables();
        let state = self.member_state();
        let select = Sql::new(format!(
            "SELECT id, (SELECT job_id FROM {members} WHERE batch_id = batch.id AND {state} = 'failed' LIMIT 1) \
             FROM {batches} AS batch WHERE closed_at IS NULL AND ended_at IS NOT NULL \
             AND EXISTS (SELECT 1 FROM {follow_ups} WHERE batch_id = batch.id) ORDER BY id DESC LIMIT {most}"
        ));
        let held_up = |mut row: Row| Some((row.int(), row.maybe_int()?));
        Ok(self.read(&select)?.into_iter().filter_map(held_up).collect())
    }

    /// An expression for the state of a member's job, which is NULL once that is gone.
    pub(super) fn member_state(&self) -> String {
        format!(
            "(SELECT CASE WHEN failed_at IS NULL THEN 'pending' ELSE 'failed' END FROM {} WHERE {}.id = job_id)",
            self.jobs_by_id(),
            self.tables().jobs
        )
    }

    pub(super) fn count_members(&mut self, id: i64) -> Result<Members> {
        let (members, state) = (&self.tables().members, self.member_state());
        let select = Sql::new(format!(
            "SELECT {state}, is_cancelled, COUNT(*) FROM {members} WHERE batch_id = {id} GROUP BY 1, 2"
        ));
        let mut counts = Members::default();
        for mut row in self.read(&select)? {
            let counter = match (row.text().as_deref(), row.int()) {
                (Some("pending"), _) => &mut counts.pending,
                (Some(_), _) => &mut counts.failed,
                (None, 0) => &mut counts.succeeded,
                (None, _) => &mut counts.cancelled,
            };
            *counter += row.count::<u64>();
        }
        Ok(counts)
    }
}
