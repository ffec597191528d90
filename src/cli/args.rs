//! The commands and their flags.

use std::path::PathBuf;
use std::time::Duration;

use chrono::{DateTime, Utc};
use clap::{ArgGroup, Parser, Subcommand};

use super::bench::Bench;
use super::migrate::{Migrate, Steer};
use super::values::{duration, job_name, queue_name, table_prefix, time};
use crate::{Filter, State};

/// A job queue in your own SQLite, PostgreSQL or MySQL database
#[derive(Debug, Parser)]
#[command(name = "jobs", version, max_term_width = 100)]
#[command(
    after_help = "Durations read 90, 0.5, 90s, 5m or 4h. Exit 0 is success, 2 a wrong call, 1 anything else."
)]
pub(super) struct Args {
    #[command(flatten)]
    pub database: Database,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Database")]
pub(super) struct Database {
    /// postgres://..., mysql://..., or the path of an SQLite file
    #[arg(long, global = true, value_name = "URL", default_value = "jobs.sqlite3")]
    #[arg(env = "DATABASE_URL", hide_env_values = true)]
    pub database_url: String,

    /// Goes before the name of every table
    #[arg(long, global = true, value_name = "PREFIX", env = "JOBS_TABLE_PREFIX", value_parser = table_prefix)]
    pub table_prefix: Option<String>,
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// Create or upgrade the queue's tables
    Install,
    /// Add a job, and print its id
    Enqueue(Enqueue),
    /// Run jobs until stopped
    Work(Work),
    /// Run jobs until none is ready
    Workoff(Work),
    /// Count jobs by queue and state
    Stats {
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// List jobs, by id
    List(List),
    /// Show all of one job
    Show {
        /// The job's id
        id: i64,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
    /// Make jobs due now, with their attempts back at zero
    Retry(Selection),
    /// Remove jobs, and stop those that are running
    Cancel(Selection),
    /// Delete jobs that are not running
    Delete(Selection),
    /// Delete every job, running or not
    Clear,
    /// Exit 1 if a job has been due for too long without being tried
    Check {
        /// How long is too long
        #[arg(default_value = "300", value_parser = duration, allow_negative_numbers = true)]
        max_age: Duration,
    },
    /// Apply diesel migrations, and enqueue the async ones
    Migrate(Migrate),
    /// List the async migrations, or steer them
    Migrations(Steer),
    /// Measure this database, in tables that it makes and drops
    Bench(Bench),
}

#[derive(Debug, clap::Args)]
pub(super) struct Enqueue {
    /// The job's name, such as Noop
    #[arg(value_parser = job_name)]
    pub name: String,

    /// Its fields, as YAML or JSON
    #[arg(allow_negative_numbers = true)]
    pub payload: Option<String>,

    /// Add one job for each line of JSON in FILE, all or none; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "payload")]
    pub from: Option<PathBuf>,

    /// The queue [default: default]
    #[arg(long, value_parser = queue_name)]
    pub queue: Option<String>,

    /// Lower runs first [default: 0]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    pub priority: Option<i32>,

    /// Due this long from now
    #[arg(long = "in", value_name = "DURATION", value_parser = duration, allow_hyphen_values = true)]
    pub run_in: Option<Duration>,

    /// Due at this time, such as 2031-03-04T05:06:07Z; UTC if it has no offset
    #[arg(long = "at", value_name = "TIME", value_parser = time, conflicts_with = "run_in")]
    pub run_at: Option<DateTime<Utc>>,
}

#[derive(Debug, clap::Args)]
pub(super) struct Work {
    /// How many jobs run at once [default: 8]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,

    /// How many async jobs run at once [default: 1000]
    #[cfg(feature = "tokio")]
    #[arg(long, value_name = "N")]
    pub tasks: Option<usize>,

    /// Take only these queues; * is all [env: QUEUES, QUEUE]
    #[arg(long, alias = "queue", value_name = "A,B")]
    pub queues: Vec<String>,

    /// Take only priorities from this number up [env: MIN_PRIORITY]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    pub min_priority: Option<i32>,

    /// Take only priorities up to this number [env: MAX_PRIORITY]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    pub max_priority: Option<i32>,

    /// The fallback poll; new jobs wake the worker sooner [env: SLEEP_DELAY] [default: 5s]
    #[arg(long, value_name = "DURATION", value_parser = duration, allow_hyphen_values = true)]
    pub sleep_delay: Option<Duration>,

    /// The most rows in one claim; unset, claims size themselves [env: READ_AHEAD]
    #[arg(long, value_name = "N")]
    pub read_ahead: Option<usize>,

    /// Failures after which a job has failed for good [default: 25]
    #[arg(long, value_name = "N")]
    pub max_attempts: Option<u32>,

    /// How long one run may take [default: 4h]
    #[arg(long, value_name = "DURATION", value_parser = duration, allow_hyphen_values = true)]
    pub max_run_time: Option<Duration>,

    /// Delete jobs that fail for good
    #[arg(long)]
    pub destroy_failed_jobs: bool,

    /// Keep a record of how each job ended, for this long
    #[arg(long, value_name = "DURATION", value_parser = duration, allow_hyphen_values = true)]
    pub keep_outcomes: Option<Duration>,

    /// How long a stop waits for running jobs [default: 25s]
    #[arg(long, value_name = "DURATION", value_parser = duration, allow_hyphen_values = true)]
    pub grace: Option<Duration>,

    /// How long this worker may be silent before others take its jobs [default: 30s]
    #[arg(long, value_name = "DURATION", value_parser = duration, allow_hyphen_values = true)]
    pub dead_after: Option<Duration>,

    /// Run Exec jobs, which lets whoever can write the table run programs
    #[arg(long)]
    pub allow_exec: bool,

    /// Log only warnings and errors [env: QUIET]
    #[arg(long, short)]
    pub quiet: bool,

    /// Log each batch of a migration too
    #[arg(long, short, conflicts_with = "quiet")]
    pub verbose: bool,
}

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Conditions {
    /// Only jobs that are ready, scheduled, running, retrying or failed
    #[arg(long)]
    state: Option<State>,

    /// Only this queue
    #[arg(long)]
    queue: Option<String>,

    /// Only jobs of this name
    #[arg(long)]
    name: Option<String>,
}

impl Conditions {
    pub(super) fn filter(&self) -> Filter {
        let filter = self.state.into_iter().fold(Filter::all(), Filter::state);
        let filter = self.queue.iter().fold(filter, Filter::queue);
        self.name.iter().fold(filter, Filter::name)
    }
}

#[derive(Debug, clap::Args)]
pub(super) struct List {
    #[command(flatten)]
    pub conditions: Conditions,

    /// Only the first N
    #[arg(long, value_name = "N")]
    pub limit: Option<usize>,

    /// Print a JSON array
    #[arg(long)]
    pub json: bool,
}

#[derive(Debug, clap::Args)]
#[command(group = ArgGroup::new("jobs").args(["ids", "state", "queue", "name"]).required(true).multiple(true))]
pub(super) struct Selection {
    /// The jobs' ids
    #[arg(value_name = "ID")]
    pub ids: Vec<i64>,

    #[command(flatten)]
    pub conditions: Conditions,
}
