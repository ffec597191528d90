//! `delayed_job_workers`: who is alive, and what each says of itself.

use std::collections::BTreeMap;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::Session;
use super::digest::digest;
use super::row::{Row, as_priority};
use super::sql::Sql;
use crate::Result;

/// Matches the names that [`new_worker_name`] gives, and none of Ruby's.
pub(super) const LOCK_IS_OURS: &str = "(COALESCE(locked_by, '') LIKE '% life:________________')";

/// As [`LOCK_IS_OURS`].
pub(crate) fn is_our_lock(name: &str) -> bool {
    name.rsplit_once(" life:").is_some_and(|(_, life)| life.chars().count() == 16)
}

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

    /// The name of the worker that has been there longest, and the shortest `dead_after` of all.
    pub(crate) fn fleet(&mut self) -> Result<(Option<String>, Duration)> {
        let workers = &self.tables().workers;
        let mut row = self.query_one(&Sql::new(format!(
            "SELECT (SELECT name FROM {workers} ORDER BY started_at, name LIMIT 1), \
             (SELECT MIN(dead_after_ms) FROM {workers})"
        )))?;
        Ok((row.text(), Duration::from_millis(row.count())))
    }
}
