//! What a run amounts to: what is written, logged and reported.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use log::Level;

use super::board::Closed;
use super::crew::Crew;
use super::settings::Goal;
use super::ticket::Ticket;
use super::verdict::{Terms, rejection};
use crate::job::{AnyJob, Settled, discard, guarded};
use crate::store::{Change, Handler, Next};
use crate::{
    Context, Decision, Ending, Interrupt, JobError, JobResult, Outcome, Report, text, time,
};

pub(super) struct Verdict {
    /// `None` for a run that does not count.
    pub succeeded: Option<bool>,
    /// `None` when there is nothing to write.
    pub change: Option<Change>,
    pub outcome: Option<Box<Outcome>>,
}

impl Verdict {
    pub(super) const NOT_OURS: Self = Self { succeeded: None, change: None, outcome: None };
    pub(super) const RELEASED: Self =
        Self { succeeded: None, change: Some(Change::Release), outcome: None };
}

/// One ticket, from when a runner takes it.
pub(super) struct Case {
    pub crew: Arc<Crew>,
    pub ticket: Arc<Ticket>,
    pub began: Instant,
    pub display_name: Option<String>,
    pub large_handler: Option<Handler>,
}

impl Case {
    pub(super) fn new(crew: &Arc<Crew>, ticket: Arc<Ticket>) -> Self {
        let crew = Arc::clone(crew);
        Self { crew, ticket, began: Instant::now(), display_name: None, large_handler: None }
    }

    pub(super) fn context(&self) -> Context<'_> {
        Context::new(&self.crew.client, &self.ticket.run, None)
    }

    pub(super) fn handler(&self) -> Option<&Handler> {
        self.ticket.row.handler.as_ref().or(self.large_handler.as_ref())
    }

    pub(super) fn begin(&self, terms: Terms) {
        self.ticket.terms.get_or_init(|| Box::new(terms));
        self.ticket.alarm.limit(terms.max_run_time);
        if !terms.keep_outcome.is_zero() {
            self.ticket.notes.lock().keeping = Some((terms.keep_outcome, Instant::now()));
        }
        self.log(Level::Info, format_args!("RUNNING"));
    }

    pub(super) fn close(&self, verdict: Verdict) -> Closed {
        Closed { ticket: Arc::clone(&self.ticket), took: self.began.elapsed(), verdict }
    }

    pub(super) fn judge(&self, terms: Terms, job: Box<dyn AnyJob>, result: JobResult) -> Verdict {
        let ctx = self.context();
        let tell = |level: Level, what: &str, rest: fmt::Arguments<'_>| {
            self.log(level, format_args!("{what} after {}{rest}", Took(self.began)));
        };
        let interruption =
            |error: &JobError| guarded(|| Ok(ctx.interruption(error))).ok().flatten();
        let verdict = match (ctx.settled(), result) {
            (Some(Settled::Requeued), _) => {
                tell(Level::Info, "YIELDED", format_args!(", and will go on"));
                self.crew.board.nudge();
                Verdict::NOT_OURS
            }
            (Some(Settled::Completed), result) => {
                match result.as_ref().map_err(headline) {
                    Ok(()) => tell(Level::Info, "COMPLETED", format_args!("")),
                    Err(error) => {
                        tell(Level::Warn, "COMPLETED", format_args!(", and then: {error}"))
                    }
                }
                Verdict { succeeded: Some(true), ..Verdict::NOT_OURS }
            }
            (None, result) => match (ctx.check().err().filter(|why| why.is_final()), result) {
                (Some(Interrupt::Cancelled), _) => {
                    tell(Level::Info, "CANCELLED", format_args!(""));
                    Verdict::NOT_OURS
                }
                (Some(_), _) => {
                    tell(Level::Warn, "LOST its lock", format_args!(": nothing is recorded"));
                    Verdict::NOT_OURS
                }
                (None, Ok(())) => {
                    tell(Level::Info, "COMPLETED", format_args!(""));
                    let outcome = self.ticket.outcome(Ending::Succeeded, None);
                    Verdict { succeeded: Some(true), change: Some(Change::Delete), outcome }
                }
                (None, Err(error)) if let Some(Decision::Snooze(wait)) = error.decision() => {
                    tell(
                        Level::Info,
                        "SNOOZED",
                        format_args!(", for {}", humantime::format_duration(wait)),
                    );
                    let until = self.ticket.due_at(time::after(self.ticket.now(), wait));
                    Verdict { change: Some(Change::Snooze(until)), ..Verdict::NOT_OURS }
                }
                (None, Err(error)) if interruption(&error) == Some(Interrupt::Shutdown) => {
                    tell(Level::Info, "INTERRUPTED", format_args!(", and will run again"));
                    Verdict::RELEASED
                }
                (None, Err(error)) => self.fail(terms, error, Some(&*job)),
            },
        };
        discard(job);
        verdict
    }

    /// `job` is `None` when it could not be decoded.
    pub(super) fn fail(&self, terms: Terms, error: JobError, job: Option<&dyn AnyJob>) -> Verdict {
        let (held, now, decision) = (self.ticket.row.held, self.ticket.now(), error.decision());
        let report = guarded(|| Ok(format!("{error:?}")))
            .unwrap_or_else(|panic| format!("the job's error could not be shown: it {panic}"));
        let mut failure = terms.failure(held, &report, decision, now, |attempts| {
            let job = job?;
            self.tolerate("reschedule_at", guarded(|| Ok(job.reschedule_at(now, attempts))))?
        });
        if let Next::Retry(time) = &mut failure.next {
            *time = self.ticket.due_at(*time);
        }
        self.ticket.set_attempts(failure.attempts);

        let (took, message) = (Took(self.began), headline(&error));
        let failed =
            format!("after {took} (attempt {} of {})", failure.attempts, terms.max_attempts);
        let ending = match failure.next {
            _ if decision == Some(Decision::Discard) => {
                self.log(Level::Warn, format_args!("DISCARDED after {took}: {message}"));
                Some(Ending::Discarded)
            }
            Next::Retry(time) => {
                let time = time.format("%Y-%m-%dT%H:%M:%SZ");
                self.log(
                    Level::Warn,
                    format_args!("FAILED {failed}, retrying at {time}: {message}"),
                );
                None
            }
            Next::Never => {
                self.log(Level::Error, format_args!("FAILED permanently {failed}: {message}"));
                if let Some(job) = job {
                    self.tolerate("failure", guarded(|| job.failure(&self.context(), &error)));
                }
                Some(Ending::Failed)
            }
        };
        if ending != Some(Ending::Discarded) {
            self.report(&error, failure.attempts, ending.is_some());
        }
        self.hand_over(error);
        let outcome = ending.and_then(|ending| self.ticket.outcome(ending, Some(&failure.error)));
        let deletes =
            ending.is_some_and(|ending| ending == Ending::Discarded || terms.destroy_failed_jobs);
        let change = if deletes { Change::Discard } else { Change::Fail(Box::new(failure)) };
        Verdict { succeeded: Some(false), change: Some(change), outcome }
    }

    pub(super) fn reject(&self, why: String) -> Verdict {
        self.log(Level::Error, format_args!("FAILED permanently: {}", text::excerpt(&why)));
        let failure = rejection(self.ticket.row.held, &why);
        let error = JobError::untraced(why);
        self.report(&error, failure.attempts.saturating_add(1), true);
        self.hand_over(error);
        Verdict {
            succeeded: Some(false),
            change: Some(Change::Fail(Box::new(failure))),
            outcome: None,
        }
    }

    pub(super) fn report(&self, error: &JobError, attempt: u32, is_last: bool) {
        if is_last {
            self.crew.board.update(|state| state.counters.failed_for_good += 1);
        }
        let handler = self.handler().and_then(|handler| handler.text().ok()).unwrap_or_default();
        let report =
            Report { error, ctx: &self.context(), handler, attempt_number: attempt, is_last };
        self.crew.client.known_jobs().report(&report);
    }

    fn hand_over(&self, error: JobError) {
        if let Goal::One(_) = self.crew.goal {
            self.crew.board.update(|state| state.job_error = Some(error));
        } else {
            discard(error);
        }
    }

    fn tolerate<T>(&self, method: &str, result: JobResult<T>) -> Option<T> {
        let log = |error: &JobError| {
            self.log(Level::Error, format_args!("had an error in `{method}`: {}", headline(error)));
        };
        result.inspect_err(log).ok()
    }

    pub(super) fn log(&self, level: Level, news: fmt::Arguments<'_>) {
        if log::log_enabled!(target: "delayed_job", level) {
            let is_routine = level == Level::Info
                && self.crew.client.known_jobs().is_self_logging(&self.ticket.row.name);
            let level = if is_routine { Level::Debug } else { level };
            let title = self.ticket.title(self.display_name.as_deref());
            let Ticket { run, .. } = &*self.ticket;
            let fields = [
                ("job", log::kv::Value::from(&*run.row.name)),
                ("job_id", run.row.held.id.into()),
                ("queue", run.queue().into()),
            ];
            self.crew.log_with(level, &fields, format_args!("{title} {news}"));
        }
    }
}

/// Reads the clock only if it is logged.
struct Took(Instant);

impl fmt::Display for Took {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.4}s", self.0.elapsed().as_secs_f64())
    }
}

fn headline(error: &JobError) -> String {
    guarded(|| Ok(text::excerpt(&format!("{error:#}"))))
        .unwrap_or_else(|_| "(cannot be shown)".into())
}
