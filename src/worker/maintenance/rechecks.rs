//! Tries the gates behind jobs that have ended, since a waiting job may now run.
//! The completer calls this between its writes.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::Error;
use crate::model::{Completion, Gate, Tried};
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
        self.add(written.iter().filter_map(|one| Some(Gate::Sequence(one.lock.sequence?.into()))));
        let ended = written.iter().filter(|one| one.lock.is_in_graph && one.may_be_gone());
        self.add(ended.map(|one| Gate::Job(one.lock.id)));
        let with_key = |one: &&Completion| Some((one.lock.id, one.unique_key.clone()?));
        let unique: Vec<_> = written.iter().filter_map(with_key).collect();
        if !unique.is_empty() {
            let found = pool.complete(move |db| waits::gates_behind(db, &unique));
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
        for group in waits::in_groups(due.into_iter().map(|(_, gate)| gate)) {
            // A worker that stops has no later round.
            if round.elapsed() > LONGEST_ROUND && pool.shared.phase() < Phase::Stopping {
                break;
            }
            let (began, gates) = (Instant::now(), group.clone());
            let tried =
                pool.complete(move |db| waits::try_open(db, &gates)).unwrap_or_else(|error| {
                    if error.is_transient() {
                        return Tried { busy: group.clone(), ..Tried::default() };
                    }
                    leave_to_sweep(pool, &error);
                    Tried::default()
                });
            if tried.has_opened {
                pool.shared.wake_claimer();
            }
            let timers =
                BTreeMap::from_iter(group.iter().filter_map(|gate| self.0.remove_entry(gate)));
            for gate in tried.busy {
                let mut retry = timers.get(&gate).copied().unwrap_or_else(RetryTimer::now);
                retry.postpone(began, Duration::ZERO);
                self.0.insert(gate, retry);
            }
            self.add(tried.next);
        }
    }
}

fn leave_to_sweep(pool: &Pool, error: &Error) {
    pool.warn(format_args!("Cannot go on with waiting jobs yet: {error}"));
}
