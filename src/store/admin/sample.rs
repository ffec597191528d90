//! Estimates what a large table holds. It reads short runs of ids, and then more of them between
//! the two neighbours that differ most, since like jobs come together.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use crate::db::Session;
use crate::sql::{lenient, select, sql};
use crate::store::jobs::{queue_of, state_of};
use crate::{Result, State};

const RUN_ROWS: usize = 200;
const FIRST_RUNS: i64 = 32;
const MOST_RUNS: usize = 120;

pub(super) type Estimates = HashMap<(String, State), f64>;

/// The counts and the last id of each run, by its first id. All that begin in one gap between ids
/// have the same rows, which on SQLite are slow to read when their handlers are large.
type Seen = HashMap<i64, (Estimates, i64)>;

/// Rows for each id, from an id on.
struct Run {
    from: i64,
    density: Estimates,
}

impl Run {
    fn width(&self, next: &Self) -> f64 {
        next.from.abs_diff(self.from) as f64
    }

    /// How many rows between the two could be judged wrongly.
    fn doubt(&self, next: &Self) -> f64 {
        let only_in = |a: &Self, b: &Self| -> f64 {
            a.density
                .iter()
                .map(|(kind, density)| {
                    (density - b.density.get(kind).unwrap_or(&0.0)).max(0.0) + density / 20.0
                })
                .sum()
        };
        (only_in(self, next) + only_in(next, self)) * (self.width(next) - RUN_ROWS as f64).max(0.0)
    }
}

pub(super) fn estimate(db: &mut Session) -> Result<Estimates> {
    let jobs = &db.tables.jobs;
    let end = |end: &str| format!("(SELECT COALESCE({end}(id), 0) FROM {jobs})");
    let (first, last): (i64, i64) = db.one(select((end("MIN"), end("MAX")), ""))?;
    let last = last.saturating_sub(RUN_ROWS as i64);
    let step = (last / FIRST_RUNS - first / FIRST_RUNS).max(1);
    let starts = (0..FIRST_RUNS)
        .map(|n| first.saturating_add(step.saturating_mul(n)))
        .filter(|from| *from < last)
        .chain([last]);
    let seen = &mut Seen::new();
    let mut runs = starts.map(|from| run_from(db, from, seen)).collect::<Result<Vec<_>>>()?;
    while runs.len() < MOST_RUNS {
        let doubts = runs.array_windows().map(|[a, b]| a.doubt(b)).enumerate();
        let Some((at, 1.0..)) = doubts.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
        runs.insert(at + 1, run_from(db, runs[at].from.midpoint(runs[at + 1].from), seen)?);
    }
    let mut estimates = Estimates::new();
    for [a, b] in runs.array_windows() {
        for (kind, density) in a.density.iter().chain(&b.density) {
            *estimates.entry(kind.clone()).or_default() += density * a.width(b) / 2.0;
        }
    }
    Ok(estimates)
}

fn run_from(db: &mut Session, from: i64, seen: &mut Seen) -> Result<Run> {
    let first = sql!("FROM {} WHERE id >= {from} ORDER BY id LIMIT 1", db.tables.jobs_by_id());
    let first = db.select("id", first)?.pop().unwrap_or(from);
    let (mut density, last) = match seen.entry(first) {
        Entry::Occupied(known) => known.get().clone(),
        Entry::Vacant(new) => new.insert(count_from(db, first)?).clone(),
    };
    density.values_mut().for_each(|rows| *rows /= last.abs_diff(from) as f64 + 1.0);
    Ok(Run { from, density })
}

fn count_from(db: &mut Session, from: i64) -> Result<(Estimates, i64)> {
    let run =
        sql!("FROM {} WHERE id >= {from} ORDER BY id LIMIT {RUN_ROWS}", db.tables.jobs_by_id());
    let (mut counts, mut last) = (Estimates::new(), from);
    for (id, kind) in db.select(("id", (lenient(queue_of(db.tables)), state_of(db.tables))), run)? {
        last = id;
        *counts.entry(kind).or_default() += 1.0;
    }
    Ok((counts, last))
}
