//! Finds the rows that a worker may take, and locks them.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::Session;
use super::change::at_rest;
use super::naming::{Handler, SMALL_HANDLER};
use super::row::Row;
use super::sql::Sql;
use super::workers::LOCK_IS_OURS;
use crate::Result;

pub(super) const ORDER: &str = " ORDER BY priority, run_at, id";

/// The rows that one worker takes.
#[derive(Debug)]
pub(crate) struct Scope {
    pub names: Vec<String>,
    /// Empty for all.
    pub queues: Vec<String>,
    pub min_priority: Option<i32>,
    pub max_priority: Option<i32>,
    /// When the lock of a worker that has no heartbeat, such as Ruby's, may be taken.
    pub foreign_locks_expire: Duration,
    /// Just this row, due or not.
    pub only: Option<i64>,
}

/// What a dialect needs to lock rows.
#[derive(Debug)]
pub struct Lock<'a> {
    /// Which rows may be locked.
    pub(super) condition: Sql<'a>,
    pub(super) limit: usize,
    /// `UPDATE ... SET ...`, for rows named by id.
    pub(super) update: Sql<'a>,
    pub(super) columns: String,
}

#[derive(Debug)]
pub(crate) enum Claim {
    /// The rows in order, and the database's time at an instant no later than theirs.
    Rows(Vec<Claimed>, (DateTime<Utc>, Instant)),
    /// Rows without a name may come first, so nothing was locked.
    NameFirst,
    /// The worker has no row: it was given up for dead.
    GivenUp,
}

#[derive(Debug)]
pub(crate) struct Claimed {
    pub held: Held,
    pub priority: i32,
    pub run_at: DateTime<Utc>,
    pub queue: Option<String>,
    pub name: String,
    pub rescues: u32,
    /// `None` for a large one, to be read with [`Session::handler`].
    pub handler: Option<Handler>,
}

/// A row as it was when it was locked.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Held {
    pub id: i64,
    pub attempts: u32,
    pub crashes: u32,
}

impl Session<'_> {
    /// Locks up to `limit` rows for `worker`. A commit that fails may still have happened, so
    /// `before_commit` is told of the rows first.
    pub(crate) fn claim(
        &mut self,
        worker: &str,
        scope: &Scope,
        limit: usize,
        name_first: bool,
        before_commit: impl FnOnce(&[Claimed]),
    ) -> Result<Claim> {
        self.transaction(|session| {
            let asked = Instant::now();
            let (now, unnamed) = (session.now(), session.select_unnamed("id", 1));
            let workers = &session.tables().workers;
            let standing =
                Sql::new(format!("SELECT {now}, ({unnamed}) FROM {workers} WHERE name = ?"));
            let mut standing = session.query_one(&standing.bind(worker))?;
            let Some(now) = standing.time() else { return Ok(Claim::GivenUp) };
            if name_first && standing.maybe_int().is_some() {
                return Ok(Claim::NameFirst);
            }

            let lock = session.lock_for(worker, scope, limit);
            let rows = session.dialect().lock(session, &lock)?;
            let mut rows: Vec<_> = rows.into_iter().map(|row| claimed(row, now)).collect();
            rows.sort_unstable_by_key(|row| (row.priority, row.run_at, row.held.id));
            before_commit(&rows);
            Ok(Claim::Rows(rows, (now, asked)))
        })
    }

    fn lock_for<'s>(&self, worker: &'s str, scope: &'s Scope, limit: usize) -> Lock<'s> {
        let (jobs, now) = (self.jobs_by_id(), self.now());
        let update =
            Sql::new(format!("UPDATE {jobs} SET locked_at = {now}, locked_by = ?")).bind(worker);
        let columns = format!(
            "id, attempts, crashes, priority, run_at, queue, name, rescues, {SMALL_HANDLER}"
        );
        match scope.only {
            None => {
                let condition = self.takeable(scope, "IN").push(format!(" AND run_at <= {now}"));
                Lock { condition, limit, update, columns }
            }
            Some(id) => {
                let condition = Sql::new(format!("id = ? AND {}", at_rest())).bind(id);
                Lock { condition, limit, update: update.push(", failed_at = NULL"), columns }
            }
        }
    }

    /// How long until there is something for this worker to do, if that is within `horizon`.
    /// It only reads, so it is cheap to ask often.
    pub(crate) fn next_due(
        &mut self,
        scope: &Scope,
        horizon: Duration,
    ) -> Result<Option<Duration>> {
        let (jobs, now) = (self.jobs_by("ready"), self.now());
        let (takeable, unnamed) = (self.takeable(scope, "IN"), self.select_unnamed(&now, 1));
        let sql = Sql::new(format!(
            "SELECT {now}, COALESCE(({unnamed}), (SELECT {now} FROM {jobs} WHERE "
        ))
        .append(&takeable)
        .push(format!(" AND run_at <= {now} LIMIT 1), (SELECT MIN(run_at) FROM {jobs} WHERE "))
        .append(&takeable)
        .push(format!(" AND run_at <= {}))", self.now_plus(horizon)));
        let mut row = self.query_one(&sql)?;
        Ok(row.time().zip(row.time()).map(|(now, due)| (due - now).to_std().unwrap_or_default()))
    }

    /// How long until the row `id` is due, if this worker could then take it.
    pub(crate) fn due_in(&mut self, scope: &Scope, id: i64) -> Result<Option<Duration>> {
        let (jobs, now) = (self.jobs_by_id(), self.now());
        let sql = Sql::new(format!("SELECT {now}, run_at FROM {jobs} WHERE id = {id} AND "));
        let mut row = self.query_one(&sql.append(&self.takeable(scope, "IN")))?;
        Ok(row.time().zip(row.time()).map(|(now, due)| (due - now).to_std().unwrap_or_default()))
    }

    /// The ready rows that this worker would take if it knew their names.
    pub(crate) fn count_unknown(&mut self, scope: &Scope) -> Result<BTreeMap<String, u64>> {
        let (name, jobs) = (self.dialect().exact("name"), &self.tables().jobs);
        let sql = Sql::new(format!("SELECT {name}, COUNT(*) FROM {jobs} WHERE "))
            .append(&self.takeable(scope, "NOT IN"))
            .push(format!(" AND run_at <= {} GROUP BY 1 ORDER BY 1 LIMIT 100", self.now()));
        let entry = |mut row: Row| (row.text().unwrap_or_default(), row.count());
        Ok(self.query(&sql)?.into_iter().map(entry).collect())
    }

    /// The rows in `scope` that nobody holds, whenever they are due.
    fn takeable<'s>(&self, scope: &'s Scope, name_test: &str) -> Sql<'s> {
        let (expired, name) = (self.ago(scope.foreign_locks_expire), self.dialect().exact("name"));
        let mut sql = Sql::new(format!(
            "failed_at IS NULL AND (locked_at IS NULL OR locked_at < {expired} AND NOT {LOCK_IS_OURS}) \
             AND {name} {name_test} "
        ))
        .list(&scope.names);
        if !scope.queues.is_empty() {
            sql = sql.push(format!(" AND {} IN ", self.queue())).list(&scope.queues);
        }
        for (test, bound) in [(">=", scope.min_priority), ("<=", scope.max_priority)] {
            if let Some(bound) = bound {
                sql = sql.push(format!(" AND priority {test} {bound}"));
            }
        }
        sql
    }
}

fn claimed(mut row: Row, now: DateTime<Utc>) -> Claimed {
    Claimed {
        held: Held { id: row.int(), attempts: row.count(), crashes: row.count() },
        priority: row.priority(),
        run_at: row.time().unwrap_or(now),
        queue: row.text(),
        name: row.text().unwrap_or_default(),
        rescues: row.count(),
        handler: Handler::read(&mut row),
    }
}
