//! A connection that the worker keeps, replaces when it breaks, and leaves behind when it hangs.
//!
//! Diesel's calls have no timeout, so the connection lives on a thread of its own.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::store::{Lease, Oversight, Session, Store};
use crate::{Error, Result};

type Task = Box<dyn FnOnce(&mut Holder) + Send>;

pub(super) struct Line {
    store: Store,
    frozen_after: Duration,
    /// The wait doubles within these after each timeout, in case the statement is merely slow.
    patience_bounds: RangeInclusive<Duration>,
    patience: Duration,
    open: Option<Open>,
}

struct Open {
    tasks: Sender<Task>,
    oversight: Arc<Oversight>,
    thread: JoinHandle<()>,
}

impl Line {
    pub(super) fn new(
        store: &Store,
        dead_after: Duration,
        patience_bounds: RangeInclusive<Duration>,
    ) -> Self {
        let frozen_after = dead_after.max(Duration::from_secs(2));
        let patience = *patience_bounds.start();
        Self { store: store.clone(), frozen_after, patience_bounds, patience, open: None }
    }

    /// Runs `work`, connecting first if need be. Once this has returned an error, `work` commits
    /// nothing whose commit it had not already begun.
    pub(super) fn call<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Session<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let open = self.open.take().map_or_else(|| self.spawn(), Ok)?;
        let (reply, answer) = mpsc::sync_channel(1);
        // If the thread is gone the task is dropped, which the wait below notices.
        let _ = open.tasks.send(Box::new(move |holder| drop(reply.send(holder.run(work)))));
        let patience = if self.store.is_remote() { self.patience } else { Duration::MAX };
        if let Ok(result) = answer.recv_timeout(patience) {
            self.patience = *self.patience_bounds.start();
            self.open = Some(open);
            return result;
        }
        open.oversight.abandoned.store(true, Ordering::SeqCst);
        let waited = humantime::format_duration(self.patience);
        self.patience = (self.patience * 2).min(*self.patience_bounds.end());
        Err(self.store.unreachable(&format!("no answer within {waited}")))
    }

    /// Gives up the connection. The next call makes a new one.
    pub(super) fn close(&mut self) {
        if let Some(Open { tasks, thread, .. }) = self.open.take() {
            drop(tasks);
            let _ = thread.join();
        }
    }

    fn spawn(&self) -> Result<Open> {
        let (tasks, inbox) = mpsc::channel::<Task>();
        let oversight = Arc::new(Oversight {
            abandoned: AtomicBool::new(false),
            frozen_after: self.frozen_after,
        });
        let mut holder =
            Holder { store: self.store.clone(), oversight: Arc::clone(&oversight), lease: None };
        let thread = thread::Builder::new()
            .name("jobs-connection".into())
            .spawn(move || inbox.iter().for_each(|task| task(&mut holder)))
            .map_err(|error| Error::Worker(format!("cannot start a thread: {error}")))?;
        Ok(Open { tasks, oversight, thread })
    }
}

impl Drop for Line {
    fn drop(&mut self) {
        self.close();
    }
}

struct Holder {
    store: Store,
    oversight: Arc<Oversight>,
    lease: Option<Lease>,
}

impl Holder {
    fn run<T>(&mut self, work: impl FnOnce(&mut Session<'_>) -> Result<T>) -> Result<T> {
        let mut lease = self.lease.take().map_or_else(|| self.store.dedicated(), Ok)?;
        let result = work(&mut self.store.session(lease.link_mut()).overseen(&self.oversight));
        // After a failover, say, a connection can be alive and useless.
        let is_sound = matches!(result, Ok(_) | Err(Error::Busy { .. } | Error::Full { .. }));
        if is_sound && !lease.link_mut().is_unfit() {
            self.lease = Some(lease);
        }
        result
    }
}
