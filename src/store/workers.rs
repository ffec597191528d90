//! `delayed_job_workers`: who is alive, and what becomes of the locks of those who are not.
//!
//! A worker's row exists before its first claim, and its name is never used again. So a lock in
//! our format whose name has no row belongs to nobody.

use std::collections::BTreeMap;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::Session;
use super::digest::digest;
use super::row::{Row, as_priority};
use super::settle::UNLOCK;
use super::sql::Sql;
use crate::Result;

/// Matches the names that [`new_worker_name`] gives, and none of Ruby's.
pub(super) const LOCK_IS_OURS: &str = "(COALESCE(locked_by, '') LIKE '% life:________________')";

/// As [`LOCK_IS_OURS`].
pub(crate) fn is_our_lock(name: &str) -> bool {
    name.rsplit_once(" life:").is_some_and(|(_, life)| life.chars().count() == 16)
}

const ORPHAN_PAGE: i64 = 50_000;

/// The ids of locked rows, by the name in which they are locked.
pub(crate) type Orphans = BTreeMap<String, Vec<i64>>;

/// A name for one life of one worker.
pub(crate) fn new_worker_name(label: Option<&str>, hostname: &str, pid: u32) -> String {
    let label = label.map(|label| format!("{label} ")).unwrap_or_default();
    format!("{label}host:{hostname} pid:{pid} life:{:016x}", rand::random::<u64>())
}

/// What a worker says of itself.
#[derive(Debug)]
#[cfg_attr(test, derive(Default))]
pub(crate) struct Registration {
    pub hostname: String,
    pub pid: u32,
    /// Separated by commas; `None` for all.
    pub queues: Option<String>,
    pub except_queues: Option<String>,
    pub min_priority: Option<i32>,
    pub max_priority: Option<i32>,
    pub job_names: String,
    /// Its limits and schedules.
    pub declarations: String,
    pub threads: usize,
    pub dead_after: Duration,
}

#[derive(Debug)]
pub(crate) struct WorkerRow {
    pub name: String,
    pub version: String,
    pub started_at: DateTime<Utc>,
    pub beat_at: DateTime<Utc>,
    pub order: Option<super::WorkerOrder>,
    pub trouble: Option<WorkerTrouble>,
    /// Without its declarations.
    pub registration: Registration,
}

/// The workers that know the same jobs and declare the same.
#[derive(Debug)]
pub(crate) struct WorkerKind {
    pub job_names: String,
    pub declarations: String,
    /// Each `queues` and `except_queues` that one of them has.
    pub queues: Vec<[Option<String>; 2]>,
}

/// What holds a worker up.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct WorkerTrouble {
    /// Completes "The worker ...".
    pub words: String,
    /// Whether it has stopped making progress, and not only with some jobs.
    pub is_stalled: bool,
}

/// A worker that has missed a beat.
#[derive(Debug, Clone)]
pub(crate) struct Silent {
    pub name: String,
    pub beat_at: DateTime<Utc>,
    pub silent_for: Duration,
    pub dead_after: Duration,
}

impl Session<'_> {
    pub(crate) fn register(&mut self, name: &str, worker: &Registration) -> Result<()> {
        self.transaction(|session| {
            let (workers, now) = (&session.tables().workers, session.now());
            let digest = digest(&[worker.job_names.as_bytes(), worker.declarations.as_bytes()]);
            // A worker of the last deploy that restarts beside its like is not the newest.
            let since = Sql::new(format!(
                "SELECT MIN(declared_at), {now} FROM {workers} WHERE declarations_digest = ?"
            ));
            let mut since = session.query_one(&since.bind(digest.as_str()))?;
            let declared_at = since.time().or(since.time());
            let insert = Sql::new(format!(
                "INSERT INTO {workers} (name, hostname, pid, version, queues, except_queues, \
                 min_priority, max_priority, job_names, declarations, declarations_digest, \
                 declared_at, threads, dead_after_ms, started_at, beat_at) \
                 VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, {now}, {now})"
            ))
            .bind(name)
            .bind(worker.hostname.as_str())
            .bind(i64::from(worker.pid))
            .bind(env!("CARGO_PKG_VERSION"))
            .bind(worker.queues.as_deref())
            .bind(worker.except_queues.as_deref())
            .bind(worker.min_priority.map(i64::from))
            .bind(worker.max_priority.map(i64::from))
            .bind(worker.job_names.as_str())
            .bind(worker.declarations.as_str())
            .bind(digest.as_str())
            .bind(declared_at)
            .bind(worker.threads as i64)
            .bind(worker.dead_after.as_millis() as i64);
            session.execute(&insert).map(drop)
        })
    }

    /// The eldest first.
    pub(crate) fn workers(&mut self) -> Result<Vec<WorkerRow>> {
        let select = format!(
            "SELECT name, version, started_at, beat_at, told_to, trouble, is_stalled, \
             hostname, pid, queues, except_queues, min_priority, \
             max_priority, job_names, threads, dead_after_ms FROM {} ORDER BY started_at, name",
            self.tables().workers
        );
        let read = |mut row: Row| {
            Some(WorkerRow {
                name: row.text()?,
                version: row.text()?,
                started_at: row.time()?,
                beat_at: row.time()?,
                order: super::WorkerOrder::read(row.text()),
                trouble: (row.text().zip(row.maybe_int())).map(|(words, is_stalled)| {
                    WorkerTrouble { words, is_stalled: is_stalled == 1 }
                }),
                registration: Registration {
                    hostname: row.text()?,
                    pid: row.count(),
                    queues: row.text(),
                    except_queues: row.text(),
                    min_priority: row.maybe_int().map(as_priority),
                    max_priority: row.maybe_int().map(as_priority),
                    job_names: row.text()?,
                    threads: row.count(),
                    dead_after: Duration::from_millis(row.count()),
                    declarations: String::new(),
                },
            })
        };
        Ok(self.query(&Sql::new(select))?.into_iter().filter_map(read).collect())
    }

    /// Each kind of worker, the newest kind first.
    pub(crate) fn worker_kinds(&mut self) -> Result<Vec<WorkerKind>> {
        let workers = &self.tables().workers;
        let select = Sql::new(format!(
            "SELECT declarations_digest, job_names, declarations FROM {workers} JOIN (SELECT MIN(name) AS one, \
             MIN(declared_at) AS since FROM {workers} GROUP BY declarations_digest) AS kinds \
             ON name = one ORDER BY since DESC, declarations_digest"
        ));
        let kinds = self.query(&select)?;
        let mut queues = BTreeMap::<_, Vec<_>>::new();
        let select =
            format!("SELECT DISTINCT declarations_digest, queues, except_queues FROM {workers}");
        for mut row in self.query(&Sql::new(select))? {
            queues.entry(row.text()).or_default().push([row.text(), row.text()]);
        }
        let read = |mut row: Row| {
            Some(WorkerKind {
                queues: queues.remove(&row.text())?,
                job_names: row.text()?,
                declarations: row.text()?,
            })
        };
        Ok(kinds.into_iter().filter_map(read).collect())
    }

    /// False when the worker's row is gone.
    pub(crate) fn beat(&mut self, name: &str) -> Result<bool> {
        self.transaction(|session| {
            let (workers, now) = (&session.tables().workers, session.now());
            let update = Sql::new(format!("UPDATE {workers} SET beat_at = {now} WHERE name = ?"));
            Ok(session.execute(&update.bind(name))? > 0)
        })
    }

    pub(crate) fn report_trouble(
        &mut self,
        name: &str,
        trouble: Option<&WorkerTrouble>,
    ) -> Result<()> {
        let workers = &self.tables().workers;
        let update =
            Sql::new(format!("UPDATE {workers} SET trouble = ?, is_stalled = ? WHERE name = ?"))
                .bind(trouble.map(|trouble| trouble.words.as_str()))
                .bind(i64::from(trouble.is_some_and(|trouble| trouble.is_stalled)))
                .bind(name);
        self.transaction(|session| session.execute(&update).map(drop))
    }

    pub(crate) fn is_registered(&mut self, name: &str) -> Result<bool> {
        let select = Sql::new(format!("SELECT 1 FROM {} WHERE name = ?", self.tables().workers));
        Ok(!self.query(&select.bind(name))?.is_empty())
    }

    pub(crate) fn deregister(&mut self, name: &str) -> Result<()> {
        let delete = Sql::new(format!("DELETE FROM {} WHERE name = ?", self.tables().workers));
        self.transaction(|session| session.execute(&delete.bind(name)).map(drop))
    }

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

    /// The name of the worker that has been there longest, and the shortest `dead_after` of all.
    pub(crate) fn fleet(&mut self) -> Result<(Option<String>, Duration)> {
        let workers = &self.tables().workers;
        let mut row = self.query_one(&Sql::new(format!(
            "SELECT (SELECT name FROM {workers} ORDER BY started_at, name LIMIT 1), \
             (SELECT MIN(dead_after_ms) FROM {workers})"
        )))?;
        Ok((row.text(), Duration::from_millis(row.count())))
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
