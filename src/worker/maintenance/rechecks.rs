//! Rechecks the batches and unique keys of jobs that have ended, since a waiting job may now run.
//! The completer calls this between its writes.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::Error;
use crate::model::{Completion, Gate, GateCheck};
use crate::store::waits;
use crate::worker::shared::{Phase, Pool, RetryTimer};

/// After this long, the completer goes back to writing outcomes.
const LONGEST_ROUND: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(crate) struct Rechecks(BTreeMap<Gate, RetryTimer>);

impl Rechecks {
    pub(crate) fn add(&mut self, gates: impl IntoIterator<Item = Gate>) {
        for gate in gates {
            self.0.entry(gate).or_insert_with(RetryTimer::now);
        }
    }

    pub(crate) fn add_for(&mut self, pool: &Pool, written: &[&Completion]) {
        self.add(written.iter().filter_map(|one| Some(Gate::Batch(one.lock.batch?.into()))));
        let with_key = |one: &&Completion| Some((one.lock.id, one.unique_key.clone()?));
        let unique: Vec<_> = written.iter().filter_map(with_key).collect();
        if !unique.is_empty() {
            let found = pool.call(move |db| waits::gates_behind(db, &unique));
            self.add(found.inspect_err(|error| leave_to_sweep(pool, error)).into_iter().flatten());
        }
    }

    pub(crate) fn next_try(&self) -> Option<Instant> {
        self.0.values().map(|retry| retry.at).min()
    }

    /// Runs the rechecks that are due, and keeps those that another transaction blocks.
    pub(crate) fn run_due(&mut self, pool: &Pool) {
        let due = self.0.iter().filter(|(_, retry)| retry.is_due());
        let mut due = Vec::from_iter(due.map(|(gate, retry)| (retry.at, gate.clone())));
        due.sort_unstable();
        let round = Instant::now();
        for (_, gate) in due {
            // A worker that stops has no later round.
            if round.elapsed() > LONGEST_ROUND && pool.shared.phase() < Phase::Stopping {
                break;
            }
            let (began, tried) = (Instant::now(), gate.clone());
            match pool.call(move |db| waits::try_open(db, &tried)) {
                Ok(GateCheck::Opened) => pool.shared.wake_claimer(),
                Ok(GateCheck::Unchanged) => {}
                Err(error) if !error.is_transient() => leave_to_sweep(pool, &error),
                Ok(GateCheck::Busy) | Err(_) => {
                    self.0.entry(gate).and_modify(|retry| retry.postpone(began, Duration::ZERO));
                    continue;
                }
            }
            self.0.remove(&gate);
        }
    }
}

fn leave_to_sweep(pool: &Pool, error: &Error) {
    pool.warn(format_args!("Cannot go on with a batch or a unique key yet: {error}"));
}
