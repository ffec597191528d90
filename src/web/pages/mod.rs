//! The pages. Each reads through the client, and writes its markup.

pub(super) mod batches;
pub(super) mod failures;
pub(super) mod job;
pub(super) mod jobs;
pub(super) mod migrations;
pub(super) mod overview;
pub(super) mod queues;
pub(super) mod schedules;
pub(super) mod workers;
