//! What every test uses.

#[macro_use]
mod cluster;
mod database;
mod jobs;
mod process;
mod proxy;
mod server;

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::process::ExitCode;
use std::sync::Mutex;
use std::thread;
pub use std::time::{Duration, Instant};

pub use chrono::{DateTime, TimeDelta, Utc};
pub use cluster::{ALL_ENGINES, Cluster, ClusterTest, MULTI_PRIMARY, is_conflict};
pub use database::{Db, KINDS, Kind, SERVERS, node_url};
pub use delayed_job::stock::Noop;
pub use delayed_job::{
    App, Client, Context, Error, Filter, Job, JobError, JobResult, Limit, State, Unique, Worker,
    job,
};
pub use jobs::{Journal, Step, Task, app, effects_table, task};
use libtest_mimic::{Arguments, Trial};
pub use macro_rules_attribute::apply;
pub use process::{Process, Run, signal};
pub use proxy::Proxy;
pub use serde::{Deserialize, Serialize};
pub use server::Server;

pub struct Test {
    pub name: &'static str,
    pub kinds: &'static [Kind],
    pub run: fn(&Db),
}

inventory::collect!(Test);

macro_rules! on {
    ($kinds:expr, $(#[$meta:meta])* fn $name:ident($($argument:tt)*) $body:block) => {
        $(#[$meta])* fn $name($($argument)*) $body
        inventory::submit!($crate::support::Test {
            name: concat!(module_path!(), "::", stringify!($name)),
            kinds: $kinds,
            run: $name,
        });
    };
}

macro_rules! everywhere {
    ($($test:tt)*) => { on!($crate::support::KINDS, $($test)*); };
}

macro_rules! on_servers {
    ($($test:tt)*) => { on!($crate::support::SERVERS, $($test)*); };
}

macro_rules! on_sqlite {
    ($($test:tt)*) => { on!(&[$crate::support::Kind::Sqlite], $($test)*); };
}

macro_rules! on_postgres {
    ($($test:tt)*) => { on!(&[$crate::support::Kind::Postgres], $($test)*); };
}

macro_rules! on_mysql {
    ($($test:tt)*) => { on!(&[$crate::support::Kind::Mysql], $($test)*); };
}

/// Runs `$body` with `$type` as diesel's connection type for `$kind`.
macro_rules! with_type {
    ($kind:expr, $type:ident => $body:expr) => {
        match $kind {
            #[cfg(feature = "sqlite")]
            $crate::support::Kind::Sqlite => {
                type $type = diesel::SqliteConnection;
                $body
            }
            #[cfg(feature = "postgres")]
            $crate::support::Kind::Postgres => {
                type $type = diesel::PgConnection;
                $body
            }
            #[cfg(feature = "mysql")]
            $crate::support::Kind::Mysql => {
                type $type = diesel::MysqlConnection;
                $body
            }
            #[allow(unreachable_patterns, reason = "reached when a feature is off")]
            kind => unreachable!("{kind:?} is not compiled in"),
        }
    };
}
pub(crate) use with_type;

macro_rules! assert_contains {
    ($text:expr, $($part:expr),+ $(,)?) => {{
        let text = $text.to_string();
        $(assert!(text.contains(&$part.to_string()), "{:?} is not in:\n{text:.4000}", $part);)+
    }};
}

static TIMES: Mutex<Vec<(Duration, String)>> = Mutex::new(Vec::new());

pub fn run_tests() -> ExitCode {
    let mut arguments = Arguments::from_args();
    // Most of a test is waiting.
    arguments.test_threads.get_or_insert(6);
    let mut trials = Vec::new();
    for test in inventory::iter::<Test> {
        for &kind in test.kinds.iter().filter(|kind| kind.is_compiled_in()) {
            let name = format!("{}::{}", test.name.trim_start_matches("suite::"), kind.name());
            trials.push(Trial::test(name.clone(), move || {
                let began = Instant::now();
                (test.run)(&Db::create(kind));
                TIMES.lock().unwrap().push((began.elapsed(), name));
                Ok(())
            }));
        }
    }
    // Tests that compute and tests that wait are mixed, in the same order each time.
    trials.sort_by_cached_key(|trial| {
        BuildHasherDefault::<DefaultHasher>::new().hash_one(trial.name())
    });
    // They take longest, so they go first.
    trials.splice(..0, cluster::trials());
    for kind in KINDS.iter().filter(|kind| !kind.is_compiled_in()) {
        eprintln!(
            "Not testing {}, whose feature is off: bin/test tests every database",
            kind.name()
        );
    }
    let conclusion = libtest_mimic::run(&arguments, trials);
    let mut times = TIMES.lock().unwrap();
    times.sort();
    for (time, name) in times.iter().rev().take(40).filter(|(time, _)| time.as_secs() >= 20) {
        eprintln!("slow: {:>3} s  {name}", time.as_secs());
    }
    conclusion.exit_code()
}

/// Longer than any wait should be, however slow the machine. It says nothing about speed.
pub const PATIENCE: Duration = Duration::from_secs(90);

#[track_caller]
pub fn wait_until(what: &str, condition: impl FnMut() -> bool) {
    wait_until_within(PATIENCE, what, condition);
}

#[track_caller]
pub fn wait_until_within(patience: Duration, what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < patience, "gave up waiting until {what}");
        thread::sleep((began.elapsed() / 10).clamp(millis(5), millis(100)));
    }
}

pub fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub fn time(text: &str) -> DateTime<Utc> {
    text.parse().unwrap()
}
