//! All that a claim asks of the database.

use std::collections::{BTreeMap, HashMap};
use std::sync::mpsc::Receiver;

use chrono::{DateTime, Utc};

use super::request::Request;
use crate::Result;
use crate::db::{Session, Timed};
use crate::model::{Candidate, Capacities, ClaimedRow, Gate, LanePage, Rule, Scope, Walk};
use crate::store::{ready, waits};

/// Declares [`Source`], and answers it with these functions of the store.
macro_rules! source {
    ($($module:ident::$name:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {
        pub(crate) trait Source {
            /// Whether a read that finds nothing is cheaper outside the claim's transaction.
            fn reads_first(&self) -> bool;
            fn in_transaction<T>(&mut self, jobs: usize, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T>;
            fn scan_meanwhile(&mut self, request: Request, walk: Walk) -> Receiver<Timed<ready::Scan>>;
            $(fn $name(&mut self, $($argument: $type),*) -> Result<$output>;)*
        }

        impl Source for Session<'_> {
            fn reads_first(&self) -> bool {
                !self.dialect.facts().plans_by_transaction
            }

            fn in_transaction<T>(&mut self, jobs: usize, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
                self.transaction_for(jobs, work)
            }

            fn scan_meanwhile(&mut self, request: Request, walk: Walk) -> Receiver<Timed<ready::Scan>> {
                let (worker, scope) = (request.worker.clone(), request.scope.clone());
                self.database.read_meanwhile(move |db| ready::scan_lanes(db, &worker, &scope, &walk))
            }

            $(fn $name(&mut self, $($argument: $type),*) -> Result<$output> {
                $module::$name(self, $($argument),*)
            })*
        }
    };
}

source! {
    ready::read_status(worker: &str) -> ready::Status;
    ready::scan_lanes(worker: &str, scope: &Scope, walk: &Walk) -> ready::Scan;
    ready::read_pages(scope: &Scope, pages: &[LanePage]) -> Vec<Vec<Candidate>>;
    ready::reserve_ready(scope: &Scope, ids: &[i64]) -> Vec<i64>;
    ready::lock_ready(worker: &str, scope: &Scope, ids: &[i64]) -> Vec<ClaimedRow>;
    ready::lock_page(worker: &str, scope: &Scope, page: LanePage) -> Option<Vec<ClaimedRow>>;
    ready::unlock(ids: &[i64]) -> u64;
    ready::await_row(id: i64) -> bool;
    ready::lock_one(worker: &str, id: i64) -> Vec<ClaimedRow>;
    ready::park(scope: &Scope, moves: &[(i64, i64)]) -> Vec<i64>;
    ready::hand_back_plugins_rows(worker: &str, rows: &mut Vec<ClaimedRow>) -> bool;
    waits::paused_queues() -> waits::Pauses;
    waits::limits() -> BTreeMap<String, Rule>;
    waits::lock_limit(rule: &Rule) -> Option<DateTime<Utc>>;
    waits::capacities(rule: &Rule, buckets: &[i64], now_ms: i64) -> Capacities;
    waits::take_slots(worker: &str, rows: &mut [&mut ClaimedRow], buckets: &HashMap<i64, i64>, until_ms: Option<i64>) -> ();
    waits::hold_back_twins(rows: &mut Vec<ClaimedRow>) -> Vec<Gate>;
}
