//! A claimed row on its way through the worker.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use chrono::{DateTime, Utc};

use super::verdict::Terms;
use crate::job::Alarm;
use crate::store::Claimed;
use crate::{text, time};

/// Rescues after which a job runs on its own, to learn whether it is what kills workers.
const SUSPECT_RESCUES: u32 = 2;

/// Crashes on its own after which a job fails for good.
const FATAL_CRASHES: u32 = 3;

/// What the rows of one claim share.
#[derive(Debug)]
pub(super) struct Batch {
    pub worker: Arc<str>,
    /// The database's time at an instant of ours.
    pub clock: (DateTime<Utc>, Instant),
    pub delivered: Instant,
}

#[derive(Debug)]
pub(super) struct Ticket {
    pub row: Claimed,
    pub batch: Arc<Batch>,
    pub alarm: Alarm,
    /// Set once the job has been decoded.
    pub terms: OnceLock<Terms>,
}

impl Ticket {
    pub(super) fn new(row: Claimed, batch: &Arc<Batch>) -> Arc<Self> {
        let (alarm, terms) = Default::default();
        Arc::new(Self { row, batch: Arc::clone(batch), alarm, terms })
    }

    /// The database's time, whatever this machine's clock says.
    pub(super) fn now(&self) -> DateTime<Utc> {
        let (then, instant) = self.batch.clock;
        time::after(then, instant.elapsed())
    }

    pub(super) fn is_poison(&self) -> bool {
        self.row.held.crashes >= FATAL_CRASHES
    }

    pub(super) fn must_run_alone(&self) -> bool {
        self.row.rescues >= SUSPECT_RESCUES && !self.is_poison()
    }

    /// How the logs refer to the job.
    pub(super) fn title(&self, display_name: Option<&str>) -> String {
        let name = text::excerpt(display_name.unwrap_or(&self.row.name));
        let queue = self.row.queue.as_ref().map(|queue| format!(" (queue={queue})"));
        format!("Job {name} (id={}){}", self.row.held.id, queue.unwrap_or_default())
    }
}
