//! What a worker asks of a claim, and what it is told.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use crate::model::{Candidate, ClaimedRow, Executor, Gate, JobClass, PerExecutor, Rule, Scope};
use crate::store::waits::Pauses;
use crate::{pattern, time};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Request<'a> {
    pub worker: &'a Arc<str>,
    pub scope: &'a Arc<Scope>,
    /// How many jobs the worker has room for.
    pub capacity: PerExecutor<usize>,
    pub pace: Pace,
    /// Whether to lock nothing while there are rows without a name.
    pub names_first: bool,
}

/// How the worker's claims have gone, which decides how often they scan for lanes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pace {
    /// The last one took many jobs.
    Busy,
    Usual,
    /// They have found nothing for a while.
    Idle,
    /// The worker ends if this one finds nothing, so it must overlook nothing.
    Last,
}

#[derive(Debug, Default)]
pub(crate) struct Claim {
    /// In the order in which they are to start.
    pub rows: Vec<ClaimedRow>,
    pub next: Next,
    /// When there may be work that there is not now.
    pub wake_at: Option<Instant>,
    /// The gates at which it has left jobs.
    pub gates: Vec<Gate>,
    /// Whether jobs may be waiting whose names the worker does not know.
    pub has_unknown: bool,
    /// The newest row that it has lost to another transaction.
    pub(super) lost: Option<i64>,
}

/// What the worker is to do about the room that a claim has not filled. Later ones outrank earlier.
#[derive(Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Next {
    /// There is no more work.
    #[default]
    Wait,
    /// Other transactions hold the rest, perhaps only for a moment.
    WaitForRows,
    WaitForLimit,
    Claim,
    /// These rows need their limit keys.
    FillKeys(Vec<i64>),
    /// Rows without a name may come first, so nothing was locked.
    NameRows,
    /// The worker has no row: it was given up for dead.
    Register,
}

impl Claim {
    pub(super) fn then(&mut self, next: Next) {
        if next > self.next {
            self.next = next;
        }
    }

    pub(super) fn wake_in(&mut self, wait: Duration) {
        let at = time::deadline(wait);
        self.wake_at = Some(self.wake_at.map_or(at, |sooner| sooner.min(at)));
    }
}

/// What every worker obeys, and the time, as the last claim read them.
#[derive(Debug, Default)]
pub(super) struct Rules {
    pub now: DateTime<Utc>,
    pub pauses: Pauses,
    pub limits: BTreeMap<String, Rule>,
}

impl Rules {
    pub(super) fn limit_of(&self, class: &JobClass) -> Option<&Rule> {
        self.limits.get(str::from_utf8(&class.name).ok()?)
    }

    pub(super) fn is_paused(&self, class: &JobClass) -> bool {
        self.pauses.keys().any(|paused| pattern::matches(paused, class.queue_name()))
    }

    /// Whether `executor` may start the row, once its limit has room.
    pub(super) fn allow(&self, scope: &Scope, executor: Executor, row: &Candidate) -> bool {
        let class = &*row.class;
        let lacks_key =
            class.limit_key.is_none() && self.limit_of(class).is_some_and(|rule| rule.is_keyed);
        scope.knows(&class.name)
            && scope.runs_on(&class.name) == executor
            && scope.priorities().contains(&row.priority)
            && scope.takes_queue(class.queue_name())
            && !self.is_paused(class)
            && (!lacks_key || scope.can_key(&class.name))
    }
}
