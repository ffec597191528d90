//! All that a claim asks of the database.

use std::collections::{BTreeMap, HashMap};
use std::sync::mpsc::Receiver;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::request::Request;
use crate::Result;
use crate::db::{Session, Timed};
use crate::model::{Candidate, Capacities, ClaimedRow, Gate, LanePage, RowLock, Rule, Scope, Walk};
use crate::store::{ready, waits};

/// A lock that commits by itself could take effect after its claim has failed. It does not after this.
pub(crate) const LATEST_LOCK: Duration = Duration::from_secs(1);

/// Declares [`Source`], and answers it with these functions of the store, each through its `$run`.
macro_rules! source {
    ($($run:ident $module:ident::$name:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {
        pub(crate) trait Source {
            /// Whether a read that finds nothing is cheaper outside the claim's transaction.
            fn reads_first(&self) -> bool;
            fn in_transaction<T>(&mut self, jobs: usize, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T>;
            fn scan_meanwhile(&mut self, request: Request, walk: Walk) -> Receiver<Timed<ready::Scan>>;
            /// `read_at` is given where this claim has seen the rows free, and locking is all that they need.
            fn lock_ready(&mut self, request: Request, ids: &[i64], read_at: Option<DateTime<Utc>>) -> Result<Vec<ClaimedRow>>;
            $(fn $name(&mut self, $($argument: $type),*) -> Result<$output>;)*
        }

        impl Source for Session<'_> {
            fn reads_first(&self) -> bool {
                !self.dialect.facts().plans_by_transaction
            }

            fn in_transaction<T>(&mut self, jobs: usize, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
                if self.can_defer() { self.deferred_transaction(work) } else { self.transaction_for(jobs, work) }
            }

            fn scan_meanwhile(&mut self, request: Request, walk: Walk) -> Receiver<Timed<ready::Scan>> {
                let (worker, scope) = (request.worker.clone(), request.scope.clone());
                self.database.read_meanwhile(move |db| ready::scan_lanes(db, &worker, &scope, &walk))
            }

            fn lock_ready(&mut self, request: Request, ids: &[i64], read_at: Option<DateTime<Utc>>) -> Result<Vec<ClaimedRow>> {
                lock_ready(self, request, ids, read_at)
            }

            $(fn $name(&mut self, $($argument: $type),*) -> Result<$output> {
                $run(self, |db| $module::$name(db, $($argument),*))
            })*
        }
    };
}

source! {
    lone ready::read_status(worker: &str) -> ready::Status;
    lone ready::scan_lanes(worker: &str, scope: &Scope, walk: &Walk) -> ready::Scan;
    lone ready::read_pages(scope: &Scope, pages: &[LanePage]) -> Vec<Vec<Candidate>>;
    lone waits::paused_queues() -> waits::Pauses;
    lone waits::limits() -> BTreeMap<String, Rule>;
    lone waits::capacities(rule: &Rule, buckets: &[i64], now_ms: i64) -> Capacities;
    within ready::reserve_ready(scope: &Scope, ids: &[i64]) -> Vec<i64>;
    within ready::lock_page(worker: &str, scope: &Scope, page: LanePage) -> Option<Vec<ClaimedRow>>;
    within ready::unlock(worker: &str, ids: &[i64]) -> u64;
    within ready::await_row(id: i64) -> bool;
    within ready::lock_one(worker: &str, id: i64) -> Vec<ClaimedRow>;
    within ready::park(scope: &Scope, moves: &[(i64, i64)]) -> Vec<i64>;
    within ready::hand_back_plugins_rows(worker: &str, rows: &mut Vec<ClaimedRow>) -> bool;
    within waits::lock_limit(rule: &Rule) -> Option<DateTime<Utc>>;
    within waits::take_slots(worker: &str, rows: &mut [&mut ClaimedRow], buckets: &HashMap<i64, i64>, until_ms: Option<i64>) -> ();
    within waits::hold_back_twins(rows: &mut Vec<ClaimedRow>) -> Vec<Gate>;
}

fn lone<'a, T>(
    db: &mut Session<'a>,
    work: impl FnOnce(&mut Session<'a>) -> Result<T>,
) -> Result<T> {
    db.lone(work)
}

fn within<'a, T>(
    db: &mut Session<'a>,
    work: impl FnOnce(&mut Session<'a>) -> Result<T>,
) -> Result<T> {
    work(db)
}

/// It is a lone statement while that is likely to arrive in time.
fn lock_ready(
    db: &mut Session,
    request: Request,
    ids: &[i64],
    read_at: Option<DateTime<Utc>>,
) -> Result<Vec<ClaimedRow>> {
    let Request { worker, scope, .. } = request;
    let is_early = db.deferred_for().is_some_and(|time| time < LATEST_LOCK / 4);
    let Some(read_at) = read_at.filter(|_| is_early) else {
        return ready::lock_ready(db, worker, scope, ids, None);
    };
    request.doubt(ids.iter().map(|&id| RowLock { id, ..RowLock::default() }));
    request.in_doubt.lock().has_unanswered_lock = true;
    let locked =
        db.lone(|db| ready::lock_ready(db, worker, scope, ids, Some(read_at + LATEST_LOCK)));
    request.in_doubt.lock().has_unanswered_lock = locked.as_ref().is_err_and(|it| !it.is_refusal());
    locked
}
