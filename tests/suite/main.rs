//! One suite for the three databases.
//!
//! A test marked `#[apply(everywhere)]` runs once on each database whose feature is on, each time
//! in an empty database of its own. With `TEST_APP_FOLDER` set, this program is instead an
//! application's `jobs` binary, which is how the tests get real worker processes. With
//! `TEST_TUTORIAL` set, it is the tutorial's program.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]
#![allow(unexpected_cfgs, reason = "`inventory` names systems that this compiler does not know")]

#[macro_use]
mod support;

mod adopted_tables;
mod asynchronous;
mod bad_input;
mod bad_rows;
mod batches;
mod breakdown;
mod chaos;
mod claims;
mod cli;
mod clocks;
mod clusters;
mod combinations;
mod commands;
mod config;
mod contention;
mod daemon;
mod decisions;
mod delayed_calls;
mod docs;
mod edit;
mod enqueue;
mod exactly_once;
mod exec;
mod expiry;
mod failures;
mod from_file;
mod held_rows;
mod history;
mod hooks;
mod install;
mod isolation;
mod kept;
mod limits;
mod lone_claims;
mod long_jobs;
mod look_and_act;
mod middleware;
mod migrations;
mod mixed;
mod outages;
mod outcomes;
mod ownership;
mod poison;
mod pools;
mod queues;
mod recording;
mod rescue;
// The gem is among what `bin/test` installs, and plain `cargo test` does without.
#[cfg(all(feature = "postgres", feature = "mysql"))]
mod ruby;
mod schedules;
mod server_settings;
mod shutdown;
mod silence;
mod stalls;
mod stats;
mod stopping;
mod stored;
mod supervision;
mod tenants;
mod test_queue;
mod time_limits;
mod unique;
mod unique_for;
mod urls;
mod web;
mod why;
mod workflows;
mod working;
mod zones;

use std::process::ExitCode;

fn main() -> ExitCode {
    match std::env::var_os("TEST_APP_FOLDER") {
        Some(folder) => {
            daemon::boot(folder.as_ref());
            let app = chaos::with_limited(support::app(folder.as_ref()), folder.as_ref());
            let app = mixed::with_jobs(stalls::with_jobs(app, folder.as_ref()), folder.as_ref());
            delayed_job::cli::main(migrations::with_deployed_code(app, folder.as_ref()))
        }
        None if std::env::var_os("TEST_TUTORIAL").is_some() => docs::tutorial::run(),
        None => support::run_tests(),
    }
}
