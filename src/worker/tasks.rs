//! Runs async jobs on a runtime. A runner of their own starts each, and goes on to its next job.

use std::sync::OnceLock;

use tokio::runtime::{Builder, Handle, Runtime};

use super::board::Closed;
use super::judge::{Case, Verdict};
use super::verdict::Terms;
use crate::Error;
use crate::job::{AnyJob, invoke_async};

/// The worker's own, for when it was given none.
#[derive(Default)]
pub(super) struct OwnRuntime(OnceLock<std::io::Result<Runtime>>);

/// It may be dropped by one of its own tasks, where waiting for them would never end.
impl Drop for OwnRuntime {
    fn drop(&mut self) {
        if let Some(Ok(runtime)) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

/// Gives the case back if it could not be started.
pub(super) fn spawn(case: Case, terms: Terms, job: Box<dyn AnyJob>) -> Option<Closed> {
    let runtime = runtime(&case).map_err(|error| case.crew.board.give_up(error));
    let may_start = || case.crew.board.move_to_task(&case.ticket, case.began);
    let Some(runtime) = runtime.ok().filter(|_| may_start()) else {
        return Some(case.close(Verdict::RELEASED));
    };
    case.begin(terms);
    let task = Task { case, is_closed: false };
    runtime.spawn(async move {
        let result = invoke_async(&*job, &task.case.context()).await;
        let close = move |result, mut task: Task| {
            let verdict = task.case.judge(terms, job, result);
            task.close(verdict);
        };
        match result {
            Ok(()) => close(result, task),
            // The `failure` hook and the reporters may block.
            Err(_) => drop(tokio::task::spawn_blocking(move || close(result, task))),
        }
    });
    None
}

fn runtime(case: &Case) -> Result<Handle, Error> {
    if let Some(given) = &case.crew.settings.runtime {
        return Ok(given.clone());
    }
    let start = || Builder::new_multi_thread().thread_name("jobs-tasks").enable_all().build();
    match case.crew.own_runtime.0.get_or_init(start) {
        Ok(own) => Ok(own.handle().clone()),
        Err(error) => Err(Error::Worker(format!("cannot start a runtime for async jobs: {error}"))),
    }
}

struct Task {
    case: Case,
    is_closed: bool,
}

impl Task {
    fn close(&mut self, verdict: Verdict) {
        self.is_closed = true;
        self.case.crew.board.finish_task(self.case.close(verdict));
    }
}

/// A runtime that shuts down drops its tasks, and would drop every later one.
impl Drop for Task {
    fn drop(&mut self) {
        if !self.is_closed {
            let why = "the runtime of its async jobs has shut down: stop the worker first";
            self.case
                .crew
                .board
                .give_up(Error::Worker(format!("the worker cannot go on, because {why}")));
            self.close(Verdict::RELEASED);
        }
    }
}
