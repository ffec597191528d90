//! One run of one job: what its context and its worker share.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use parking_lot::Mutex;

use super::StopSignal;
use super::step_log::StepLog;
use crate::model::{ClaimedRow, DEFAULT_QUEUE, Suspension, lossy};
use crate::trace::{AttemptFields, AttemptLog, TraceScope};
use crate::{Ending, HistoryEntry, HistoryEvent, Outcome, Progress, handler, time};

/// Begins the reason that stands in a node in place of an output. It is a stored format.
pub(super) const LOST_OUTPUT: &str = "# ";

#[derive(Debug, Default)]
pub(crate) struct Run {
    pub row: ClaimedRow,
    /// `None` for a job that has no row: in the `enqueue` hook, or inline.
    pub claim: Option<Arc<ClaimInfo>>,
    /// Whether a run with no row is in the caller's task, and so must not block.
    #[cfg_attr(not(feature = "tokio"), expect(dead_code, reason = "only async calls ask"))]
    pub is_awaited: bool,
    pub stop_signal: StopSignal,
    pub notes: Mutex<Notes>,
    pub log: AttemptLog,
    /// When a runner took it.
    pub began: OnceLock<Instant>,
    /// The database's time at its start, where that was asked for.
    pub exact_start: OnceLock<DateTime<Utc>>,
    /// The checkpoint with which it began, once that has been read.
    pub first_checkpoint: OnceLock<Option<String>>,
    /// Has a clone for each connection that the job holds.
    pub connections: Arc<()>,
    attempts: AtomicU32,
    metadata: OnceLock<BTreeMap<String, String>>,
}

/// What the rows of one claim share.
#[derive(Debug)]
pub(crate) struct ClaimInfo {
    pub worker: Arc<str>,
    /// The database's time at an instant of ours.
    pub clock: (DateTime<Utc>, Instant),
    /// How far that may be ahead of the database's.
    pub clock_error: Duration,
    pub delivered: Instant,
}

/// What changes as the job runs.
#[derive(Debug, Default)]
pub(crate) struct Notes {
    pub self_completion: Option<SelfCompletion>,
    /// The job is deleting its own row, which is then not gone by a cancel.
    pub is_completing: bool,
    /// It has deleted its row in a transaction that it commits itself.
    #[cfg(feature = "tokio")]
    pub awaits_commit: bool,
    /// It runs alone, and its row counts a crash in advance.
    pub is_crash_presumed: bool,
    /// Until it is written.
    pub progress: Option<Progress>,
    /// Or why it could not be stored.
    pub output: Option<Result<String, String>>,
    /// Of a job that has no row to keep it in.
    pub checkpoint: Option<String>,
    /// How long its outcome is kept.
    pub keeping: Option<Duration>,
    /// It found that it had children when it deleted its own row.
    pub has_found_children: bool,
    /// Read at its first step, sleep or wait.
    pub steps: Option<Box<StepLog>>,
    /// It has come to a sleep or a wait that is not over, and does no more in this run.
    pub suspension: Option<Box<Suspension>>,
}

impl Notes {
    /// As its node holds it. A child that reads an output which is lost must not take it for none.
    pub(crate) fn output_for_children(&self) -> Option<String> {
        self.output.clone().map(|output| output.unwrap_or_else(|why| format!("{LOST_OUTPUT}{why}")))
    }
}

/// What a job has done with its own row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SelfCompletion {
    Completed,
    Requeued,
}

impl Run {
    pub(crate) fn new(row: ClaimedRow, claim: Arc<ClaimInfo>) -> Arc<Self> {
        let claim = Some(claim);
        Arc::new(Self { attempts: row.lock.attempts.into(), row, claim, ..Self::default() })
    }

    pub(crate) fn rowless(row: ClaimedRow, is_awaited: bool) -> Arc<Self> {
        // A job that runs inside another writes to that one's log.
        let log = AttemptLog::current().unwrap_or_default();
        Arc::new(Self { row, is_awaited, log, ..Self::default() })
    }

    /// Opens a span for this run.
    pub(crate) fn trace(&self) -> TraceScope {
        let (job, lock) = (&*self.row.name, self.row.lock);
        let number = lock.attempts.saturating_add(1);
        let fields = AttemptFields { job, id: lock.id, queue: self.queue(), number };
        TraceScope::of_attempt(&fields, &self.log, || self.metadata())
    }

    pub(crate) fn worker(&self) -> Option<&str> {
        self.claim.as_ref().map(|claim| &*claim.worker)
    }

    pub(crate) fn has_connection(&self) -> bool {
        Arc::strong_count(&self.connections) > 1
    }

    pub(crate) fn queue(&self) -> &str {
        self.row.queue.as_deref().unwrap_or(DEFAULT_QUEUE)
    }

    pub(crate) fn attempts(&self) -> u32 {
        self.attempts.load(Ordering::Relaxed)
    }

    pub(crate) fn set_attempts(&self, attempts: u32) {
        self.attempts.store(attempts, Ordering::Relaxed);
    }

    pub(crate) fn metadata(&self) -> &BTreeMap<String, String> {
        self.metadata.get_or_init(|| handler::read_metadata(self.row.metadata.as_deref()))
    }

    /// The database's time at `instant`, whatever this machine's clock says.
    pub(crate) fn time_at(&self, instant: Instant) -> DateTime<Utc> {
        let (then, since) =
            self.claim.as_ref().map_or_else(|| (Utc::now(), instant), |claim| claim.clock);
        time::after(then, instant.saturating_duration_since(since))
    }

    /// The record to leave if the job ends now, where one is kept.
    pub(crate) fn outcome(&self, ending: Ending, error: Option<&str>) -> Option<Box<Outcome>> {
        let notes = self.notes.lock();
        let (keep_for, row, ended_at) = (notes.keeping?, &self.row, self.time_at(Instant::now()));
        Some(Box::new(Outcome {
            id: self.row.lock.id,
            name: Some(self.row.name.to_string()),
            queue: self.queue().to_owned(),
            priority: row.priority,
            tenant: row.tenant.clone(),
            batch_id: row.lock.batch.map(i64::from),
            handler: row.handler.as_ref().and_then(|it| it.text().ok()).map(str::to_owned),
            ending,
            attempts: self.attempts(),
            worker: self.worker().map(str::to_owned),
            output: notes.output.clone().and_then(Result::ok),
            error: error.map(str::to_owned),
            started_at: Some(self.started_at()),
            ended_at,
            expires_at: time::after(ended_at, keep_for),
            log: (ending == Ending::Succeeded).then(|| self.log.text()).flatten(),
            metadata: row.metadata.clone(),
            unique_key: row.unique_key.clone(),
            limit_key: row.limit_key.clone().map(lossy),
        }))
    }

    /// What the job's history says of this run, if it fails now.
    pub(crate) fn failed_attempt(&self, error: &str) -> HistoryEntry {
        HistoryEntry {
            event: HistoryEvent::Failed,
            number: Some(self.row.lock.attempts.saturating_add(1)),
            worker: self.worker().map(str::to_owned),
            started_at: self.started_at(),
            ended_at: self.time_at(Instant::now()),
            error: Some(error.to_owned()),
            log: self.log.text(),
            previous_handler: None,
        }
    }

    fn started_at(&self) -> DateTime<Utc> {
        let reckoned = || self.time_at(*self.began.get_or_init(Instant::now));
        self.exact_start.get().copied().unwrap_or_else(reckoned)
    }
}
