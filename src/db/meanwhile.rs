//! A slow read on a thread of its own, so that its caller can go on.

use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use super::database::Database;
use super::session::Session;
use crate::Result;

/// A pool that has no connection to spare by then needs them for its own work.
const CHECKOUT_TIMEOUT: Duration = Duration::from_secs(1);

/// A result, and how long it took.
pub(crate) type Timed<T> = (T, Duration);

impl Database {
    /// Starts `read` on a pooled connection. If it fails, the channel closes with no answer.
    pub(crate) fn read_meanwhile<T: Send + 'static>(
        &self,
        read: impl Fn(&mut Session) -> Result<T> + Send + 'static,
    ) -> Receiver<Timed<T>> {
        let (database, (sender, answer)) = (self.with_timeout(CHECKOUT_TIMEOUT), mpsc::channel());
        let _ = thread::Builder::new().name("jobs-scan".into()).spawn(move || {
            let timed = database.run_unchecked(|db| {
                let began = Instant::now();
                db.by_index(&read).map(|found| (found, began.elapsed()))
            });
            timed.map(|timed| sender.send(timed).is_ok())
        });
        answer
    }
}
