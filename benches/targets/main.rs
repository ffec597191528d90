//! What speed must hold up under, and must not cost. `bin/bench` runs it.

mod application;
mod backfill;
mod bare;
mod controls;
mod crowds;
mod database;
mod everyday;
#[path = "../peers/jobs.rs"]
mod jobs;
mod kept;
mod looking;
mod many_keys;
#[path = "../peers/rust/src/mix.rs"]
mod mix;
mod processes;
mod promptness;
#[path = "../peers/rust/src/relay.rs"]
mod relay;
mod spread;
mod workflows;

use std::time::{Duration, Instant};

use anyhow::Result;
use database::{Db, KINDS};

type Scenario = fn(&Db) -> Result<()>;

const SCENARIOS: [(&str, Scenario); 26] = [
    ("mix", everyday::drain),
    ("distant", everyday::distant),
    ("latency", everyday::latency),
    ("queues", spread::queues),
    ("tenants", spread::tenants),
    ("many-keys", many_keys::run),
    ("waiting", spread::waiting),
    ("controls", controls::run),
    ("sequences", workflows::sequences),
    ("fan-in", workflows::fan_in),
    ("next-in-line", promptness::next_in_line),
    ("looking", looking::run),
    ("keeping", kept::drain),
    ("outcomes", kept::search),
    ("from-file", processes::from_file),
    ("crowds", crowds::run),
    ("sleepers", crowds::waiting),
    ("fleet", processes::fleet),
    ("size", processes::size),
    ("idle", processes::idle),
    ("large-fleet", processes::large_fleet),
    ("fairness", promptness::fairness),
    ("urgent", promptness::urgent),
    ("after-idling", promptness::after_idling),
    ("application", application::run),
    ("backfill", backfill::run),
];

fn main() -> Result<()> {
    let words: Vec<String> = std::env::args().collect();
    let is_named = |name: &str| words.iter().any(|word| word == name);
    let all_scenarios = !SCENARIOS.iter().any(|(name, _)| is_named(name));
    let all_kinds = !KINDS.iter().any(|kind| is_named(kind));
    for (name, scenario) in SCENARIOS.iter().filter(|(name, _)| all_scenarios || is_named(name)) {
        for kind in KINDS.iter().filter(|kind| all_kinds || is_named(kind)) {
            println!("{name} on {kind}");
            scenario(&Db::create(kind)?)?;
        }
    }
    Ok(())
}

/// Seconds.
fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<f64> {
    let began = Instant::now();
    work().map(|_| began.elapsed().as_secs_f64())
}

fn percentile(mut figures: Vec<f64>, share: usize) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[(figures.len() * share).div_ceil(100) - 1]
}

/// `ROUNDS=1` gives a quick look.
fn rounds() -> usize {
    std::env::var("ROUNDS").ok().and_then(|rounds| rounds.parse().ok()).unwrap_or(3)
}

/// Measures each case in turn, several times over, and gives the medians.
fn interleaved<T>(cases: &[T], mut measure: impl FnMut(&T) -> Result<f64>) -> Result<Vec<f64>> {
    let mut runs = vec![Vec::new(); cases.len()];
    for _ in 0..rounds() {
        for (case, runs) in cases.iter().zip(&mut runs) {
            runs.push(measure(case)?);
        }
    }
    Ok(runs.into_iter().map(|runs| percentile(runs, 50)).collect())
}

fn show_waits(title: &str, seconds: Vec<f64>) {
    let [p50, p99, most] = [50, 99, 100].map(|share| percentile(seconds.clone(), share) * 1e3);
    println!(
        "  {title}: p50 {p50:.1} ms, p99 {p99:.1} ms, most {most:.1} ms, of {}",
        seconds.len()
    );
}

fn sleep_millis(millis: u64) {
    std::thread::sleep(Duration::from_millis(millis));
}
