//! Where a worker is in each lane. Claims move it on, and a scan renews it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::backlog::Backlog;
use crate::model::{Gate, LaneKey, LaneRange, PerExecutor, Position, Rule, Scope};
use crate::time;

/// What a worker asks of a claim.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Request<'a> {
    pub worker: &'a str,
    pub scope: &'a Scope,
    /// How many jobs the worker has room for.
    pub capacity: PerExecutor<usize>,
    /// Whether to look from the front, rather than go on from the last claim.
    pub rescans: bool,
    /// Whether to lock nothing while there are rows without a name.
    pub names_first: bool,
    /// Whether to give way to other workers that are ahead of this one.
    pub yields_to_others: bool,
}

#[derive(Debug, Default)]
pub(crate) struct LaneCursors {
    /// Those of the threads and then those of the tasks, each in the order in which they are taken.
    pub(super) lanes: Vec<Lane>,
    pub(super) shares: Shares,
    /// When a limited row that had room could last not be locked.
    pub(super) met_held_row: Option<Instant>,
    /// The database's time at an instant no later than it.
    pub clock: Option<(DateTime<Utc>, Instant)>,
    /// When there will be work that there is not now.
    pub next_due: Option<Instant>,
    /// Whether there may be work behind these lanes.
    pub is_partial: bool,
    pub has_unnamed: bool,
    /// The names of waiting rows that the worker does not know.
    pub unknown_names: Vec<String>,
    /// How long the scan took.
    pub took: Duration,

    /// Whether the last claim filled an executor.
    pub(super) is_full: bool,
    /// The gates at which it has left jobs.
    pub gates: Vec<Gate>,
    /// Whether it left work behind rows that others were claiming.
    pub is_contested: bool,
    /// Whether it gave way to a worker that is ahead.
    pub is_overtaken: bool,
    /// The id of the last row that the one ahead has yet to take, if those are many.
    pub backlog_end: Option<i64>,
    pub(super) marker: Option<Marker>,
    /// Whether it left ready jobs to wait for a limit.
    pub is_limited: bool,
    /// Whether it stopped short in a long backlog of those.
    pub is_unfinished: bool,
    /// Where it met a row that needs a limit key.
    pub keyless: Option<(LaneKey, Position)>,
}

impl LaneCursors {
    pub(crate) fn saw_work(&self) -> bool {
        self.lanes.iter().any(|lane| lane.was_due)
    }

    pub(super) fn begin_claim(&mut self) {
        (self.is_contested, self.is_overtaken, self.is_limited, self.is_unfinished) =
            Default::default();
        (self.is_full, self.backlog_end) = Default::default();
    }

    /// The database's time.
    pub(super) fn now(&self) -> DateTime<Utc> {
        self.clock.map_or_else(Utc::now, |(then, since)| time::after(then, since.elapsed()))
    }

    pub(super) fn look_again_at(&mut self, time: DateTime<Utc>) {
        self.look_again_in((time - self.now()).to_std().unwrap_or_default());
    }

    pub(super) fn look_again_in(&mut self, wait: Duration) {
        let due = time::deadline(wait);
        self.next_due = Some(self.next_due.map_or(due, |sooner| sooner.min(due)));
    }
}

#[derive(Debug, Clone)]
pub(super) struct Lane {
    pub key: LaneKey,
    /// Where to resume. What is before it was taken or gone when it was passed.
    pub from: Option<Position>,
    /// Whether the latest scan saw a row of it that is due.
    pub was_due: bool,
    /// Whether a claim has got rows from it since.
    pub has_yielded: bool,
    /// The limit on its name.
    pub rule: Option<Arc<Rule>>,
    pub backlog: Backlog,
}

impl Lane {
    /// What is left of it.
    pub(super) fn rest(&self) -> LaneRange<'_> {
        self.key.starting_at(self.from)
    }
}

/// A row far ahead in a lane, by which a worker can tell that another has overtaken it.
#[derive(Debug)]
pub(super) struct Marker {
    pub key: LaneKey,
    pub id: i64,
}

/// The clocks of queues that share a worker by weight.
#[derive(Debug, Default)]
pub(super) struct Shares {
    /// Where a queue's clock starts after a time without work, so that it saves up nothing.
    pub now: f64,
    pub ahead: HashMap<Vec<u8>, f64>,
}
