//! What a worker asks of a claim, and what it is told.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use parking_lot::Mutex;

use crate::model::{
    Candidate, ClaimedRow, DEFAULT_QUEUE, Executor, Gate, JobClass, PerExecutor, RowLock, Rule,
    Scope,
};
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
    pub in_doubt: &'a Mutex<InDoubt>,
}

/// What a claim may have done even if it fails, since a commit can go unanswered.
#[derive(Debug, Default)]
pub(crate) struct InDoubt {
    /// The rows that it may have locked, by id.
    pub rows: HashMap<i64, RowLock>,
    /// Whether a lock that commits by itself may still be on its way.
    pub has_unanswered_lock: bool,
}

impl Request<'_> {
    /// For rows whose locks are about to be committed.
    pub(super) fn doubt(&self, rows: impl Iterator<Item = RowLock>) {
        self.in_doubt.lock().rows.extend(rows.map(|row| (row.id, row)));
    }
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
    /// The rows that it has lost to other transactions.
    pub lost: Vec<i64>,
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
    /// Whether that claim has made its own scans.
    pub has_scanned: bool,
    pub pauses: Pauses,
    pub limits: BTreeMap<String, Rule>,
}

impl Rules {
    pub(super) fn limit_of(&self, class: &JobClass) -> Option<&Rule> {
        self.limits.get(str::from_utf8(&class.name).ok()?)
    }

    pub(super) fn is_paused(&self, queue: &[u8]) -> bool {
        self.pauses.keys().any(|paused| pattern::matches(paused, queue))
    }

    /// Whether `executor` may start the row, once its limit has room.
    pub(super) fn allow(&self, scope: &Scope, executor: Executor, row: &Candidate) -> bool {
        let class = &*row.class;
        self.allow_job(scope, executor, (&class.name, class.queue_name(), row.priority))
            && (!self.lacks_key(class) || scope.can_key(&class.name))
    }

    pub(super) fn allow_locked(&self, scope: &Scope, executor: Executor, row: &ClaimedRow) -> bool {
        let queue = row.queue.as_deref().unwrap_or(DEFAULT_QUEUE);
        self.allow_job(
            scope,
            executor,
            (row.name.as_bytes(), queue.as_bytes(), row.priority.into()),
        )
    }

    fn allow_job(
        &self,
        scope: &Scope,
        executor: Executor,
        (name, queue, priority): (&[u8], &[u8], i64),
    ) -> bool {
        scope.knows(name)
            && scope.runs_on(name) == executor
            && scope.priorities().contains(&priority)
            && scope.takes_queue(queue)
            && !self.is_paused(queue)
    }

    pub(super) fn lacks_key(&self, class: &JobClass) -> bool {
        class.limit_key.is_none() && self.limit_of(class).is_some_and(|rule| rule.is_keyed)
    }

    /// Whether nothing but its time decides when a job of this class starts.
    pub(super) fn is_plain(&self, class: &JobClass) -> bool {
        class.tenant.is_none() && self.limit_of(class).is_none()
    }
}
