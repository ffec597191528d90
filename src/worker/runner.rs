//! Performs jobs, one after another, and decides what becomes of their rows.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use log::Level;

use super::board::{Ending, Phase};
use super::crew::Crew;
use super::settings::Goal;
use super::ticket::Ticket;
use super::trouble::Trouble;
use super::verdict::{Terms, rejection};
use crate::handler::DecodeError;
use crate::job::{AnyJob, Attempt, Lock, Settled, discard, guarded, invoke};
use crate::store::{Change, Handler, Next, Session};
use crate::{Context, Interrupt, JobError, Result, text};

pub(super) fn run(crew: &Crew) {
    let mut ending = None;
    while let Some(ticket) = crew.board.exchange(ending.take()) {
        let began = Instant::now();
        let (succeeded, change) =
            Run { crew, ticket: &ticket, began, display_name: None }.conduct();
        ending = Some(Ending { ticket, took: began.elapsed(), succeeded, change });
    }
}

/// Whether the run succeeded, if it counts at all, and what to write.
type Verdict = (Option<bool>, Option<Change>);

const RELEASED: Verdict = (None, Some(Change::Release));
const NOT_OURS: Verdict = (None, None);

struct Run<'a> {
    crew: &'a Crew,
    ticket: &'a Ticket,
    began: Instant,
    display_name: Option<String>,
}

impl Run<'_> {
    fn conduct(mut self) -> Verdict {
        let Ticket { row, batch, .. } = self.ticket;
        if self.ticket.is_poison() {
            let crashes = row.held.crashes;
            return self.reject(format!(
                "the job killed its worker: the process died on each of {crashes} runs with \
                 nothing else running; look for a crash or a lack of memory, then retry it"
            ));
        }
        let held = row.held;
        if self.ticket.must_run_alone() {
            self.log(
                Level::Warn,
                format_args!("runs on its own: {} workers died holding it", row.rescues),
            );
            let worker = Arc::clone(&batch.worker);
            match self.ask("mark a job", move |session| session.presume_crash(&worker, &held)) {
                Some(true) => {}
                Some(false) => return NOT_OURS,
                None => return RELEASED,
            }
        }
        match &row.handler {
            Some(small) => self.perform(small),
            None => match self.ask("read a job", move |session| session.handler(held.id)) {
                Some(Some(large)) => self.perform(&large),
                Some(None) => NOT_OURS,
                None => RELEASED,
            },
        }
    }

    fn perform(&mut self, handler: &Handler) -> Verdict {
        let Ticket { row, batch, alarm, .. } = self.ticket;
        let defaults = self.crew.settings.terms;
        alarm.limit(defaults.max_run_time);
        let decoded = guarded(|| match self.decode(handler) {
            Ok(job) => Ok(Ok((defaults.of(&*job), job))),
            Err(DecodeError::Malformed(malformed)) => Ok(Err(malformed)),
            Err(DecodeError::Mismatch(why)) => {
                Err(JobError::untraced(format!("cannot read the handler as {}: {why}", row.name)))
            }
        });
        let (terms, job) = match decoded {
            Ok(Ok(decoded)) => decoded,
            Ok(Err(malformed)) => return self.reject(malformed.as_last_error()),
            Err(error) => return self.fail(defaults, error, None),
        };
        self.ticket.terms.get_or_init(|| terms);
        alarm.limit(terms.max_run_time);
        if log::log_enabled!(target: "delayed_job", Level::Error) {
            self.display_name = guarded(|| Ok(job.display_name())).unwrap_or_default();
        }

        let attempt = Attempt {
            id: row.held.id,
            attempts: row.held.attempts,
            queue: row.queue.as_deref(),
            priority: row.priority,
            run_at: row.run_at,
        };
        let lock = Lock { worker: &batch.worker, held: &row.held, alarm };
        let ctx = Context::claimed(&self.crew.client, attempt, lock);
        self.log(Level::Info, format_args!("RUNNING"));
        let verdict = self.judge(terms, &*job, ctx);
        discard(job);
        verdict
    }

    fn decode(&self, handler: &Handler) -> Result<Box<dyn AnyJob>, DecodeError> {
        let app = self.crew.client.known_jobs();
        match &*self.ticket.row.name {
            // `run_one` takes a row whether or not it has been named.
            "" => app.decode(&handler.name()?, handler.text()?),
            name => app.decode(name, handler.text()?),
        }
    }

    fn judge(&self, terms: Terms, job: &dyn AnyJob, mut ctx: Context<'_>) -> Verdict {
        let result = invoke(job, &ctx);
        let took = self.began.elapsed().as_secs_f64();
        let is_completed = ctx.settled() == Some(Settled::Completed);
        match result {
            _ if ctx.settled() == Some(Settled::Requeued) => {
                self.log(Level::Info, format_args!("YIELDED after {took:.4}s, and will go on"));
                self.crew.board.nudge();
                (None, None)
            }
            Err(error) if is_completed => {
                let error = headline(&error);
                self.log(
                    Level::Warn,
                    format_args!("COMPLETED after {took:.4}s, and then: {error}"),
                );
                (Some(true), None)
            }
            _ if !is_completed && ctx.check() == Err(Interrupt::LockLost) => {
                self.log(
                    Level::Warn,
                    format_args!("LOST its lock after {took:.4}s: nothing is recorded"),
                );
                NOT_OURS
            }
            Ok(()) => {
                self.log(Level::Info, format_args!("COMPLETED after {took:.4}s"));
                (Some(true), (!is_completed).then_some(Change::Delete))
            }
            Err(error)
                if guarded(|| Ok(ctx.interruption(&error))).ok()
                    == Some(Some(Interrupt::Shutdown)) =>
            {
                self.log(
                    Level::Info,
                    format_args!("INTERRUPTED after {took:.4}s, and will run again"),
                );
                RELEASED
            }
            Err(error) => self.fail(terms, error, Some((job, &mut ctx))),
        }
    }

    /// `job` is `None` when it could not be decoded.
    fn fail(
        &self,
        terms: Terms,
        error: JobError,
        job: Option<(&dyn AnyJob, &mut Context<'_>)>,
    ) -> Verdict {
        let (held, now) = (self.ticket.row.held, self.ticket.now());
        let report = guarded(|| Ok(format!("{error:?}")))
            .unwrap_or_else(|panic| format!("the job's error could not be shown: it {panic}"));
        let failure = terms.failure(held, &report, now, |attempts| {
            let (job, _) = job.as_ref()?;
            self.tolerate("reschedule_at", guarded(|| Ok(job.reschedule_at(now, attempts))))?
        });

        let (took, message) = (self.began.elapsed().as_secs_f64(), headline(&error));
        let failed =
            format!("after {took:.4}s (attempt {} of {})", failure.attempts, terms.max_attempts);
        if let Next::Retry(time) = failure.next {
            let time = time.format("%Y-%m-%dT%H:%M:%SZ");
            self.log(Level::Warn, format_args!("FAILED {failed}, retrying at {time}: {message}"));
        } else {
            self.log(Level::Error, format_args!("FAILED permanently {failed}: {message}"));
            if let Some((job, ctx)) = job {
                ctx.set_attempts(failure.attempts);
                self.tolerate("failure", guarded(|| job.failure(ctx, &error)));
            }
        }
        self.hand_over(error);
        let destroy = failure.next == Next::Never && terms.destroy_failed_jobs;
        (Some(false), Some(if destroy { Change::Delete } else { Change::Fail(Box::new(failure)) }))
    }

    fn reject(&self, why: String) -> Verdict {
        self.log(Level::Error, format_args!("FAILED permanently: {}", text::excerpt(&why)));
        let failure = rejection(self.ticket.row.held, &why);
        self.hand_over(JobError::untraced(why));
        (Some(false), Some(Change::Fail(Box::new(failure))))
    }

    fn hand_over(&self, error: JobError) {
        if let Goal::One(_) = self.crew.goal {
            self.crew.board.update(|state| state.job_error = Some(error));
        } else {
            discard(error);
        }
    }

    fn tolerate<T>(&self, method: &str, result: Result<T, JobError>) -> Option<T> {
        let log = |error: &JobError| {
            self.log(Level::Error, format_args!("had an error in `{method}`: {}", headline(error)));
        };
        result.inspect_err(log).ok()
    }

    /// Calls the database until it answers, or `None` when the worker stops first.
    fn ask<T: Send + 'static>(
        &self,
        task: &'static str,
        work: impl FnOnce(&mut Session<'_>) -> Result<T> + Clone + Send + 'static,
    ) -> Option<T> {
        let mut trouble = Trouble::new(task);
        while self.crew.board.phase() < Phase::Stopping && self.ticket.alarm.check().is_ok() {
            let answer = self.crew.line.lock().call(work.clone());
            match answer {
                // The wait may have been long.
                Ok(answer) => return self.ticket.alarm.check().is_ok().then_some(answer),
                Err(error) => self.crew.board.pause(trouble.note(self.crew, error)),
            };
        }
        None
    }

    fn log(&self, level: Level, news: fmt::Arguments<'_>) {
        if log::log_enabled!(target: "delayed_job", level) {
            let is_routine = level == Level::Info
                && self.crew.client.known_jobs().is_self_logging(&self.ticket.row.name);
            let level = if is_routine { Level::Debug } else { level };
            let title = self.ticket.title(self.display_name.as_deref());
            self.crew.log(level, format_args!("{title} {news}"));
        }
    }
}

fn headline(error: &JobError) -> String {
    guarded(|| Ok(text::excerpt(&format!("{error:#}"))))
        .unwrap_or_else(|_| "(cannot be shown)".into())
}
