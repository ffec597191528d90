//! One run of a job: `perform` among its hooks.

use super::{AnyJob, Context, Interrupt, JobError, JobResult, guarded};

pub(crate) fn invoke(job: &dyn AnyJob, ctx: &Context) -> JobResult {
    let result = guarded(|| {
        job.before(ctx)?;
        job.perform(ctx)?;
        job.success(ctx)
    });
    let result = result.map_err(|error| failed(job, ctx, error));
    match (result, guarded(|| job.after(ctx))) {
        (result, Ok(())) => result,
        (Ok(()), Err(hook)) => Err(hook.context("the `after` hook failed")),
        (Err(error), Err(hook)) => Err(both("after", &hook, error)),
    }
}

fn failed(job: &dyn AnyJob, ctx: &Context, error: JobError) -> JobError {
    let error = match ctx.interruption(&error) {
        // The job did not fail: it was asked to stop, and will run again.
        Some(Interrupt::Shutdown | Interrupt::LockLost) => return error,
        Some(timeout) if !error.is::<Interrupt>() => error.context(timeout),
        _ => error,
    };
    match guarded(|| job.error(ctx, &error)) {
        Ok(()) => error,
        Err(hook) => both("error", &hook, error),
    }
}

fn both(name: &str, hook: &JobError, original: JobError) -> JobError {
    original.context(format_args!("the `{name}` hook failed: {hook:#}"))
}
