//! `migrate` and `migrations`.

mod folder;

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use clap::Subcommand;
use humantime::format_duration;

use super::failure::{CommandResult, Failure};
use super::values::{duration, queue_name};
use super::{json, logging, terminal};
use crate::migrate::{Event, MigrationStatus, Migrations, version_of};
use crate::{App, Client, Config, Result, text, time};

#[derive(Debug, clap::Args)]
pub(super) struct Migrate {
    /// The folder of migrations [default: diesel's, or migrations]
    #[arg(long, value_name = "FOLDER")]
    dir: Option<PathBuf>,

    /// Wait for the workers where a migration requires an async one
    #[arg(long, conflicts_with = "inline")]
    wait: bool,

    /// Run the async migrations too, here and now
    #[arg(long)]
    inline: bool,

    /// Revert the latest migration instead
    #[arg(long, conflicts_with_all = ["wait", "inline", "queue", "priority"])]
    revert: bool,

    /// The queue of the async migrations' jobs [default: default]
    #[arg(long, value_parser = queue_name)]
    queue: Option<String>,

    /// Their priority [default: 0]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    priority: Option<i32>,

    /// Print only errors
    #[arg(long, short)]
    quiet: bool,

    /// Log each batch too
    #[arg(long, short, conflicts_with = "quiet")]
    verbose: bool,
}

#[derive(Debug, clap::Args)]
pub(super) struct Manage {
    #[command(subcommand)]
    action: Option<Action>,

    /// List them as a JSON array
    #[arg(long)]
    json: bool,
}

#[derive(Debug, Subcommand)]
enum Action {
    /// Enqueue whatever is next, after a change in plain SQL
    Check,
    /// Make one that has failed due now, with all of its attempts
    Retry(Which),
    /// Mark one done without running the rest of it
    Skip {
        /// Its version, or its folder's name
        version: String,
    },
    /// Hold one, and those after it
    Pause(Which),
    /// End a pause
    Resume(Which),
    /// Wait until they are done, with a progress bar
    Wait {
        /// Wait only for this version
        version: Option<String>,
        /// Exit 1 after this long
        #[arg(long, value_name = "DURATION", value_parser = duration, allow_hyphen_values = true)]
        timeout: Option<Duration>,
    },
}

#[derive(Debug, clap::Args)]
struct Which {
    /// Its version, or its folder's name [default: the one whose turn it is]
    version: Option<String>,
}

pub(super) fn migrate(
    config: &Config,
    app: App,
    args: Migrate,
    out: &mut dyn Write,
) -> CommandResult {
    logging::begin_at(!args.verbose, args.verbose, config, None);
    app.check()?;
    let mut migrations = app.shared::<Migrations>().cloned().unwrap_or_default();
    if args.dir.is_some() || migrations.is_empty() {
        migrations = migrations.dir(args.dir.map_or_else(folder::find, Ok)?);
    }
    migrations = args.queue.into_iter().fold(migrations, Migrations::queue);
    migrations = args.priority.into_iter().fold(migrations, Migrations::priority);
    migrations.check()?;

    let mut has_told = false;
    // A reader that has gone must not stop a migration half way.
    let mut on_event = |event: Event<'_>| {
        has_told = true;
        if !args.quiet {
            let _ = writeln!(out, "{event}").and_then(|()| out.flush());
        }
    };
    if args.revert {
        let reverted = migrations.revert_with(&config.open()?.app(app), &mut on_event)?;
        return reverted.map(drop).ok_or(Failure::Other("no migration is applied".into()));
    }
    let client = config.open_or_create()?.app(app);
    migrations.wait(args.wait).inline(args.inline).run_with(&client, &mut on_event)?;
    if !has_told && !args.quiet {
        writeln!(out, "Nothing to migrate")?;
    }
    Ok(())
}

pub(super) fn manage(client: &Client, args: Manage, out: &mut dyn Write) -> CommandResult {
    let mut act = |verb: &str, version: Option<String>, action: fn(&Client, &str) -> Result<()>| {
        let version = match version {
            Some(version) => version_of(&version),
            None => {
                let all = client.unfinished_migrations()?;
                let next = all.into_iter().min_by_key(|one| one.job_id.is_none());
                next.ok_or(Failure::Other("every async migration is done".into()))?.version
            }
        };
        action(client, &version)?;
        Ok(writeln!(out, "{verb} migration {version}")?)
    };
    match args.action {
        None if args.json => Ok(json::write_migrations(out, &client.migrations()?)?),
        None => list(&client.migrations()?, out),
        Some(Action::Retry(which)) => act("Retried", which.version, Client::retry_migration),
        Some(Action::Skip { version }) => act("Skipped", Some(version), Client::skip_migration),
        Some(Action::Pause(which)) => act("Paused", which.version, Client::pause_migration),
        Some(Action::Resume(which)) => act("Resumed", which.version, Client::resume_migration),
        Some(Action::Check) => Ok(match client.check_migrations()? {
            Some(next) => {
                writeln!(out, "Next is {} ({})", text::one_line(&next.name), state(&next))
            }
            None => writeln!(out, "Every async migration is done"),
        }?),
        Some(Action::Wait { version, timeout }) => {
            wait(client, version, timeout.unwrap_or(Duration::MAX))?;
            Ok(writeln!(out, "Done")?)
        }
    }
}

fn wait(client: &Client, version: Option<String>, timeout: Duration) -> Result<()> {
    let versions = match version {
        Some(version) => {
            let applied = client.database().run(crate::migrate::applied_migrations)?;
            if !applied.contains(&version_of(&version)) {
                return client.require_migration(&version);
            }
            vec![version]
        }
        None => client.unfinished_migrations()?.into_iter().map(|one| one.version).collect(),
    };
    let (bar, deadline) =
        (terminal::bar("{prefix} [{wide_bar}]\n{wide_msg}"), time::deadline(timeout));
    let mut show = |next: &MigrationStatus| {
        let [name, state, progress, rate, left, error] = cells(next);
        let left = if left.is_empty() { left } else { format!("{left} left") };
        let parts =
            [state, progress, rate, left, error].into_iter().filter(|part| !part.is_empty());
        bar.set_prefix(name);
        bar.set_length(next.rows_total.unwrap_or(u64::MAX).max(1));
        bar.set_position(next.rows_done);
        bar.set_message(parts.collect::<Vec<_>>().join(", "));
    };
    let waited = (versions.iter())
        .try_for_each(|version| client.watch_migration(version, time::until(deadline), &mut show));
    bar.finish_and_clear();
    waited
}

fn list(all: &[MigrationStatus], out: &mut dyn Write) -> CommandResult {
    if all.is_empty() {
        eprintln!("No async migrations");
        return Ok(());
    }
    let heading = ["migration", "state", "progress", "rate", "time left", "last error"];
    terminal::table(out, heading, all.iter().map(cells))
}

fn state(migration: &MigrationStatus) -> &'static str {
    match migration.state {
        _ if migration.is_paused => "paused",
        _ if migration.is_skipped() => "skipped",
        state => state.as_str(),
    }
}

fn cells(migration: &MigrationStatus) -> [String; 6] {
    let progress = match (migration.rows_done, migration.rows_total) {
        (0, None | Some(0)) => String::new(),
        (done, Some(total)) => {
            format!("{}% of {total} rows", u128::from(done) * 100 / u128::from(total))
        }
        (done, None) => format!("about {done} rows"),
    };
    let left =
        migration.time_left.map(|left| Duration::from_secs(left.as_secs_f64().ceil() as u64));
    let error = text::first_line(migration.last_error.as_deref());
    [
        text::excerpt(&migration.name),
        state(migration).to_owned(),
        progress,
        migration.rows_per_second.map(|rate| format!("{rate:.0}/s")).unwrap_or_default(),
        left.map(|left| format_duration(left).to_string()).unwrap_or_default(),
        text::excerpt(error.unwrap_or_default()),
    ]
}
