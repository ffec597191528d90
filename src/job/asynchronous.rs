//! What an async job needs.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::{panic, thread};

use super::{Context, JobFuture};
use crate::client::spawn_blocking;
use crate::{JobError, JobResult};

/// For async jobs.
impl Context<'_> {
    /// Runs `work` on the runtime's blocking threads, with this job's context: for
    /// [`connection`](Self::connection), [`complete_with`](Self::complete_with) and checkpoints.
    /// Once begun it runs to its end, even if the job is dropped.
    ///
    /// ```
    /// # use delayed_job::{Context, JobResult};
    /// # async fn perform(ctx: &Context<'_>) -> JobResult {
    /// ctx.blocking(|ctx| ctx.save_checkpoint(&7)).await?;
    /// # Ok(())
    /// # }
    /// ```
    pub async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Context) -> T + Send + 'static,
    ) -> T {
        // An inline job has a thread to itself, and may have the caller's connection.
        if self.run.worker().is_none() {
            return work(self);
        }
        let (client, run) = (self.client().clone(), Arc::clone(self.run));
        spawn_blocking(move || work(&Context::new(&client, &run, None))).await
    }
}

/// Drops `job` as soon as the context says that it must stop.
pub(super) async fn until_interrupted(ctx: &Context<'_>, mut job: JobFuture<'_>) -> JobResult {
    let mut time_up = pin!(ctx.deadline().map(|end| tokio::time::sleep_until(end.into())));
    poll_fn(|task| {
        let _ = time_up.as_mut().as_pin_mut().map(|sleep| sleep.poll(task));
        match ctx.run.stop_signal.check_and_wake(task.waker()) {
            Ok(()) => job.as_mut().poll(task),
            Err(interrupt) => Poll::Ready(Err(JobError::untraced(interrupt))),
        }
    })
    .await
}

/// Runs an async job inline. The caller may itself be on a runtime, so this takes another thread.
pub fn block_on(job: JobFuture<'_>) -> JobResult {
    let run = || tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(job);
    thread::scope(|scope| {
        let running = thread::Builder::new().spawn_scoped(scope, run)?;
        running.join().unwrap_or_else(|payload| panic::resume_unwind(payload))
    })
}
