//! Deals with jobs that ignore their time limit, and leads the shutdown.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use log::Level;

use super::board::{Phase, State};
use super::crew::Crew;
use super::judge::Case;
use super::ticket::Ticket;
use crate::store::{Change, Executor, Failure, Next};
use crate::{Error, Interrupt, JobError, text, time};

const TICK: Duration = Duration::from_millis(250);

/// How long past its limit a job has to stop before it counts as hung.
const HUNG_AFTER: Duration = Duration::from_secs(1);

/// How long a job has to stop once the grace period is over.
const LAST_CALL: Duration = Duration::from_millis(250);

/// How long the last writes may take once there is no grace left.
const LAST_WRITES: Duration = Duration::from_secs(3);

pub(super) fn run(crew: &Arc<Crew>) {
    let overseer = Overseer(crew);
    overseer.watch_until(time::deadline(Duration::MAX), |state| state.phase >= Phase::Stopping);
    if crew.board.read(|state| state.fault.is_some()) {
        crew.team.boards().iter().for_each(|board| board.enter(Phase::Stopping));
    }
    overseer.shut_down();
}

struct Overseer<'a>(&'a Arc<Crew>);

impl Overseer<'_> {
    fn watch_until(&self, deadline: Instant, condition: impl Fn(&State) -> bool) {
        while !self.0.board.wait_for(time::deadline(TICK).min(deadline), &condition)
            && Instant::now() < deadline
        {
            self.replace_hung();
        }
    }

    /// A thread cannot be killed, so the job keeps its lock and a new thread takes its place.
    fn replace_hung(&self) {
        let crew = self.0;
        let hung = self.time_out(HUNG_AFTER);
        if crew.board.phase() >= Phase::Stopping {
            return;
        }
        let (all_hung, most) =
            (crew.board.read(|state| state.hung.len()), (crew.settings.threads * 2).max(8));
        let replaced = if all_hung > most {
            Err(Error::Worker(format!(
                "{all_hung} jobs are ignoring their time limit, and only a restart ends them: \
                 call `ctx.check()?` in long jobs, and give their network calls timeouts"
            )))
        } else {
            hung.into_iter().try_for_each(|executor| crew.spawn_runner(executor))
        };
        if let Err(error) = replaced {
            crew.board.give_up(error);
        }
    }

    /// Records the failure of each job that is past its limit by `margin`. The attempt is then
    /// spent however the row is freed, even after a SIGKILL. Gives the threads that they hold.
    fn time_out(&self, margin: Duration) -> Vec<Executor> {
        let crew = self.0;
        let is_late = |ticket: &Ticket| {
            ticket
                .alarm
                .deadline()
                .is_some_and(|end| end + ticket.alarm.cleanup() + margin <= Instant::now())
        };
        if !crew.board.read(|state| state.running.iter().any(|ticket| is_late(ticket))) {
            return Vec::new();
        }
        let late = crew.board.update(|state| {
            let late: Vec<_> = state.running.extract_if(.., |ticket| is_late(ticket)).collect();
            let record = |ticket: Arc<Ticket>| {
                let terms = ticket.terms.get().map_or(&crew.settings.terms, |terms| terms);
                let timeout = Interrupt::Timeout(terms.max_run_time);
                let error = format!("{timeout}, and the job did not stop");
                let failure = terms.failure(ticket.row.held, &error, None, ticket.now(), |_| None);
                let failure = Failure { keep_lock: true, ..failure };
                state.record(&ticket, Change::Fail(Box::new(failure.clone())), None);
                state.vacate(&ticket, terms.max_run_time);
                state.hung.push(Arc::clone(&ticket));
                (Case::new(crew, ticket), failure)
            };
            late.into_iter().map(record).collect::<Vec<_>>()
        });
        let on_threads = late.iter().filter(|(case, _)| !case.ticket.is_task.load(Relaxed));
        let threads = on_threads.map(|(case, _)| case.ticket.executor).collect();
        for (case, failure) in late {
            let news = "HUNG: it is past its time limit and has not stopped, so it keeps its lock";
            case.log(Level::Error, format_args!("{news}"));
            // A reporter may block, and the overseer must not.
            let _ = crew.spawn_unawaited("reporter", move |_| {
                let error = JobError::untraced(failure.error);
                case.report(&error, failure.attempts, failure.next == Next::Never);
            });
        }
        threads
    }

    fn shut_down(&self) {
        let Crew { board, settings, .. } = &**self.0;
        let grace = time::deadline(settings.grace);
        let is_hurried = |state: &State| state.phase >= Phase::Hurrying;
        let have_ended = |state: &State| state.started().next().is_none();
        let is_written = |state: &State| state.unwritten == 0 && !state.claimer_active;

        // Hung jobs get the grace period too, unless they are why the worker stops.
        self.watch_until(grace, |state| {
            is_hurried(state)
                || have_ended(state)
                || (state.fault.is_some() && state.running.is_empty())
        });
        board.update(|state| {
            state.started().for_each(|ticket| ticket.alarm.raise(Interrupt::Shutdown))
        });
        let cleanup =
            board.read(|state| state.started().map(|ticket| ticket.alarm.cleanup()).max());
        board.wait_for(time::deadline(cleanup.unwrap_or_default()), |state| {
            state.started().all(|ticket| ticket.alarm.cleanup().is_zero())
        });
        board.wait_for(time::deadline(LAST_CALL), have_ended);
        self.time_out(Duration::ZERO);
        if settings.owns_process {
            self.free_running();
        }
        board.wait_for(grace, |state| {
            is_written(state) || is_hurried(state) || state.fault.is_some()
        });
        board.wait_for(time::deadline(LAST_WRITES), is_written);

        if settings.owns_process || board.read(State::holds_nothing) {
            self.end();
            self.report();
        } else {
            // The process lives on, and so do its jobs: their locks stay alive until they end.
            self.report();
            board.wait_for(time::deadline(Duration::MAX), State::holds_nothing);
            self.end();
        }
    }

    fn free_running(&self) {
        let freed = self.0.board.update(|state| {
            let mut freed = mem::take(&mut state.running);
            freed.append(&mut state.hung);
            freed.iter().for_each(|ticket| state.record(ticket, Change::Release, None));
            freed
        });
        for ticket in freed {
            self.0
                .log(Level::Warn, format_args!("{} FREED while still running", ticket.title(None)));
        }
    }

    fn end(&self) {
        self.0.board.enter(Phase::Over);
        self.0.board.wait_for(time::deadline(LAST_WRITES), |state| state.parts == 0);
    }

    fn report(&self) {
        self.0.board.update(|state| {
            state.summary.still_running = state.started().count() as u64;
            let unwritten = (state.unwritten > 0).then(|| {
                Error::Worker(format!(
                    "the outcome of {} could not be written before the worker stopped, so they \
                     may run again: check the database, and for open transactions",
                    text::jobs(state.unwritten)
                ))
            });
            state.report =
                Some(state.fault.take().or(unwritten).map_or(Ok(state.summary.clone()), Err));
        });
    }
}
