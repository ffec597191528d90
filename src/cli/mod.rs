//! The `jobs` command line, for an application's own binary.

mod act;
mod args;
mod bench;
mod enqueue;
mod failure;
mod json;
mod logging;
mod look;
mod migrate;
mod payload;
mod values;
mod work;

use std::ffi::OsString;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use clap::Parser;

use crate::store::DatabaseUrl;
use crate::{App, Client};
use args::{Args, Command, Database};
use failure::{Failure, Outcome};

/// Runs the whole `jobs` command line, with `app`'s jobs beside the [stock](crate::stock) ones.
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
    main_from(app, std::env::args_os())
}

/// As [`main`], with these arguments in place of the process's. The first is the program's name.
pub fn main_from(
    app: App,
    args: impl IntoIterator<Item = impl Into<OsString> + Clone>,
) -> ExitCode {
    // Not locked, since jobs may print.
    let mut out = BufWriter::new(io::stdout());
    let outcome =
        Args::try_parse_from(args).map_err(Failure::from).and_then(|args| run(app, args, &mut out));
    let flushed = out.flush().map_err(Failure::from);
    outcome.and(flushed).map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

fn run(app: App, Args { database, command }: Args, out: &mut dyn Write) -> Outcome {
    match command {
        Command::Install => {
            let client = database.connect(database.url()?)?;
            client.install()?;
            Ok(writeln!(out, "The queue's tables in {} are up to date", client.store().label())?)
        }
        Command::Enqueue(args) => enqueue::run(&database, app, args, out),
        Command::Work(args) => work::work(&database, app, args),
        Command::Workoff(args) => work::work_off(&database, app, args, out),
        Command::Stats { json } => look::stats(&database.open()?, json, out),
        Command::List(args) => look::list(&database.open()?, &args, out),
        Command::Show { id, json } => look::show(&database.open()?, id, json, out),
        Command::Check { max_age } => look::check(&database.open()?, max_age, out),
        Command::Retry(selection) => act::retry(&database.open()?, &selection, out),
        Command::Cancel(selection) => act::cancel(&database.open()?, &selection, out),
        Command::Delete(selection) => act::delete(&database.open()?, &selection, out),
        Command::Clear => act::clear(&database.open()?, out),
        Command::Migrate(args) => migrate::migrate(&database, app, args, out),
        Command::Bench(args) => bench::run(&database, &args, out),
        Command::Migrations(args) => migrate::steer(&database.open()?, args, out),
    }
}

impl Database {
    /// Opens a queue that must be there already.
    fn open(&self) -> Outcome<Client> {
        let url = self.url()?;
        url.require_existing()?;
        self.connect(url)
    }

    /// Opens a queue, and installs it if it is a new SQLite file.
    fn open_or_create(&self) -> Outcome<Client> {
        let url = self.url()?;
        let is_file = url.is_file();
        let client = self.connect(url)?;
        if is_file && client.store().run_unchecked(|session| session.is_new_file())? {
            client.install()?;
        }
        Ok(client)
    }

    fn url(&self) -> Outcome<DatabaseUrl> {
        Ok(DatabaseUrl::parse(&self.database_url)?)
    }

    fn connect(&self, url: DatabaseUrl) -> Outcome<Client> {
        Ok(Client::open(url)?.table_prefix(self.table_prefix.as_deref().unwrap_or_default())?)
    }
}
