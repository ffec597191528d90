//! Takes jobs off the board, one after another, and performs them.

use std::sync::Arc;

use log::Level;

use super::board::Phase;
use super::crew::Crew;
use super::judge::{Case, Verdict};
use super::suspects;
use super::trouble::Trouble;
use super::verdict::Terms;
use crate::handler::DecodeError;
use crate::job::{AnyJob, guarded, invoke};
use crate::store::{Executor, Session};
use crate::{JobError, Result};

pub(super) fn run(crew: &Arc<Crew>, executor: Executor) {
    let mut ending = None;
    while let Some(ticket) = crew.board.exchange(executor, ending.take()) {
        let mut case = Case::new(crew, ticket);
        let verdict = match prepare(&mut case) {
            Err(verdict) => verdict,
            #[cfg(feature = "tokio")]
            Ok((terms, job)) if job.future(&case.context()).is_some() => {
                ending = super::tasks::spawn(case, terms, job);
                continue;
            }
            Ok((terms, job)) => {
                case.begin(terms);
                let result = invoke(&*job, &case.context());
                case.judge(terms, job, result)
            }
        };
        ending = Some(case.close(verdict));
    }
}

/// The job and its terms, or what becomes of a row that is not to be run.
fn prepare(case: &mut Case) -> Result<(Terms, Box<dyn AnyJob>), Verdict> {
    let held = case.ticket.row.held;
    if suspects::is_convicted(&case.ticket.row) {
        return Err(case.reject(format!(
            "the job killed its worker: the process died on each of {} runs with \
             nothing else running; look for a crash or a lack of memory, then retry it",
            held.crashes
        )));
    }
    if case.ticket.row.handler.is_none() {
        let large = ask(case, "read a job", move |session| session.handler(held.id))?;
        case.large_handler = Some(large.ok_or(Verdict::NOT_OURS)?);
    }
    decode(case)
}

fn decode(case: &mut Case) -> Result<(Terms, Box<dyn AnyJob>), Verdict> {
    let (defaults, name) = (case.crew.settings.terms, &*case.ticket.row.name);
    let (app, handler) = (case.crew.client.known_jobs(), case.handler().ok_or(Verdict::NOT_OURS)?);
    let read = || match name {
        // `run_one` takes a row whether or not it has been named.
        "" => app.decode(&handler.name()?, handler.text()?),
        name => app.decode(name, handler.text()?),
    };
    case.ticket.alarm.limit(defaults.max_run_time);
    let decoded = guarded(|| match read() {
        Ok(job) => Ok(Ok((defaults.of(&*job), job))),
        Err(DecodeError::Malformed(malformed)) => Ok(Err(malformed)),
        Err(DecodeError::Mismatch(why)) => {
            Err(JobError::untraced(format!("cannot read the handler as {name}: {why}")))
        }
    });
    let (terms, job) = match decoded {
        Ok(Ok(decoded)) => decoded,
        Ok(Err(_)) if case.handler().is_some_and(|handler| handler.is_rubys()) => {
            let id = case.ticket.row.held.id;
            ask(case, "leave a job for Ruby", move |session| session.unname(id))?;
            return Err(Verdict::RELEASED);
        }
        Ok(Err(malformed)) => return Err(case.reject(malformed.as_last_error())),
        Err(error) => return Err(case.fail(defaults, error, None)),
    };
    if log::log_enabled!(target: "delayed_job", Level::Error) {
        case.display_name = guarded(|| Ok(job.display_name())).unwrap_or_default();
    }
    Ok((terms, job))
}

/// Calls the database until it answers, or the worker stops.
fn ask<T: Send + 'static>(
    case: &Case,
    task: &'static str,
    work: impl FnOnce(&mut Session<'_>) -> Result<T> + Clone + Send + 'static,
) -> Result<T, Verdict> {
    let (Case { crew, ticket, .. }, mut trouble) = (case, Trouble::new(task));
    while crew.board.phase() < Phase::Stopping && ticket.alarm.check().is_ok() {
        let answer = crew.line.lock().call(work.clone());
        match answer {
            // The wait may have been long.
            Ok(answer) => return ticket.alarm.check().map(|()| answer).or(Err(Verdict::RELEASED)),
            Err(error) => crew.board.pause(trouble.note(crew, error)),
        };
    }
    Err(Verdict::RELEASED)
}
