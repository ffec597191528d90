//! A database connection whose calls time out. It is replaced when it breaks or hangs.
//!
//! Diesel's calls have no timeout, so the connection lives on a thread of its own.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::db::{Database, PooledConnection, Session, Watchdog};
use crate::{Error, Result};

type Task = Box<dyn FnOnce(&mut ConnectionOwner) + Send>;

pub(crate) struct TimedConnection {
    database: Database,
    frozen_after: Duration,
    /// The timeout doubles within these each time it expires, in case the statement is merely slow.
    timeout_bounds: RangeInclusive<Duration>,
    timeout: Duration,
    open: Option<ConnectionThread>,
}

struct ConnectionThread {
    tasks: Sender<Task>,
    watchdog: Arc<Watchdog>,
    thread: JoinHandle<()>,
}

impl TimedConnection {
    pub(crate) fn new(
        database: &Database,
        dead_after: Duration,
        timeout_bounds: RangeInclusive<Duration>,
    ) -> Self {
        let frozen_after = dead_after.max(Duration::from_secs(2));
        let timeout = *timeout_bounds.start();
        Self { database: database.clone(), frozen_after, timeout_bounds, timeout, open: None }
    }

    /// With the timeouts for ordinary queries, which may be slower than a heartbeat.
    pub(crate) fn for_queries(database: &Database, dead_after: Duration) -> Self {
        let timeout = dead_after.max(Duration::from_secs(5));
        Self::new(database, dead_after, timeout..=timeout * 16)
    }

    /// Runs `work`, connecting first if need be. Once this has returned an error, `work` commits
    /// nothing whose commit it had not already begun.
    pub(crate) fn call<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Session) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let open = self.open.take().map_or_else(|| self.spawn(), Ok)?;
        let (reply, answer) = mpsc::sync_channel(1);
        // If the thread is gone the task is dropped, which the wait below notices.
        let _ = open.tasks.send(Box::new(move |owner| drop(reply.send(owner.run(work)))));
        let timeout = if self.database.is_remote() { self.timeout } else { Duration::MAX };
        if let Ok(result) = answer.recv_timeout(timeout) {
            self.timeout = *self.timeout_bounds.start();
            self.open = Some(open);
            return result;
        }
        open.watchdog.abandoned.store(true, Ordering::SeqCst);
        let waited = humantime::format_duration(self.timeout);
        self.timeout = (self.timeout * 2).min(*self.timeout_bounds.end());
        Err(self.database.unreachable(&format!("no answer within {waited}")))
    }

    /// Gives up the connection. The next call makes a new one.
    pub(crate) fn close(&mut self) {
        if let Some(ConnectionThread { tasks, thread, .. }) = self.open.take() {
            drop(tasks);
            let _ = thread.join();
        }
    }

    fn spawn(&self) -> Result<ConnectionThread> {
        let (tasks, inbox) = mpsc::channel::<Task>();
        let watchdog = Arc::new(Watchdog {
            abandoned: AtomicBool::new(false),
            frozen_after: self.frozen_after,
        });
        let mut owner = ConnectionOwner {
            database: self.database.clone(),
            watchdog: Arc::clone(&watchdog),
            pooled: None,
        };
        let thread = thread::Builder::new()
            .name("jobs-connection".into())
            .spawn(move || inbox.iter().for_each(|task| task(&mut owner)))
            .map_err(|error| Error::Worker(format!("cannot start a thread: {error}")))?;
        Ok(ConnectionThread { tasks, watchdog, thread })
    }
}

impl Drop for TimedConnection {
    fn drop(&mut self) {
        self.close();
    }
}

struct ConnectionOwner {
    database: Database,
    watchdog: Arc<Watchdog>,
    pooled: Option<PooledConnection>,
}

impl ConnectionOwner {
    fn run<T>(&mut self, work: impl FnOnce(&mut Session) -> Result<T>) -> Result<T> {
        let mut pooled = self.pooled.take().map_or_else(|| self.database.dedicated(), Ok)?;
        let result =
            work(&mut self.database.session(pooled.diesel_mut()).watched_by(&self.watchdog));
        // After a failover, say, a connection can be alive and useless.
        let is_usable = matches!(result, Ok(_) | Err(Error::Busy { .. } | Error::Full { .. }));
        if is_usable && !pooled.diesel_mut().is_unfit() {
            self.pooled = Some(pooled);
        }
        result
    }
}
