//! Runs async jobs on a runtime. A runner of their own starts each, and goes on to its next job.

use std::sync::OnceLock;

use tokio::runtime::{Builder, Handle, Runtime};

use super::board::FinishedRun;
use super::judge::{Attempt, Resolution};
use super::verdict::RunSettings;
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
pub(super) fn spawn(
    attempt: Attempt,
    settings: RunSettings,
    job: Box<dyn AnyJob>,
) -> Option<FinishedRun> {
    let runtime = runtime(&attempt).map_err(|error| attempt.pool.shared.stop_with(error));
    let may_start = || attempt.pool.shared.move_to_task(&attempt.claimed, attempt.began);
    let Some(runtime) = runtime.ok().filter(|_| may_start()) else {
        return Some(attempt.finish(Resolution::RELEASED));
    };
    attempt.begin(settings);
    let task = Task { attempt, is_finished: false };
    runtime.spawn(async move {
        let result = invoke_async(&*job, &task.attempt.context()).await;
        let finish = move |result, mut task: Task| {
            let resolution = task.attempt.resolve(settings, job, result);
            task.finish(resolution);
        };
        match result {
            Ok(()) => finish(result, task),
            // The `failure` hook and the reporters may block.
            Err(_) => drop(tokio::task::spawn_blocking(move || finish(result, task))),
        }
    });
    None
}

fn runtime(attempt: &Attempt) -> Result<Handle, Error> {
    if let Some(given) = &attempt.pool.settings.runtime {
        return Ok(given.clone());
    }
    let start = || Builder::new_multi_thread().thread_name("jobs-tasks").enable_all().build();
    match attempt.pool.own_runtime.0.get_or_init(start) {
        Ok(own) => Ok(own.handle().clone()),
        Err(error) => Err(Error::Worker(format!("cannot start a runtime for async jobs: {error}"))),
    }
}

struct Task {
    attempt: Attempt,
    is_finished: bool,
}

impl Task {
    fn finish(&mut self, resolution: Resolution) {
        self.is_finished = true;
        self.attempt.pool.shared.finish_task(self.attempt.finish(resolution));
    }
}

/// A runtime that shuts down drops its tasks, and would drop every later one.
impl Drop for Task {
    fn drop(&mut self) {
        if !self.is_finished {
            let why = "the runtime of its async jobs has shut down: stop the worker first";
            self.attempt
                .pool
                .shared
                .stop_with(Error::Worker(format!("the worker cannot go on, because {why}")));
            self.finish(Resolution::RELEASED);
        }
    }
}
