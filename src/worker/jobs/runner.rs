//! A runner thread: takes claimed jobs one after another, decodes them and performs them.

use std::sync::Arc;

use super::outcome::Attempt;
use crate::db::Session;
use crate::handler::DecodeError;
use crate::job::{AnyJob, catch_panic, invoke};
use crate::model::Executor;
use crate::store::{jobs, ready};
use crate::trace::TraceScope;
use crate::worker::shared::{
    ErrorBackoff, FinishedRun, Phase, Pool, Resolution, RunSettings, suspects,
};
use crate::{JobError, Result};

pub(crate) fn spawn(pool: &Arc<Pool>, executor: Executor) -> Result<()> {
    pool.spawn_detached("runner", move |pool| run(pool, executor))
}

fn run(pool: &Arc<Pool>, executor: Executor) {
    let mut finished = None;
    while let Some(claimed) = pool.shared.next_job(executor, finished.take()) {
        let trace = claimed.trace();
        finished = trace.enter(|| perform(Attempt::new(pool, claimed, trace.clone())));
    }
}

/// `None` for a job that goes on as a task.
fn perform(mut attempt: Attempt) -> Option<FinishedRun> {
    let resolution = match prepare(&mut attempt) {
        Err(resolution) => resolution,
        #[cfg(feature = "tokio")]
        Ok((settings, job)) if job.future(&attempt.context()).is_some() => {
            return super::tasks::spawn(attempt, settings, job);
        }
        Ok((settings, job)) => {
            attempt.begin(settings);
            let ctx = attempt.context();
            let result = invoke(&*job, &ctx, &|hook| attempt.pool.block_on(ctx.id(), hook));
            attempt.resolve(job, result)
        }
    };
    Some(attempt.finish(resolution))
}

/// The decoded job and its settings, or what to do with a row that cannot be run.
fn prepare(attempt: &mut Attempt) -> Result<(RunSettings, Box<dyn AnyJob>), Resolution> {
    let lock = attempt.claimed.row.lock;
    let now = attempt.claimed.now();
    if let Some(expiry) = attempt.claimed.row.start_by.filter(|at| *at <= now) {
        // Our clock may be ahead of the database's.
        let now = match now - attempt.claimed.claim_info.clock_error {
            at_least if expiry <= at_least => at_least,
            _ => retry_query(attempt, "read the clock", |db| db.clock())?,
        };
        if expiry <= now {
            return Err(attempt.expire(expiry));
        }
        attempt.claimed.exact_start.get_or_init(|| now);
    }
    if suspects::is_poison(&attempt.claimed.row) {
        return Err(attempt.reject(format!(
            "the job killed its worker: the process died on each of {} runs with \
             nothing else running; look for a crash or a lack of memory, then retry it",
            lock.crashes
        )));
    }
    if attempt.claimed.row.handler.is_none() {
        let large = retry_query(attempt, "read a job", move |db| jobs::read_handler(db, lock.id))?;
        attempt.large_handler = Some(large.ok_or(Resolution::NO_WRITE)?);
    }
    decode(attempt)
}

fn decode(attempt: &mut Attempt) -> Result<(RunSettings, Box<dyn AnyJob>), Resolution> {
    let (defaults, name) = (attempt.pool.settings.run, &*attempt.claimed.row.name);
    let app = attempt.pool.client.registry();
    let handler = attempt.handler().ok_or(Resolution::NO_WRITE)?;
    let read = || match name {
        // `run_one` takes a row whether or not it has been named.
        "" => app.decode(&handler.name()?, handler.text()?),
        name => app.decode(name, handler.text()?),
    };
    attempt.claimed.stop_signal.limit(defaults.max_run_time);
    let decoded = catch_panic(|| match read() {
        Ok(job) => Ok(Ok((defaults.for_job(&*job), job))),
        Err(DecodeError::Malformed(malformed)) => Ok(Err(malformed)),
        Err(DecodeError::Mismatch(why)) => {
            Err(JobError::untraced(format!("cannot read the handler as {name}: {why}")))
        }
    });
    let (settings, job) = match decoded {
        Ok(Ok(decoded)) => decoded,
        Ok(Err(_)) if attempt.handler().is_some_and(|handler| handler.is_rubys()) => {
            let id = attempt.claimed.row.lock.id;
            retry_query(attempt, "leave a job for Ruby", move |db| ready::unname(db, id))?;
            return Err(Resolution::RELEASED);
        }
        Ok(Err(malformed)) => return Err(attempt.reject(malformed.as_last_error())),
        Err(error) => return Err(attempt.fail(error, None)),
    };
    if TraceScope::is_logged(log::Level::Error) {
        attempt.display_name = catch_panic(|| Ok(job.display_name())).unwrap_or_default();
    }
    Ok((settings, job))
}

/// Calls the database until it answers, or the worker stops.
fn retry_query<T: Send + 'static>(
    attempt: &Attempt,
    task: &'static str,
    work: impl FnOnce(&mut Session) -> Result<T> + Clone + Send + 'static,
) -> Result<T, Resolution> {
    let (Attempt { pool, claimed: job, .. }, mut backoff) = (attempt, ErrorBackoff::new(task));
    while pool.shared.phase() < Phase::Stopping && job.stop_signal.check().is_ok() {
        match pool.call(work.clone()) {
            // The job may have been interrupted during the wait.
            Ok(answer) => {
                return job.stop_signal.check().map(|()| answer).or(Err(Resolution::RELEASED));
            }
            Err(error) => pool.shared.sleep(backoff.on_error(pool, error)),
        };
    }
    Err(Resolution::RELEASED)
}
