//! Runs the command that some words name.

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use super::args::Command;
#[cfg(unix)]
use super::daemon;
use super::failure::{CommandResult, Failure};
#[cfg(feature = "web")]
use super::web;
use super::{
    batch, bench, change, enqueue, inspect, limits, manual, migrate, parse, schedules, show, stats,
    why, work,
};
use crate::{App, Config};

/// Sets how help and messages name the program: by its first argument, and then `subcommand`.
pub(super) fn name_program(first: Option<&OsString>, subcommand: Option<&str>) {
    let started_as = first.cloned();
    // A daemon's process has its title there, such as `delayed_job.0`, which is no command.
    #[cfg(unix)]
    let started_as = match daemon::launched_as() {
        Some(_) => std::env::current_exe().ok().map(Into::into),
        None => started_as,
    };
    if let Some(started_as) = started_as {
        crate::text::name_program(&started_as, subcommand);
    }
}

/// `default_url` is the application's database, if it has named one.
pub(super) fn run(app: App, words: &[OsString], default_url: Option<&str>) -> ExitCode {
    // Not locked, since jobs may print.
    let mut out = BufWriter::new(io::stdout());
    let outcome = dispatch(app, words, default_url, &mut out);
    let flushed = out.flush().map_err(Failure::from);
    outcome.and(flushed).map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

fn dispatch(
    app: App,
    words: &[OsString],
    default_url: Option<&str>,
    out: &mut dyn Write,
) -> CommandResult {
    #[cfg(unix)]
    crate::os::obey_signals_as_process_one()?;
    let (args, flags) = parse::parse(words, default_url.is_some())?;
    match args.command {
        Command::Completions { shell } => return manual::completions(shell, out),
        Command::Man => return manual::man(out),
        _ => {}
    }
    let config =
        &Config::gather(args.config, args.environment, flags)?.or_database_url(default_url)?;
    match args.command {
        Command::Install { dry_run } => change::install(config, dry_run, out),
        Command::Enqueue(args) => enqueue::run(config, app, args, out),
        Command::Batch(args) => batch::create(config, app, args, out),
        Command::Signal { id, name, payload } => {
            change::signal(&config.open()?, id, &name, payload.as_deref(), out)
        }
        Command::Work => work::work(config, app),
        Command::Workoff => work::work_off(config, app, out),
        #[cfg(unix)]
        verb @ (Command::Start
        | Command::Stop { .. }
        | Command::Restart
        | Command::Status
        | Command::Run) => daemon::run(&verb, config, app, out),
        #[cfg(not(unix))]
        Command::Start
        | Command::Stop { .. }
        | Command::Restart
        | Command::Status
        | Command::Run => Err(Failure::WrongCall(format!(
            "the daemon needs Unix: run {} as a service",
            crate::text::command("work")
        ))),
        Command::Stats(args) => stats::run(&config.open()?, &args, out),
        Command::Why { id, json } => why::why(&config.open()?, id, json, out),
        Command::Health { any_host } => why::health(&config.open()?, any_host, out),
        Command::List(args) => inspect::list(&config.open()?, &args, out),
        Command::Show { id, json } => show::run(&config.open()?, id, json, out),
        Command::Check { max_age } => inspect::check(&config.open()?, max_age, out),
        Command::Retry(selection) => change::retry(&config.open()?, &selection, out),
        Command::Edit(args) => {
            change::edit(&config.open()?.app(enqueue::registry(config, app)?), &args, out)
        }
        Command::Cancel(selection) => change::cancel(&config.open()?, &selection, out),
        Command::Delete(selection) => change::delete(&config.open()?, &selection, out),
        Command::Clear { dry_run } => change::clear(&config.open()?, dry_run, out),
        Command::Pause { queue } => change::pause(&config.open_or_create()?, &queue, out),
        Command::Resume { queue } => change::resume(&config.open()?, &queue, out),
        Command::Limits(args) => limits::run(config, args, out),
        Command::Schedules(args) => {
            schedules::run(config, || enqueue::registry(config, app), args, out)
        }
        Command::Batches { id, json } => batch::list(&config.open()?, id, json, out),
        Command::Migrate(args) => migrate::migrate(config, app, args, out),
        Command::Migrations(args) => migrate::manage(&config.open()?, args, out),
        #[cfg(feature = "web")]
        Command::Web => web::run(config, enqueue::registry(config, app)?),
        Command::Bench(args) => bench::run(config, &args, out),
        Command::Config { json } => manual::config(config, json, out),
        Command::Completions { .. } | Command::Man => Ok(()),
    }
}
