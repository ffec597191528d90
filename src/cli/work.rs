//! `work` and `workoff`.

use std::env;
use std::fmt::Display;
use std::io::Write;
use std::time::Instant;

use super::args::{Database, Work};
use super::failure::{Failure, Outcome};
use super::{logging, values};
use crate::migrate::Migrations;
use crate::stock::{Exec, Noop};
use crate::{App, Job, Worker, record_panic_backtraces};

pub(super) fn work(database: &Database, app: App, args: Work) -> Outcome {
    worker(database, app, &with_environment(args)?)?.start()?.wait()?;
    Ok(())
}

pub(super) fn work_off(database: &Database, app: App, args: Work, out: &mut dyn Write) -> Outcome {
    let args = with_environment(args)?;
    let worker = worker(database, app, &args)?;
    let began = Instant::now();
    let summary = worker.work_off()?;
    if !args.quiet {
        let seconds = began.elapsed().as_secs_f64();
        writeln!(
            out,
            "{} succeeded, {} failed in {seconds:.2}s",
            summary.succeeded, summary.failed
        )?;
    }
    Ok(())
}

/// `app` with the stock jobs whose names it has not taken.
pub(super) fn with_stock_jobs(app: App, allow_exec: bool) -> App {
    let app = if app.knows(Noop::NAME) { app } else { app.job::<Noop>() };
    let app =
        if app.shared::<Migrations>().is_some() { app } else { app.migrations(Migrations::new()) };
    if allow_exec && !app.knows(Exec::NAME) { app.job::<Exec>() } else { app }
}

fn worker(database: &Database, app: App, args: &Work) -> Outcome<Worker> {
    logging::begin(args.quiet && !args.verbose, args.verbose);
    record_panic_backtraces();
    let queues =
        args.queues.iter().flat_map(|list| list.split(',')).filter(|queue| !queue.is_empty());
    for spaced in queues.clone().filter(|queue| queue.trim() != *queue) {
        log::warn!("The queue name {spaced:?} has a space at one end, and names compare exactly");
    }
    let worker = Worker::new(&database.open_or_create()?, with_stock_jobs(app, args.allow_exec))
        .queues(queues)
        .destroy_failed_jobs(args.destroy_failed_jobs)
        .handle_signals(true)
        .owns_process(true);
    let worker = set(worker, args.threads, Worker::threads);
    let worker = set(worker, args.min_priority, Worker::min_priority);
    let worker = set(worker, args.max_priority, Worker::max_priority);
    let worker = set(worker, args.sleep_delay, Worker::sleep_delay);
    let worker = set(worker, args.read_ahead, Worker::read_ahead);
    let worker = set(worker, args.max_attempts, Worker::max_attempts);
    let worker = set(worker, args.max_run_time, Worker::max_run_time);
    let worker = set(worker, args.keep_outcomes, Worker::keep_outcomes);
    #[cfg(feature = "tokio")]
    let worker = set(worker, args.tasks, Worker::tasks);
    let worker = set(worker, args.grace, Worker::grace);
    Ok(set(worker, args.dead_after, Worker::dead_after))
}

fn set<T>(worker: Worker, value: Option<T>, setter: fn(Worker, T) -> Worker) -> Worker {
    value.into_iter().fold(worker, setter)
}

/// Fills in Delayed::Job's variables. Not left to clap, to which an empty variable is an error.
fn with_environment(mut args: Work) -> Outcome<Work> {
    if args.queues.is_empty() {
        args.queues.extend(variable("QUEUES")?.or(variable("QUEUE")?));
    }
    args.min_priority = or_variable(args.min_priority, "MIN_PRIORITY", str::parse)?;
    args.max_priority = or_variable(args.max_priority, "MAX_PRIORITY", str::parse)?;
    args.sleep_delay = or_variable(args.sleep_delay, "SLEEP_DELAY", values::duration)?;
    args.read_ahead = or_variable(args.read_ahead, "READ_AHEAD", str::parse)?;
    let is_off = |value: &str| ["0", "false", "no", "off"].contains(&value.to_lowercase().as_str());
    args.quiet |= variable("QUIET")?.is_some_and(|value| !is_off(&value));
    Ok(args)
}

fn or_variable<T, E: Display>(
    flag: Option<T>,
    name: &str,
    parse: impl Fn(&str) -> Result<T, E>,
) -> Outcome<Option<T>> {
    if flag.is_some() {
        return Ok(flag);
    }
    let wrong = |text: &str, why: E| {
        Failure::WrongCall(format!(
            "invalid value '{text}' for {name}: {why}; correct it or unset it"
        ))
    };
    variable(name)?.map(|text| parse(text.trim()).map_err(|why| wrong(&text, why))).transpose()
}

fn variable(name: &str) -> Outcome<Option<String>> {
    match env::var(name) {
        Err(env::VarError::NotUnicode(_)) => {
            Err(Failure::WrongCall(format!("{name} is not UTF-8 text: correct it or unset it")))
        }
        value => Ok(value.ok().filter(|value| !value.is_empty())),
    }
}
