//! One run of an async migration: all of it, or one batch.

use std::time::{Duration, Instant};

use super::MigrationState::{Failed, Processing};
use super::code::Direction;
use super::migration::{Body, Migration};
use super::progress::{Progress, Superseded, finish, is_ours, log_done};
use super::script::Script;
use super::settings::Settings;
use super::whole::Work;
use super::{batch, chain, indexes};
use crate::job::{Settled, guarded};
use crate::store::migrating::Change;
use crate::store::{AsyncRow, Rows, Session, Turn, pause_for_rival};
use crate::{Context, JobError, JobResult, Result, text};

/// The last batch's run gives up the turn a moment after it has freed the job.
const TURN_TRIES: u32 = 5;

/// How soon to ask again for the turn that another run holds.
const TURN_PAUSE: Duration = Duration::from_millis(250);

/// `ctx` is a worker's, or has no row when the migration runs inline.
pub(super) fn run(ctx: &Context, version: &str, code: &[Migration]) -> JobResult<Progress> {
    let store = ctx.client().store();
    let mut lease = store.lease()?;
    let mut session = store.session(lease.link_mut());
    let progress = match with_turn(&mut session, ctx, version, code).transpose() {
        Some(Err(error)) if error.is::<Superseded>() => leave(&mut session, ctx),
        Some(progress) => progress,
        None => session
            .atomically(|session| ctx.requeue_row(session, TURN_PAUSE, false))
            .map(|()| Progress::Blocked),
    };
    if !matches!(progress, Ok(Progress::Partial | Progress::Blocked)) {
        // What a script has set on its connection must not reach other jobs.
        lease.spoil();
    }
    progress.inspect(|progress| match progress {
        Progress::Over => ctx.settle(Settled::Completed),
        Progress::Partial | Progress::Blocked => ctx.settle(Settled::Requeued),
    })
}

/// `None` when another run holds the turn.
fn with_turn(
    session: &mut Session<'_>,
    ctx: &Context,
    version: &str,
    code: &[Migration],
) -> JobResult<Option<Progress>> {
    for _ in 0..TURN_TRIES {
        let run = |session: &mut Session<'_>| guarded(|| take_turn(session, ctx, version, code));
        if let Some(progress) = session.try_turn(Turn::Async, run)? {
            return progress.map(Some);
        }
        let row = chain::unfinished(session.async_rows(Rows::One(version))?);
        row.filter(|row| is_ours(row, ctx)).ok_or_else(|| JobError::untraced(Superseded))?;
        pause_for_rival();
    }
    Ok(None)
}

fn leave(session: &mut Session<'_>, ctx: &Context) -> JobResult<Progress> {
    session.transaction(|session| ctx.delete_row(session))?;
    chain::mend(session)?;
    Ok(Progress::Over)
}

fn take_turn(
    session: &mut Session<'_>,
    ctx: &Context,
    version: &str,
    code: &[Migration],
) -> JobResult<Progress> {
    let row = begin(session, ctx, version)?.ok_or(Superseded)?;
    let settings = Settings::of(&row).map_err(JobError::untraced)?;
    let (stored, syntax) = (session.async_script(version)?, session.syntax()?);
    let script = stored.as_deref().map(|text| Script::new(text, syntax));
    let code = code.iter().find(|known| known.version == version);
    match (&script, &settings.batch, code) {
        (Some(script), Some(ranges), _) => batch::over_ranges(session, ctx, row, script, ranges),
        (Some(script), None, _) => {
            whole(session, &row, settings.in_transaction, stored.as_deref(), Work::Script(script))
        }
        (None, _, Some(Migration { body: Body::Batched(batched), .. })) => {
            batch::by_steps(session, ctx, row, batched)
        }
        (None, _, Some(code @ Migration { body: Body::Diesel { in_transaction, .. }, .. })) => {
            whole(session, &row, *in_transaction, None, Work::Code(code, Direction::Up))
        }
        _ => Err(JobError::untraced("its code is not in this program")),
    }
}

fn begin(session: &mut Session<'_>, ctx: &Context, version: &str) -> Result<Option<AsyncRow>> {
    let ours = |rows| chain::unfinished(rows).filter(|row| is_ours(row, ctx));
    let seen = ours(session.async_rows(Rows::One(version))?);
    if seen.as_ref().is_none_or(|row| row.state == Processing) {
        return Ok(seen);
    }
    let invalid_indexes = indexes::baseline(session)?;
    session.transaction(|session| {
        let Some(mut row) = ours(session.lock_async_rows(Rows::One(version))?) else {
            return Ok(None);
        };
        let verb = if row.started_at.is_some() { "Resuming" } else { "Running" };
        log::info!(target: "delayed_job", "{verb} async migration {}", text::one_line(&row.name));
        row.state = Processing;
        row.started_at.get_or_insert(row.read_at);
        row.invalid_indexes.get_or_insert(invalid_indexes);
        session.save_async_row(&row)?;
        Ok(Some(row))
    })
}

/// The turn makes this the only run, so it is recorded even if its job was rescued or replaced
/// meanwhile: not every change can be rolled back. Only corrected SQL takes its place.
fn whole(
    session: &mut Session<'_>,
    row: &AsyncRow,
    in_transaction: bool,
    script: Option<&str>,
    work: Work<'_>,
) -> JobResult<Progress> {
    let (began, change) = (Instant::now(), Change::new(Turn::Async, in_transaction));
    let baseline = row.invalid_indexes.as_deref().unwrap_or_default();
    let done = work.run(session, change, Some(baseline), |session| {
        let latest = chain::unfinished(session.lock_async_rows(Rows::One(&row.version))?);
        let mut latest =
            latest.filter(|latest| latest.created_at == row.created_at).ok_or(Superseded)?;
        if in_transaction && session.async_script(&row.version)?.as_deref() != script {
            return Err(Superseded.into());
        }
        latest.worked = began.elapsed();
        Ok(finish(session, latest)?)
    })?;
    Ok(log_done(&done))
}

pub(super) fn record_failure(ctx: &Context, version: &str, error: &JobError) -> Result<()> {
    let report = text::storable_error(&format!("{error:?}"));
    ctx.client().store().run(|session| {
        session.transaction(|session| {
            let row = chain::unfinished(session.lock_async_rows(Rows::One(version))?);
            // A pause takes the job away from a run that goes on.
            let row = row.filter(|row| is_ours(row, ctx) || row.paused_at.is_some());
            let Some(row) = row else { return Ok(()) };
            // The batch may have been too large, so the next begins small.
            let last_error = Some(report.clone());
            session.save_async_row(&AsyncRow { state: Failed, last_error, batch_rows: None, ..row })
        })
    })
}
