//! One run of a job: `perform` among its hooks, inside the middleware.
//!
//! It is a future so that it serves both kinds of job. A blocking job's is ready at its first poll.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use super::{AnyJob, Context, Interrupt, JobFuture, catch_panic};
use crate::{Decision, JobError, JobResult};

/// Runs the job on this thread.
pub(crate) fn invoke(job: &dyn AnyJob, ctx: &Context) -> JobResult {
    pollster::block_on(wrapped(job, ctx, async { job.perform(ctx) }))
}

/// Runs an async job in this task.
#[cfg(feature = "tokio")]
pub(crate) async fn invoke_async(job: &dyn AnyJob, ctx: &Context<'_>) -> JobResult {
    let perform = async {
        let future = job.future(ctx).ok_or("the job is not async")?;
        super::asynchronous::until_interrupted(ctx, future).await
    };
    wrapped(job, ctx, perform).await
}

async fn wrapped(
    job: &dyn AnyJob,
    ctx: &Context<'_>,
    perform: impl Future<Output = JobResult> + Send,
) -> JobResult {
    let layers = ctx.client().registry().layers();
    if layers.is_empty() {
        return among_hooks(job, ctx, perform).await;
    }
    let inner: JobFuture<'_> = Box::pin(among_hooks(job, ctx, perform));
    let outer = layers.iter().rev().fold(inner, |inner, layer| layer.around_perform(ctx, inner));
    caught(outer).await.map_err(|error| decide(job, ctx, error))
}

async fn among_hooks(
    job: &dyn AnyJob,
    ctx: &Context<'_>,
    perform: impl Future<Output = JobResult>,
) -> JobResult {
    let result = caught(async {
        job.before(ctx)?;
        perform.await?;
        job.success(ctx)
    });
    let result = result.await.map_err(|error| failed(job, ctx, error));
    match (result, catch_panic(|| job.after(ctx))) {
        (result, Ok(())) => result,
        (Ok(()), Err(hook)) => Err(decide(job, ctx, hook.context("the `after` hook failed"))),
        (Err(error), Err(hook)) => Err(both("after", &hook, error)),
    }
}

/// Turns a panic into an error.
async fn caught(future: impl Future<Output = JobResult>) -> JobResult {
    let mut future = pin!(future);
    poll_fn(|task| {
        catch_panic(|| Ok(future.as_mut().poll(task)))
            .unwrap_or_else(|panic| Poll::Ready(Err(panic)))
    })
    .await
}

fn failed(job: &dyn AnyJob, ctx: &Context, error: JobError) -> JobError {
    let error = match ctx.interruption(&error) {
        Some(timeout @ Interrupt::Timeout(_)) if !error.is::<Interrupt>() => error.context(timeout),
        Some(Interrupt::Timeout(_)) | None => error,
        // The job did not fail: it was asked to stop.
        Some(_) => return error,
    };
    let error = decide(job, ctx, error);
    if let Some(Decision::Snooze(_)) = error.decision() {
        return error;
    }
    match catch_panic(|| job.error(ctx, &error)) {
        Ok(()) => error,
        Err(hook) => both("error", &hook, error),
    }
}

fn decide(job: &dyn AnyJob, ctx: &Context, error: JobError) -> JobError {
    let by_type = || job.decide(&error).or_else(|| ctx.client().registry().decide(&error));
    match catch_panic(|| Ok(error.decision().or_else(by_type))) {
        Ok(Some(decision)) => error.decided(decision),
        Ok(None) => error,
        Err(panic) => both("decide", &panic, error),
    }
}

fn both(name: &str, hook: &JobError, original: JobError) -> JobError {
    original.context(format_args!("the `{name}` hook failed: {hook:#}"))
}
