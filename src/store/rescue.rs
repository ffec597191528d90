//! Dead workers, and what becomes of their locks.
//!
//! A worker's row exists before its first claim, and its name is never used again. So a lock in
//! our format whose name has no row belongs to nobody.

use std::collections::BTreeMap;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::Session;
use super::row::Row;
use super::settle::UNLOCK;
use super::sql::Sql;
use super::workers::LOCK_IS_OURS;
use crate::Result;

const ORPHAN_PAGE: i64 = 50_000;

/// The ids of locked rows, by the name in which they are locked.
pub(crate) type Orphans = BTreeMap<String, Vec<i64>>;

/// A worker that has missed a beat.
#[derive(Debug, Clone)]
pub(crate) struct Silent {
    pub name: String,
    pub beat_at: DateTime<Utc>,
    pub silent_for: Duration,
    pub dead_after: Duration,
}

impl Session<'_> {
    /// The workers whose last beat is older than `age`.
    pub(crate) fn silent_workers(&mut self, age: Duration) -> Result<Vec<Silent>> {
        let (workers, now, then) = (&self.tables().workers, self.now(), self.ago(age));
        let sql = Sql::new(format!(
            "SELECT name, beat_at, {now}, dead_after_ms FROM {workers} WHERE beat_at < {then}"
        ));
        let silent = |mut row: Row| {
            let (name, beat_at, now) = (row.text()?, row.time()?, row.time()?);
            let silent_for = (now - beat_at).to_std().unwrap_or_default();
            Some(Silent {
                name,
                beat_at,
                silent_for,
                dead_after: Duration::from_millis(row.count()),
            })
        };
        Ok(self.query(&sql)?.into_iter().filter_map(silent).collect())
    }

    pub(crate) fn holds_jobs(&mut self, name: &str) -> Result<bool> {
        let sql =
            Sql::new(format!("SELECT 1 FROM {} WHERE locked_by = ? LIMIT 1", self.tables().jobs));
        Ok(!self.query(&sql.bind(name))?.is_empty())
    }

    /// Removes the worker's row, unless it has beaten since, or is in the middle of a beat.
    pub(crate) fn give_up(&mut self, worker: &Silent) -> Result<bool> {
        self.transaction(|session| {
            let workers = &session.tables().workers;
            let hold = Sql::new(format!("SELECT beat_at FROM {workers} WHERE name = ?"))
                .bind(worker.name.as_str())
                .push(session.dialect().for_update(true));
            if session.query_one(&hold)?.time() != Some(worker.beat_at) {
                return Ok(false);
            }
            let delete = Sql::new(format!("DELETE FROM {workers} WHERE name = ?"));
            Ok(session.execute(&delete.bind(worker.name.as_str()))? > 0)
        })
    }

    /// Adds to `orphans` the locked rows whose worker has no row, among one page of the ids from
    /// `from` up, and gives where the next begins. No index helps, since one on a lock column would
    /// slow every claim.
    pub(crate) fn find_orphans(&mut self, from: i64, orphans: &mut Orphans) -> Result<Option<i64>> {
        let (jobs, workers) = (&self.tables().jobs, &self.tables().workers);
        let to = from.saturating_add(ORPHAN_PAGE);
        let sql = Sql::new(format!(
            "SELECT locked_by, id FROM {jobs} WHERE id BETWEEN {from} AND {to} \
             AND locked_at IS NOT NULL AND {LOCK_IS_OURS} \
             AND NOT EXISTS (SELECT 1 FROM {workers} WHERE {workers}.name = {jobs}.locked_by)"
        ));
        for mut row in self.query(&sql)? {
            orphans.entry(row.text().unwrap_or_default()).or_default().push(row.int());
        }
        Ok(self
            .query_one(&Sql::new(format!("SELECT MIN(id) FROM {jobs} WHERE id > {to}")))?
            .maybe_int())
    }

    /// Frees rows of a dead worker, and counts the rescue on each. A row that an open
    /// transaction holds is left for later.
    pub(crate) fn rescue(&mut self, name: &str, ids: &[i64]) -> Result<usize> {
        self.transaction(|session| {
            let jobs = session.jobs_by_id();
            let update = Sql::new(format!("UPDATE {jobs} SET {UNLOCK}, rescues = rescues + 1"));
            let freed =
                session.execute_for_free(&update, ids, &Sql::new("locked_by = ?").bind(name))?;
            session.wake_workers()?;
            Ok(freed.len())
        })
    }
}
