//! What all of a worker's threads use: settings, state, connections and error backoff.

mod backoff;
mod claimed_job;
mod connection;
mod pool;
mod pools;
mod queues;
mod run_settings;
#[cfg(feature = "tokio")]
mod runtime;
mod settings;
mod state;
mod summary;
pub(super) mod suspects;

pub(super) use backoff::{ErrorBackoff, RetryTimer};
pub(super) use claimed_job::{ClaimedJob, FinishedRun, Resolution};
pub(super) use connection::TimedConnection;
pub(super) use pool::Pool;
pub(super) use queues::Queues;
pub(super) use run_settings::{RunSettings, rejection};
pub(super) use settings::{Mode, Secret, Settings};
pub(super) use state::{NextStep, Phase, SharedState, State};
pub use summary::Summary;
pub(super) use suspects::SuspectLimiter;
