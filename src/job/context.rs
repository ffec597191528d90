//! What a job can see and use while it runs.

use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use parking_lot::{Mutex, MutexGuard};

use super::{Alarm, Interrupt, JobError, JobResult};
use crate::store::{DEFAULT_QUEUE, Lease, Link};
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
    pub alarm: &'a Alarm,
}

/// What `perform` and the hooks are given: the job's row, shared state and the database.
pub struct Context<'a> {
    client: &'a Client,
    attempt: Attempt<'a>,
    lock: Option<Lock<'a>>,
    /// The connection that was passed to `enqueue_on`.
    lent: Option<Mutex<&'a mut dyn Link>>,
    completed: AtomicBool,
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
        let lent = lent.map(Mutex::new);
        Self { client, attempt, lock: None, lent, completed: AtomicBool::new(false) }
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
    pub fn connection<C: Connection>(&self) -> Result<ConnectionGuard<'_, 'a, C>> {
        let held = match &self.lent {
            Some(lent) => Held::Lent(lent.try_lock().ok_or_else(|| {
                Error::Invalid("the caller's connection is in use: drop the first guard".into())
            })?),
            None => Held::Leased(self.client.store().lease()?),
        };
        let link = held.link();
        if !link.as_any().is::<C>() {
            return Err(Error::Invalid(format!(
                "the queue's connections are of type {}, and the job asked for {}",
                link.type_name(),
                C::TYPE_NAME
            )));
        }
        Ok(ConnectionGuard { held, connection: PhantomData })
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
        if self.is_completed() {
            return Err("`complete_with` was called twice: do all the writes in one call".into());
        }
        let mut guard = self.connection::<C>()?;
        let value = self.client.store().session(guard.held.link_mut()).atomically(|session| {
            let value = writes(typed_mut(session.link()))?;
            match self.lock {
                Some(lock) if session.delete_own(lock.worker, &[self.id()])? == 0 => {
                    lock.alarm.raise(Interrupt::LockLost);
                    Err(JobError::untraced(Interrupt::LockLost))
                }
                _ => Ok(value),
            }
        })?;
        self.completed.store(true, Ordering::Relaxed);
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

    pub(crate) fn is_completed(&self) -> bool {
        self.completed.load(Ordering::Relaxed)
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

/// A connection from [`Context::connection`]. Pass `&mut *guard` to diesel.
pub struct ConnectionGuard<'g, 'a, C> {
    held: Held<'g, 'a>,
    connection: PhantomData<C>,
}

enum Held<'g, 'a> {
    Leased(Lease),
    Lent(MutexGuard<'g, &'a mut dyn Link>),
}

impl Held<'_, '_> {
    fn link(&self) -> &dyn Link {
        match self {
            Self::Leased(lease) => lease.link(),
            Self::Lent(link) => &***link,
        }
    }

    fn link_mut(&mut self) -> &mut dyn Link {
        match self {
            Self::Leased(lease) => lease.link_mut(),
            Self::Lent(link) => &mut ***link,
        }
    }
}

const CHECKED: &str = "the type was checked when the guard was made";

fn typed_mut<C: Connection>(link: &mut dyn Link) -> &mut C {
    link.as_any_mut().downcast_mut().expect(CHECKED)
}

impl<C: Connection> Deref for ConnectionGuard<'_, '_, C> {
    type Target = C;

    fn deref(&self) -> &C {
        self.held.link().as_any().downcast_ref().expect(CHECKED)
    }
}

impl<C: Connection> DerefMut for ConnectionGuard<'_, '_, C> {
    fn deref_mut(&mut self) -> &mut C {
        typed_mut(self.held.link_mut())
    }
}

impl<C> fmt::Debug for ConnectionGuard<'_, '_, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConnectionGuard").finish_non_exhaustive()
    }
}
