//! Stops a pool: waits out the grace period, interrupts what still runs, and reports the result.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use super::jobs::timeouts;
use super::shared::{Phase, Pool, State};
use crate::model::Change;
use crate::{Error, Interrupt, text, time};

/// How long a job has to stop once the grace period is over.
const STOP_WITHIN: Duration = Duration::from_millis(250);

/// How long the last writes may take once there is no grace left.
const LAST_WRITES: Duration = Duration::from_secs(3);

/// Enforces the jobs' time limits until the pool is told to stop, and then stops it.
pub(super) fn run(pool: &Arc<Pool>) {
    let never = time::deadline(Duration::MAX);
    timeouts::enforce_until(pool, never, |state| state.phase >= Phase::Stopping);
    if pool.shared.read(|state| state.fatal_error.is_some()) {
        pool.pools.enter(Phase::Stopping);
    }

    let Pool { shared, settings, .. } = &**pool;
    let grace = time::deadline(settings.grace);
    let is_stopping_now = |state: &State| state.phase >= Phase::StoppingNow;
    let have_ended = |state: &State| state.started().next().is_none();
    let is_written = |state: &State| state.unwritten == 0 && !state.claimer_active;

    // Hung jobs get the grace period too, unless they are why the worker stops.
    timeouts::enforce_until(pool, grace, |state| {
        is_stopping_now(state)
            || have_ended(state)
            || (state.fatal_error.is_some() && state.running.is_empty())
    });
    shared
        .update(|state| state.started().for_each(|job| job.stop_signal.raise(Interrupt::Shutdown)));
    let cleanup = shared.read(|state| state.started().map(|job| job.stop_signal.cleanup()).max());
    shared.wait_for(cleanup.unwrap_or_default(), |state| {
        state.started().all(|job| job.stop_signal.cleanup().is_zero())
    });
    shared.wait_for(STOP_WITHIN, have_ended);
    timeouts::fail_overdue(pool, Duration::ZERO);
    if settings.owns_process {
        release_running(pool);
    }
    shared.wait_until(grace, |state| {
        is_written(state) || is_stopping_now(state) || state.fatal_error.is_some()
    });
    shared.wait_for(LAST_WRITES, is_written);

    if settings.owns_process || shared.read(State::holds_nothing) {
        end(pool);
        report(pool);
    } else {
        // The process lives on, and so do its jobs: their locks stay alive until they end.
        report(pool);
        shared.wait_for(Duration::MAX, State::holds_nothing);
        end(pool);
    }
}

fn release_running(pool: &Pool) {
    let freed = pool.shared.update(|state| {
        let mut freed = mem::take(&mut state.running);
        freed.append(&mut state.hung);
        freed.iter().for_each(|job| state.record(job, Change::Release, None));
        freed
    });
    for job in freed {
        pool.warn(format_args!("{} FREED while still running", job.title(None)));
    }
}

fn end(pool: &Pool) {
    pool.shared.enter(Phase::Stopped);
    pool.shared.wait_for(LAST_WRITES, |state| state.live_threads == 0);
}

fn report(pool: &Pool) {
    pool.shared.update(|state| {
        state.summary.still_running = state.started().count() as u64;
        let unwritten = (state.unwritten > 0).then(|| {
            Error::Worker(format!(
                "the outcome of {} could not be written before the worker stopped, so they \
                 may run again: check the database, and for open transactions",
                text::jobs(state.unwritten)
            ))
        });
        state.result =
            Some(state.fatal_error.take().or(unwritten).map_or(Ok(state.summary.clone()), Err));
    });
}
