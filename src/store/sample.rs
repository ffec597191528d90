//! Estimates what a large table holds. It reads short runs of ids, and then more of them between
//! the two neighbours that differ most, since like jobs come together.

use std::collections::hash_map::{Entry, HashMap};

use super::sql::Sql;
use super::{Session, State};
use crate::Result;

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

impl Session<'_> {
    pub(super) fn estimate(&mut self) -> Result<Estimates> {
        let jobs = &self.tables().jobs;
        let mut ends = self.query_one(&Sql::new(format!(
            "SELECT (SELECT MIN(id) FROM {jobs}), (SELECT MAX(id) FROM {jobs})"
        )))?;
        let (first, last) = (ends.int(), ends.int().saturating_sub(RUN_ROWS as i64));
        let step = (last / FIRST_RUNS - first / FIRST_RUNS).max(1);
        let starts = (0..FIRST_RUNS)
            .map(|n| first.saturating_add(step.saturating_mul(n)))
            .filter(|from| *from < last)
            .chain([last]);
        let seen = &mut Seen::new();
        let mut runs = starts.map(|from| self.run_from(from, seen)).collect::<Result<Vec<_>>>()?;
        while runs.len() < MOST_RUNS {
            let doubts = runs.array_windows().map(|[a, b]| a.doubt(b)).enumerate();
            let Some((at, 1.0..)) = doubts.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
            runs.insert(at + 1, self.run_from(runs[at].from.midpoint(runs[at + 1].from), seen)?);
        }
        let mut estimates = Estimates::new();
        for [a, b] in runs.array_windows() {
            for (kind, density) in a.density.iter().chain(&b.density) {
                *estimates.entry(kind.clone()).or_default() += density * a.width(b) / 2.0;
            }
        }
        Ok(estimates)
    }

    fn run_from(&mut self, from: i64, seen: &mut Seen) -> Result<Run> {
        let first =
            format!("SELECT id FROM {} WHERE id >= {from} ORDER BY id LIMIT 1", self.jobs_by_id());
        let first = self.query_one(&Sql::new(first))?.maybe_int().unwrap_or(from);
        let (mut density, last) = match seen.entry(first) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(new) => new.insert(self.count_from(first)?).clone(),
        };
        density.values_mut().for_each(|rows| *rows /= last.abs_diff(from) as f64 + 1.0);
        Ok(Run { from, density })
    }

    fn count_from(&mut self, from: i64) -> Result<(Estimates, i64)> {
        let (queue, state, jobs) = (self.queue(), self.state(), self.jobs_by_id());
        let select = format!(
            "SELECT id, {queue}, {state} FROM {jobs} WHERE id >= {from} ORDER BY id LIMIT {RUN_ROWS}"
        );
        let (mut counts, mut last) = (Estimates::new(), from);
        for mut row in self.query(&Sql::new(select))? {
            last = row.int();
            *counts
                .entry((row.text().unwrap_or_default(), super::look::state(&mut row)))
                .or_default() += 1.0;
        }
        Ok((counts, last))
    }
}
