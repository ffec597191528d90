//! What a job can see and use while it runs.

use std::any::type_name;
use std::fmt;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use parking_lot::Mutex;

use super::connection::{Lent, typed_mut};
use super::{Alarm, ConnectionGuard, Interrupt, JobError, JobResult};
use crate::store::{DEFAULT_QUEUE, Held, Link, Session};
// The one import that points up: a job enqueues jobs, so each of the two must name the other.
use crate::{Client, Connection, Error, Result};

/// The columns that a job may read.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Attempt<'a> {
    pub id: i64,
    pub attempts: u32,
    pub queue: Option<&'a str>,
    pub priority: i32,
    pub run_at: DateTime<Utc>,
}

/// A worker's hold on the row that it runs.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Lock<'a> {
    pub worker: &'a str,
    pub held: &'a Held,
    pub alarm: &'a Alarm,
}

/// What a job has done with its own row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Settled {
    Completed,
    Requeued,
}

/// What `perform` and the hooks are given: the job's row, shared state and the database.
pub struct Context<'a> {
    client: &'a Client,
    attempt: Attempt<'a>,
    lock: Option<Lock<'a>>,
    /// The connection that was passed to `enqueue_on`.
    lent: Option<Box<dyn Lent + 'a>>,
    settled: OnceLock<Settled>,
}

impl<'a> Context<'a> {
    /// For a job that a worker has claimed.
    pub(crate) fn claimed(client: &'a Client, attempt: Attempt<'a>, lock: Lock<'a>) -> Self {
        Self { lock: Some(lock), ..Self::unsaved(client, attempt, None) }
    }

    /// For a job that has no row: in the `enqueue` hook, or inline.
    pub(crate) fn unsaved(
        client: &'a Client,
        attempt: Attempt<'a>,
        lent: Option<&'a mut dyn Link>,
    ) -> Self {
        let lent = lent.map(|link| Box::new(Mutex::new(link)) as _);
        Self { client, attempt, lock: None, lent, settled: OnceLock::new() }
    }

    /// The row's id. It is 0 where there is no row: in the `enqueue` hook, and inline.
    pub fn id(&self) -> i64 {
        self.attempt.id
    }

    /// The failures recorded so far, so 0 on the first run. In `failure` it includes the last one.
    pub fn attempts(&self) -> u32 {
        self.attempt.attempts
    }

    /// The job's queue.
    pub fn queue(&self) -> &str {
        self.attempt.queue.unwrap_or(DEFAULT_QUEUE)
    }

    /// The job's priority.
    pub fn priority(&self) -> i32 {
        self.attempt.priority
    }

    /// When this run was due.
    pub fn run_at(&self) -> DateTime<Utc> {
        self.attempt.run_at
    }

    /// The value of type `T` that was given to [`App::state`](crate::App::state).
    pub fn state<T: 'static>(&self) -> Result<&T> {
        self.client.known_jobs().shared().ok_or_else(|| {
            Error::Invalid(format!(
                "no state of type {}: add it with `App::state`, and for `enqueue` hooks and \
                 inline jobs give the app to `Client::app`",
                type_name::<T>()
            ))
        })
    }

    /// A client for the same queue, to enqueue more jobs.
    pub fn client(&self) -> &Client {
        self.client
    }

    /// A connection to the queue's database, as diesel's type for that database.
    ///
    /// Under `enqueue_on`, the `enqueue` hook and an inline job get the caller's own connection,
    /// and so share the caller's transaction.
    pub fn connection<C: Connection>(&self) -> Result<ConnectionGuard<'_, C>> {
        match &self.lent {
            Some(lent) => ConnectionGuard::lent(&**lent),
            None => ConnectionGuard::leased(self.client.store().lease()?),
        }
    }

    /// Does the job's writes and deletes its row in one transaction, so that they happen exactly
    /// once. The transaction commits only if this worker still holds the job.
    ///
    /// Make it the last step of `perform`: once it has returned `Ok` the job is done, and a later
    /// error is only logged.
    ///
    /// ```
    /// # use delayed_job::{Context, JobResult};
    /// # use diesel::prelude::*;
    /// # #[cfg(feature = "sqlite")]
    /// # fn perform(ctx: &Context) -> JobResult {
    /// ctx.complete_with(|conn: &mut SqliteConnection| {
    ///     diesel::sql_query("UPDATE accounts SET cents = cents + 100 WHERE id = 7").execute(conn)?;
    ///     Ok(())
    /// })
    /// # }
    /// ```
    pub fn complete_with<C: Connection, T>(
        &self,
        writes: impl FnOnce(&mut C) -> JobResult<T>,
    ) -> JobResult<T> {
        if self.settled().is_some() {
            return Err("`complete_with` was called twice: do all the writes in one call".into());
        }
        let mut guard = self.connection::<C>()?;
        let value = self.client.store().session(guard.link_mut()).atomically(|session| {
            let value = writes(typed_mut(session.link()))?;
            self.require_lock(self.delete_row(session)?).map(|()| value)
        })?;
        self.settle(Settled::Completed);
        Ok(value)
    }

    /// Fails when the job must stop: its time is up, the worker's grace period is over, or the
    /// row was given to another worker. Nothing can stop a thread from outside, so a long job
    /// calls `ctx.check()?` as it goes.
    pub fn check(&self) -> Result<(), Interrupt> {
        self.lock.map_or(Ok(()), |lock| lock.alarm.check())
    }

    /// Sleeps, and wakes with an error as soon as [`check`](Self::check) would fail.
    pub fn sleep(&self, duration: Duration) -> Result<(), Interrupt> {
        self.lock.map_or(&Alarm::default(), |lock| lock.alarm).sleep(duration)
    }

    /// When the run's time is up, to pass on to calls that take a timeout. Inline there is no limit.
    pub fn deadline(&self) -> Option<Instant> {
        self.lock?.alarm.deadline()
    }

    /// Whether the worker has been asked to stop. The job may go on until the grace period ends,
    /// or return [`Interrupt::Shutdown`] to be freed at once with no attempt spent.
    pub fn is_stopping(&self) -> bool {
        self.lock.is_some_and(|lock| lock.alarm.is_stopping())
    }

    /// The interrupt that `error` answers, whatever the job made of it on the way out.
    pub(crate) fn interruption(&self, error: &JobError) -> Option<Interrupt> {
        let yielded = || self.is_stopping() && error.downcast_ref() == Some(&Interrupt::Shutdown);
        self.check().err().or_else(|| yielded().then_some(Interrupt::Shutdown))
    }

    /// Deletes the job's row in the session's transaction. False when it is not this worker's.
    pub(crate) fn delete_row(&self, session: &mut Session<'_>) -> Result<bool> {
        self.lock.map_or(Ok(true), |lock| Ok(session.delete_own(lock.worker, &[*lock.held])? > 0))
    }

    /// Frees the job's row in the session's transaction, to run again after `wait`.
    pub(crate) fn requeue_row(
        &self,
        session: &mut Session<'_>,
        wait: Duration,
        has_progressed: bool,
    ) -> JobResult {
        match self.lock {
            Some(Lock { worker, held, .. }) => {
                self.require_lock(session.requeue(worker, held, wait, has_progressed)?)
            }
            None => Ok(()),
        }
    }

    fn require_lock(&self, is_held: bool) -> JobResult {
        match self.lock {
            Some(lock) if !is_held => {
                lock.alarm.raise(Interrupt::LockLost);
                Err(JobError::untraced(Interrupt::LockLost))
            }
            _ => Ok(()),
        }
    }

    /// Tells the worker that the job has committed its own outcome.
    pub(crate) fn settle(&self, settled: Settled) {
        self.settled.get_or_init(|| settled);
    }

    pub(crate) fn settled(&self) -> Option<Settled> {
        self.settled.get().copied()
    }

    pub(crate) fn set_attempts(&mut self, attempts: u32) {
        self.attempt.attempts = attempts;
    }
}

impl fmt::Debug for Context<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").field("attempt", &self.attempt).finish_non_exhaustive()
    }
}
