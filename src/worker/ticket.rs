//! A claimed row on its way through the worker.

use std::ops::Deref;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use chrono::{DateTime, Utc};

use super::verdict::Terms;
use crate::job::{Delivery, Run};
use crate::store::Claimed;
use crate::text;

/// Rescues after which a job runs on its own, to learn whether it is what kills workers.
const SUSPECT_RESCUES: u32 = 2;

/// Crashes on its own after which a job fails for good.
const FATAL_CRASHES: u32 = 3;

#[derive(Debug)]
pub(super) struct Ticket {
    pub run: Arc<Run>,
    pub delivery: Arc<Delivery>,
    /// Set once the job has been decoded.
    pub terms: OnceLock<Box<Terms>>,
    /// Whether it runs on the async runtime, and so holds no thread.
    pub is_task: AtomicBool,
}

impl Deref for Ticket {
    type Target = Run;

    fn deref(&self) -> &Run {
        &self.run
    }
}

impl Ticket {
    pub(super) fn new(row: Claimed, delivery: &Arc<Delivery>) -> Arc<Self> {
        let (run, (terms, is_task)) =
            (Run::new(row, Some(Arc::clone(delivery))), Default::default());
        Arc::new(Self { run, delivery: Arc::clone(delivery), terms, is_task })
    }

    pub(super) fn now(&self) -> DateTime<Utc> {
        self.time_at(Instant::now())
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
