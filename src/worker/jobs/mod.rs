//! Running jobs. The `claimer` locks rows, the `dispatcher` queues them, a `runner` performs each,
//! `outcome` turns its result into a change to the row, and the `completer` writes that change.

pub(super) mod claimer;
pub(super) mod completer;
mod dispatcher;
pub(super) mod listener;
mod outcome;
mod poll_timer;
pub(super) mod progress;
pub(super) mod runner;
#[cfg(feature = "tokio")]
mod tasks;
pub(super) mod timeouts;
