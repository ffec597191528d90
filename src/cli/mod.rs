//! The command line, for an application's own binary.

mod args;
mod batch;
mod bench;
mod change;
#[cfg(unix)]
mod daemon;
mod enqueue;
mod examples;
mod failure;
mod input;
mod inspect;
mod json;
mod logging;
mod manual;
mod migrate;
mod parse;
mod payload;
mod schedules;
mod stats;
#[cfg(unix)]
mod systemd;
mod terminal;
mod values;
#[cfg(feature = "web")]
mod web;
mod why;
mod work;

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use args::Command;
use failure::{CommandResult, Failure};

use crate::db::DatabaseUrl;
use crate::store::schema;
use crate::{App, Client, Config};

/// Runs the whole command line, with `app`'s jobs beside the [stock](crate::stock) ones. Its help
/// and its messages use the name by which your binary was started.
///
/// Return its result from `main`: the worker counts on the process ending.
///
/// ```no_run
/// # use delayed_job::{App, stock::Noop as Newsletter};
/// fn main() -> std::process::ExitCode {
///     delayed_job::cli::main(App::new().job::<Newsletter>())
/// }
/// ```
pub fn main(app: App) -> ExitCode {
    // Not locked, since jobs may print.
    let mut out = BufWriter::new(io::stdout());
    let words = Vec::from_iter(std::env::args_os());
    if let Some(started_as) = started_as(&words) {
        crate::text::name_program(&started_as);
    }
    let outcome = run(app, &words, &mut out);
    let flushed = out.flush().map_err(Failure::from);
    outcome.and(flushed).map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

fn started_as(words: &[OsString]) -> Option<OsString> {
    // A daemon's process has its title there, such as `delayed_job.0`, which is no command.
    #[cfg(unix)]
    if daemon::launched_as().is_some() {
        return std::env::current_exe().ok().map(Into::into);
    }
    words.first().cloned()
}

fn run(app: App, words: &[OsString], out: &mut dyn Write) -> CommandResult {
    #[cfg(unix)]
    crate::os::obey_signals_as_process_one()?;
    let (args, flags) = parse::parse(words)?;
    match args.command {
        Command::Completions { shell } => return manual::completions(shell, out),
        Command::Man => return manual::man(out),
        _ => {}
    }
    let config = &Config::gather(args.config, args.environment, flags)?;
    match args.command {
        Command::Install { dry_run } => change::install(config, dry_run, out),
        Command::Enqueue(args) => enqueue::run(config, app, args, out),
        Command::Batch(args) => batch::create(config, app, args, out),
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
        Command::Show { id, json } => inspect::show(&config.open()?, id, json, out),
        Command::Check { max_age } => inspect::check(&config.open()?, max_age, out),
        Command::Retry(selection) => change::retry(&config.open()?, &selection, out),
        Command::Cancel(selection) => change::cancel(&config.open()?, &selection, out),
        Command::Delete(selection) => change::delete(&config.open()?, &selection, out),
        Command::Clear { dry_run } => change::clear(&config.open()?, dry_run, out),
        Command::Pause { queue } => change::pause(&config.open_or_create()?, &queue, out),
        Command::Resume { queue } => change::resume(&config.open()?, &queue, out),
        Command::Schedules(args) => schedules::run(&config.open()?, args, out),
        Command::Batches { id, json } => batch::list(&config.open()?, id, json, out),
        Command::Migrate(args) => migrate::migrate(config, app, args, out),
        Command::Migrations(args) => migrate::manage(&config.open()?, args, out),
        #[cfg(feature = "web")]
        Command::Web => web::run(config),
        Command::Bench(args) => bench::run(config, &args, out),
        Command::Config { json } => manual::config(config, json, out),
        Command::Completions { .. } | Command::Man => Ok(()),
    }
}

impl Config {
    /// Opens a queue that must be there already.
    fn open(&self) -> CommandResult<Client> {
        self.url()?.require_existing()?;
        Ok(self.connect()?)
    }

    /// Opens a queue, and installs it if it is a new SQLite file.
    fn open_or_create(&self) -> CommandResult<Client> {
        let is_file = self.url()?.is_file();
        let client = self.connect()?;
        if is_file && client.database().run_unchecked(schema::is_new_file)? {
            client.install()?;
        }
        Ok(client)
    }

    fn url(&self) -> CommandResult<DatabaseUrl> {
        Ok(DatabaseUrl::parse(self.values.database_url.as_deref().unwrap_or_default())?)
    }
}
