//! Makes a worker and the database agree again, after a failover that may have lost the last commits.
//!
//! A job that the worker has completed or released may be locked again, and no rescuer would ever take
//! it, since its worker lives. A job that it runs may be unlocked, or gone with its id given to another.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use crate::db::Database;
use crate::store::{fleet, waits};
use crate::worker::shared::{Phase, Pool, TimedConnection};
use crate::{Interrupt, Result, text};

/// When the locks were last known to be right.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Audit {
    server_changes: u64,
}

impl Audit {
    pub(crate) fn new(database: &Database) -> Self {
        Self { server_changes: database.server_changes() }
    }

    /// No claim may be made while it is. A cluster loses no commit that it has confirmed.
    pub(crate) fn is_due(self, database: &Database) -> bool {
        self.server_changes != database.server_changes() && !database.is_cluster()
    }

    /// Runs on the claimer's thread, so that no row is being claimed meanwhile. True if it freed any.
    pub(crate) fn run_if_due(&mut self, pool: &Pool, conn: &mut TimedConnection) -> Result<bool> {
        let (database, mut freed) = (pool.client.database(), 0);
        let (must_audit, phase) = pool.shared.read(|state| (state.must_audit, state.phase));
        // The locks of a worker that leaves are freed as a dead one's are.
        if phase > Phase::Working || !(must_audit || self.is_due(database)) {
            return Ok(false);
        }
        // Asked on a connection, since making that may show a change.
        let begun = conn.call(|db| Ok(Self::new(db.database)))?;
        let (name, held, running) = loop {
            let look = pool.shared.update_quietly(|state| {
                let held = Arc::new(state.held_ids()?);
                state.must_audit = false;
                Some((Arc::clone(&state.name), held, Vec::from_iter(state.started().cloned())))
            });
            match look {
                Some(look) => break look,
                None if pool.shared.phase() > Phase::Working => return Ok(false),
                None => _ = pool.shared.sleep(Duration::from_millis(2)),
            }
        };
        let again = || pool.shared.update_quietly(|state| state.must_audit = true);
        let (mut locked, mut next) = (HashSet::new(), Some(i64::MIN + 1));
        while let Some(from) = next {
            if pool.shared.phase() > Phase::Working {
                return Ok(false);
            }
            let (name, held) = (Arc::clone(&name), Arc::clone(&held));
            let page = conn.call(move |db| {
                let (ids, after) = fleet::locked_by(db, &name, from)?;
                let (kept, stale): (Vec<_>, Vec<_>) =
                    ids.into_iter().partition(|id| held.contains(id));
                let released = fleet::release(db, &name, &stale)?;
                if after.is_none() {
                    waits::free_slots_except(db, &name, &held)?;
                }
                Ok((kept, released, released == stale.len(), after))
            });
            let (kept, released, is_done, after) = page.inspect_err(|_| again())?;
            if !is_done {
                again();
            }
            locked.extend(kept);
            (freed, next) = (freed + released, after);
        }
        for job in running.iter().filter(|job| !locked.contains(&job.row.lock.id)) {
            if !job.notes.lock().is_completing {
                job.stop_signal.raise(Interrupt::LockLost);
            }
        }
        if freed > 0 {
            pool.warn(format_args!(
                "The database has lost its last commits, so {} will run again",
                text::jobs(freed)
            ));
        }
        *self = begun;
        Ok(freed > 0)
    }
}
