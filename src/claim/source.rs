//! All that a claim asks of the database.

use std::collections::{BTreeMap, HashMap};

use chrono::{DateTime, Utc};

use crate::Result;
use crate::db::Session;
use crate::model::{Capacities, ClaimedRow, Gate, LaneRange, Position, Rule, Scope};
use crate::store::{jobs, ready, waits};

/// Declares [`Source`], and answers it with these functions of the store.
macro_rules! source {
    ($($module:ident::$name:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {
        pub(crate) trait Source {
            /// Whether a read that finds nothing is cheaper outside the claim's transaction.
            fn reads_first(&self) -> bool;
            fn in_transaction<T>(&mut self, jobs: usize, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T>;
            $(fn $name(&mut self, $($argument: $type),*) -> Result<$output>;)*
        }

        impl Source for Session<'_> {
            fn reads_first(&self) -> bool {
                !self.dialect.facts().plans_by_transaction
            }

            fn in_transaction<T>(&mut self, jobs: usize, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
                self.transaction_for(jobs, work)
            }

            $(fn $name(&mut self, $($argument: $type),*) -> Result<$output> {
                $module::$name(self, $($argument),*)
            })*
        }
    };
}

source! {
    ready::scan_lanes(worker: &str, scope: &Scope) -> ready::Scan;
    ready::read_starts(scope: &Scope, lanes: &[LaneRange], share: usize) -> Vec<Vec<Position>>;
    ready::read_limit_keys(scope: &Scope, lane: LaneRange, size: usize) -> Vec<(Position, Option<Vec<u8>>)>;
    ready::row_at(scope: &Scope, lane: LaneRange, offset: Option<usize>) -> Option<i64>;
    ready::is_taken(scope: &Scope, id: i64) -> bool;
    ready::lock_lane(worker: &str, scope: &Scope, lane: LaneRange, limit: usize) -> Option<Vec<ClaimedRow>>;
    ready::lock_ready(worker: &str, scope: &Scope, ids: &[i64]) -> Vec<ClaimedRow>;
    ready::reserve_ready(scope: &Scope, ids: &[i64]) -> Vec<i64>;
    ready::lock_one(worker: &str, id: i64) -> Vec<ClaimedRow>;
    ready::hand_back_plugins_rows(worker: &str, rows: &mut Vec<ClaimedRow>) -> bool;
    jobs::lock_or_list_busy(ids: &[i64]) -> Vec<i64>;
    waits::paused_queues() -> waits::Pauses;
    waits::limits() -> BTreeMap<String, Rule>;
    waits::lock_limit(rule: &Rule) -> Option<DateTime<Utc>>;
    waits::capacities(rule: &Rule, buckets: &[i64], now_ms: i64) -> Capacities;
    waits::take_slots(worker: &str, rows: &mut [ClaimedRow], buckets: &HashMap<i64, i64>, until_ms: Option<i64>) -> ();
    waits::hold_back_twins(rows: &mut Vec<ClaimedRow>) -> Vec<Gate>;
}
