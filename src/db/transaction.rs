//! Transactions: the queue's own, and those in which a user's code runs.

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Duration;

use chrono::Utc;

use super::contention::despite_conflicts;
use super::session::{Session, Transaction};
use crate::sql::{FEW_ROWS, Family, Query, Topology};
use crate::{Error, Result};

/// A file has no queue for its write lock. So busy workers start no write in the first
/// [`OTHERS_SHARE`] microseconds of each such period, by the clock that they all share. It is odd, so
/// that it does not fall in step with the sleeps of SQLite's own busy timeout.
const PERIOD: i64 = 97_000;
const OTHERS_SHARE: i64 = 14_000;

impl Session<'_> {
    /// A transaction, or a savepoint in the caller's, in which a user's code may run.
    pub(crate) fn atomically<T, E: From<Error>>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let begin = self.dialect.facts().begin;
        let is_outermost = self.run(begin, |conn| conn.begin(begin))?;
        self.conclude(Transaction::Open, is_outermost, work)
    }

    /// As [`atomically`](Self::atomically), on a connection that is in no transaction, for statements
    /// that a job sends itself. Galera may roll those back unnoticed, as [`Topology::guarded`] tells. The
    /// later ones then begin another transaction, which lacks the savepoint and so is not committed.
    pub(crate) fn atomically_or_not_at_all<T, E: From<Error>>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        if self.database.topology() != Topology::Galera {
            return self.atomically(work);
        }
        self.script("SET autocommit = 0")?;
        let result = self.atomically(|session| session.atomically(work));
        // It would commit what could not be rolled back. Such a connection is not used again.
        if !self.conn.is_unfit() {
            let _ = self.conn.run_script("SET autocommit = 1");
        }
        result
    }

    /// A transaction in which schemas may be changed.
    pub(crate) fn transaction_by<T, E: From<Error>>(
        &mut self,
        begin: &str,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let is_outermost = self.run(begin, |conn| conn.begin(begin))?;
        self.conclude(Transaction::OpenToDdl, is_outermost, work)
    }

    /// A transaction of our own statements, with the isolation and the plans that they count on.
    pub(crate) fn transaction<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if let Transaction::Deferred(_) = self.transaction {
            self.prepare_for_statement()?;
        }
        let outermost = self.begin_own()?;
        let result = self.conclude(Transaction::Open, outermost, work);
        if let (true, Some(_), Some(undo)) =
            (outermost, self.watchdog, self.dialect.facts().after_own)
        {
            // It fails only on a dead connection, and must not hide that the commit went through.
            let _ = self.conn.run_script(undo);
        }
        result
    }

    /// False if it has set a savepoint.
    pub(super) fn begin_own(&mut self) -> Result<bool> {
        let begin = self.dialect.begin_own(self.watchdog.map(|watchdog| watchdog.frozen_after));
        self.run_as_is(&begin, |conn| conn.begin(&begin))
    }

    pub(super) fn check_is_awaited(&self) -> Result<()> {
        match self.watchdog.is_some_and(|watchdog| watchdog.abandoned.load(Ordering::SeqCst)) {
            true => Err(self.database.unreachable("the answer came too late")),
            false => Ok(()),
        }
    }

    /// A [`transaction`](Self::transaction) that is repeated when it loses to another node's, where a
    /// single server would have had it wait.
    pub(crate) fn transaction_on_any_node<T>(
        &mut self,
        mut work: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        match self.database.is_cluster() && self.transaction == Transaction::None {
            true => despite_conflicts(|| self.transaction(&mut work)),
            false => self.transaction(work),
        }
    }

    /// A [`transaction`](Self::transaction) for this many jobs. Only a busy worker has many.
    pub(crate) fn transaction_for<T>(
        &mut self,
        jobs: usize,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut work = Some(work);
        loop {
            let mut pause = None;
            // Asked with the lock in hand, since the wait for it may end at any time.
            let output = self.transaction(|session| {
                pause =
                    others_turn().filter(|_| jobs > FEW_ROWS && !session.dialect.facts().is_remote);
                work.take_if(|_| pause.is_none()).map(|work| work(session)).transpose()
            })?;
            match output {
                Some(output) => return Ok(output),
                None => thread::sleep(pause.unwrap_or_default()),
            }
        }
    }

    /// Reads that must take the indexes that they are written for, and that hold up no writer.
    /// On PostgreSQL that takes a transaction.
    pub(crate) fn by_index<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.dialect.facts().plans_by_transaction { self.transaction(work) } else { work(self) }
    }

    /// One such read.
    pub(crate) fn query_by_index<T>(&mut self, query: Query<'_, T>) -> Result<Vec<T>> {
        self.by_index(|session| session.query(query))
    }

    pub(super) fn conclude<T, E: From<Error>>(
        &mut self,
        kind: Transaction,
        is_outermost: bool,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let is_first = self.transaction == Transaction::None;
        if is_first {
            self.transaction = kind;
        }
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| -> Result<T, E> {
            let value = work(self)?;
            // Here a refusal still ends the transaction.
            self.check_may_go_on()?;
            self.learn_settings()?;
            self.check_is_awaited()?;
            Ok(value)
        }));
        if !matches!(outcome, Ok(Ok(_))) {
            // The first error is the cause. A connection that cannot roll back is not used again.
            let _ =
                self.adjusted(|conn| conn.roll_back()).unwrap_or_else(|_| self.conn.roll_back());
        }
        if is_first {
            self.transaction = Transaction::None;
        }
        let value = outcome.unwrap_or_else(|panic| panic::resume_unwind(panic))?;
        let committed = self.run_as_is("COMMIT", |conn| conn.commit());
        // A cluster's conflict can surface at a savepoint's release, and diesel then still counts that.
        if committed.is_err() && !is_outermost && self.dialect.facts().family == Family::Mysql {
            let _ = self.conn.roll_back();
            if let Err(Error::Database(cause)) = committed {
                // Galera may only say that the savepoint is gone.
                let is_conflict =
                    self.database.is_cluster() && cause.to_string().contains("SAVEPOINT");
                let database = self.database.label.to_string();
                return Err(if is_conflict {
                    Error::Busy { database, cause }
                } else {
                    Error::Database(cause)
                }
                .into());
            }
        }
        committed.map(|()| value).map_err(E::from)
    }
}

/// What is left of the time in which the file's write lock is for others.
fn others_turn() -> Option<Duration> {
    let left = OTHERS_SHARE - Utc::now().timestamp_micros().rem_euclid(PERIOD);
    left.try_into().ok().map(Duration::from_micros)
}
