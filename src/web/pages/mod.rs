//! The pages. Each reads through the client, and writes its markup.

mod batches;
mod failures;
mod job;
mod jobs;
mod migrations;
mod overview;
mod queues;
mod schedules;
mod workers;

pub(super) use batches::batches;
pub(super) use failures::failures;
pub(super) use job::job;
pub(super) use jobs::jobs;
pub(super) use migrations::migrations;
pub(super) use overview::overview;
pub(super) use queues::queues;
pub(super) use schedules::schedules;
pub(super) use workers::workers;
