//! `LISTEN` and `NOTIFY`, on a channel named after the jobs table.

use std::ops::RangeInclusive;
use std::thread;
use std::time::Duration;

use diesel::PgConnection;

use crate::Result;
use crate::store::signal::{Listener, Signal};
use crate::store::{Lease, Session, Store};

/// An expression that notifies, unless a transaction that began in the same 50 ms is about to.
///
/// Transactions that notify commit one at a time, server-wide. This way few do, and the worker
/// that one of them wakes finds the others' jobs by looking again soon.
pub(super) fn notification(channel: &str) -> String {
    let key =
        channel.bytes().fold(0_i32, |key, byte| key.wrapping_mul(31) ^ i32::from(byte)) & i32::MAX;
    format!(
        "CASE WHEN pg_try_advisory_xact_lock({key}, date_part('milliseconds', now())::int / 50) \
         THEN pg_notify('{channel}', '') END"
    )
}

pub(super) struct Notify;

impl Signal for Notify {
    // A plain INSERT sends nothing, and PgBouncer passes nothing on.
    fn poll_intervals(&self) -> RangeInclusive<Duration> {
        Duration::from_millis(25)..=Duration::from_millis(500)
    }

    fn send(&self, session: &mut Session<'_>) -> Result<()> {
        session.script(&format!("SELECT {}", notification(&session.tables().bare_jobs)))
    }

    fn listen(&self, store: &Store) -> Result<Option<Box<dyn Listener>>> {
        #[cfg(unix)]
        if let Some(url) = &store.url {
            let listener = super::socket::listen(url, &store.tables.bare_jobs)?;
            store.route.learn(listener.is_some());
            return Ok(listener);
        }
        let mut lent = Lent { store: store.clone(), lease: store.dedicated()? };
        lent.command("LISTEN")?;
        Ok(Some(Box::new(lent)))
    }
}

/// Listens on a connection of diesel's, which cannot wait for its socket.
struct Lent {
    store: Store,
    lease: Lease,
}

impl Lent {
    fn command(&mut self, verb: &str) -> Result<()> {
        let channel = &self.store.tables.bare_jobs;
        self.store.session(self.lease.link_mut()).script(&format!("{verb} {channel}"))
    }
}

impl Listener for Lent {
    fn wait(&mut self) -> Result<bool> {
        thread::sleep(Duration::from_millis(10));
        let mut session = self.store.session(self.lease.link_mut());
        let connection = session.link().as_any_mut().downcast_mut::<PgConnection>();
        let heard = connection.map_or(Ok(false), |connection| {
            connection.notifications_iter().try_fold(false, |_, next| next.map(|_| true))
        });
        heard.map_err(|error| session.explain(error))
    }
}

/// The connection goes back to the application's pool.
impl Drop for Lent {
    fn drop(&mut self) {
        let _ = self.command("UNLISTEN").and_then(|()| self.wait());
    }
}
