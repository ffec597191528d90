//! Runs async jobs on a tokio runtime. A runner spawns each, and goes on to its next job.

use super::outcome::Attempt;
use crate::Error;
use crate::job::{AnyJob, invoke_async};
use crate::worker::shared::{FinishedRun, Resolution, RunSettings};

/// Returns `None` once the task is spawned, or else a run that releases the row.
pub(super) fn spawn(
    attempt: Attempt,
    settings: RunSettings,
    job: Box<dyn AnyJob>,
) -> Option<FinishedRun> {
    let pool = &attempt.pool;
    let runtime = pool.settings.runtime.clone().map_or_else(|| pool.own_runtime.handle(), Ok);
    let runtime = runtime.map_err(|error| pool.shared.stop_with(error));
    let may_start = || pool.shared.move_to_task(&attempt.claimed);
    let Some(runtime) = runtime.ok().filter(|_| may_start()) else {
        return Some(attempt.finish(Resolution::RELEASED));
    };
    attempt.begin(settings);
    let task = Task { attempt, is_finished: false };
    runtime.spawn(async move {
        let result = invoke_async(&*job, &task.attempt.context()).await;
        let finish = move |result, mut task: Task| {
            let resolution = task.attempt.resolve(job, result);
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
            let error = Error::Worker(format!("the worker cannot go on, because {why}"));
            self.attempt.pool.shared.stop_with(error);
            self.finish(Resolution::RELEASED);
        }
    }
}
