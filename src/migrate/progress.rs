//! How a run of an async migration ends, whether it is whole or one batch.

use super::MigrationState::Done;
use super::store::AsyncRow;
use super::{chain, store};
use crate::db::Session;
use crate::{Context, Result, text};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    /// Nothing is left for this job to do.
    Over,
    /// A batch is committed.
    Partial,
    /// Another run holds the lock.
    Blocked,
}

/// Rolls back the work of a run whose migration was skipped, reverted or given to a new job.
#[derive(Debug, thiserror::Error)]
#[error("the migration is no longer this run's")]
pub(super) struct Superseded;

/// Whether this run is the one that the row waits for.
pub(super) fn is_ours(row: &AsyncRow, ctx: &Context) -> bool {
    ctx.id() == 0 || row.job_id == Some(ctx.id())
}

/// Writes `done`, and enqueues the next in the same transaction.
pub(super) fn finish(db: &mut Session, mut row: AsyncRow) -> Result<AsyncRow> {
    row.state = Done;
    row.finished_at = Some(row.read_at);
    (row.last_error, row.paused_at) = (None, None);
    store::save_async_row(db, &row)?;
    chain::advance(db).map(|_| row)
}

pub(super) fn log_done(row: &AsyncRow) -> Progress {
    let (name, seconds) = (text::one_line(&row.name), row.worked.as_secs_f64());
    log::info!(target: "delayed_job", "Finished async migration {name} in {seconds:.1}s");
    Progress::Over
}
