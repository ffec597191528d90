//! Deals with jobs that ignore their time limit, and leads the shutdown.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use log::Level;

use super::board::{Phase, State};
use super::crew::Pool;
use super::judge::Attempt;
use super::ticket::ClaimedJob;
use crate::store::{Change, Executor, Failure, Next};
use crate::{Error, Interrupt, JobError, text, time};

const TICK: Duration = Duration::from_millis(250);

/// How long past its limit a job has to stop before it counts as hung.
const HUNG_AFTER: Duration = Duration::from_secs(1);

/// How long a job has to stop once the grace period is over.
const STOP_WITHIN: Duration = Duration::from_millis(250);

/// How long the last writes may take once there is no grace left.
const LAST_WRITES: Duration = Duration::from_secs(3);

pub(super) fn run(pool: &Arc<Pool>) {
    let overseer = Overseer(pool);
    overseer.enforce_until(time::deadline(Duration::MAX), |state| state.phase >= Phase::Stopping);
    if pool.shared.read(|state| state.fatal_error.is_some()) {
        pool.pools.states().iter().for_each(|shared| shared.enter(Phase::Stopping));
    }
    overseer.shut_down();
}

struct Overseer<'a>(&'a Arc<Pool>);

impl Overseer<'_> {
    fn enforce_until(&self, deadline: Instant, condition: impl Fn(&State) -> bool) {
        while !self.0.shared.wait_for(time::deadline(TICK).min(deadline), &condition)
            && Instant::now() < deadline
        {
            self.replace_hung();
        }
    }

    /// A thread cannot be killed, so the job keeps its lock and a new thread takes its place.
    fn replace_hung(&self) {
        let pool = self.0;
        let hung = self.fail_overdue(HUNG_AFTER);
        if pool.shared.phase() >= Phase::Stopping {
            return;
        }
        let (all_hung, most) =
            (pool.shared.read(|state| state.hung.len()), (pool.settings.threads * 2).max(8));
        let replaced = if all_hung > most {
            Err(Error::Worker(format!(
                "{all_hung} jobs are ignoring their time limit, and only a restart ends them: \
                 call `ctx.check()?` in long jobs, and give their network calls timeouts"
            )))
        } else {
            hung.into_iter().try_for_each(|executor| pool.spawn_runner(executor))
        };
        if let Err(error) = replaced {
            pool.shared.stop_with(error);
        }
    }

    /// Records the failure of each job that is past its limit by `margin`. The attempt is then
    /// spent however the row is freed, even after a SIGKILL. Gives the threads that they hold.
    fn fail_overdue(&self, margin: Duration) -> Vec<Executor> {
        let pool = self.0;
        let is_late = |job: &ClaimedJob| {
            job.alarm
                .deadline()
                .is_some_and(|end| end + job.alarm.cleanup() + margin <= Instant::now())
        };
        if !pool.shared.read(|state| state.running.iter().any(|job| is_late(job))) {
            return Vec::new();
        }
        let late = pool.shared.update(|state| {
            let late: Vec<_> = state.running.extract_if(.., |job| is_late(job)).collect();
            let record = |job: Arc<ClaimedJob>| {
                let settings = job.settings.get().map_or(&pool.settings.run, |settings| settings);
                let timeout = Interrupt::Timeout(settings.max_run_time);
                let error = format!("{timeout}, and the job did not stop");
                let failure = settings.failure(job.row.held, &error, None, job.now(), |_| None);
                let failure = Failure { keep_lock: true, ..failure };
                state.record(&job, Change::Fail(Box::new(failure.clone())), None);
                state.free_capacity(&job, settings.max_run_time);
                state.hung.push(Arc::clone(&job));
                (Attempt::new(pool, job), failure)
            };
            late.into_iter().map(record).collect::<Vec<_>>()
        });
        let on_threads = late.iter().filter(|(attempt, _)| !attempt.claimed.is_task.load(Relaxed));
        let threads = on_threads.map(|(attempt, _)| attempt.claimed.executor).collect();
        for (attempt, failure) in late {
            let message =
                "HUNG: it is past its time limit and has not stopped, so it keeps its lock";
            attempt.log(Level::Error, format_args!("{message}"));
            // A reporter may block, and the overseer must not.
            let _ = pool.spawn_detached("reporter", move |_| {
                let error = JobError::untraced(failure.error);
                attempt.report(&error, failure.attempts, failure.next == Next::Never);
            });
        }
        threads
    }

    fn shut_down(&self) {
        let Pool { shared, settings, .. } = &**self.0;
        let grace = time::deadline(settings.grace);
        let is_stopping_now = |state: &State| state.phase >= Phase::StoppingNow;
        let have_ended = |state: &State| state.started().next().is_none();
        let is_written = |state: &State| state.unwritten == 0 && !state.claimer_active;

        // Hung jobs get the grace period too, unless they are why the worker stops.
        self.enforce_until(grace, |state| {
            is_stopping_now(state)
                || have_ended(state)
                || (state.fatal_error.is_some() && state.running.is_empty())
        });
        shared.update(|state| state.started().for_each(|job| job.alarm.raise(Interrupt::Shutdown)));
        let cleanup = shared.read(|state| state.started().map(|job| job.alarm.cleanup()).max());
        shared.wait_for(time::deadline(cleanup.unwrap_or_default()), |state| {
            state.started().all(|job| job.alarm.cleanup().is_zero())
        });
        shared.wait_for(time::deadline(STOP_WITHIN), have_ended);
        self.fail_overdue(Duration::ZERO);
        if settings.owns_process {
            self.release_running();
        }
        shared.wait_for(grace, |state| {
            is_written(state) || is_stopping_now(state) || state.fatal_error.is_some()
        });
        shared.wait_for(time::deadline(LAST_WRITES), is_written);

        if settings.owns_process || shared.read(State::holds_nothing) {
            self.end();
            self.report();
        } else {
            // The process lives on, and so do its jobs: their locks stay alive until they end.
            self.report();
            shared.wait_for(time::deadline(Duration::MAX), State::holds_nothing);
            self.end();
        }
    }

    fn release_running(&self) {
        let freed = self.0.shared.update(|state| {
            let mut freed = mem::take(&mut state.running);
            freed.append(&mut state.hung);
            freed.iter().for_each(|job| state.record(job, Change::Release, None));
            freed
        });
        for job in freed {
            self.0.log(Level::Warn, format_args!("{} FREED while still running", job.title(None)));
        }
    }

    fn end(&self) {
        self.0.shared.enter(Phase::Stopped);
        self.0.shared.wait_for(time::deadline(LAST_WRITES), |state| state.live_threads == 0);
    }

    fn report(&self) {
        self.0.shared.update(|state| {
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
}
