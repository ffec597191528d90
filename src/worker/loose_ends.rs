//! The completer's other work: the batches and unique keys that may go on now that a job has stopped.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use log::Level;

use super::board::Phase;
use super::crew::Crew;
use super::trouble::Retry;
use crate::Error;
use crate::store::{LooseEnd, Settlement, Tied};

/// After this long, outcomes get their turn.
const LONGEST_ROUND: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct LooseEnds(BTreeMap<LooseEnd, Retry>);

impl LooseEnds {
    pub(super) fn add(&mut self, ends: impl IntoIterator<Item = LooseEnd>) {
        for end in ends {
            self.0.entry(end).or_insert_with(Retry::now);
        }
    }

    pub(super) fn add_those_of(&mut self, crew: &Crew, written: &[&Settlement]) {
        self.add(written.iter().filter_map(|one| Some(LooseEnd::Batch(one.held.batch?.into()))));
        let with_key = |one: &&Settlement| Some((one.held.id, one.unique_key.clone()?));
        let unique: Vec<_> = written.iter().filter_map(with_key).collect();
        if !unique.is_empty() {
            let found = crew.line.lock().call(move |session| session.loose_ends_of(&unique));
            self.add(found.inspect_err(|error| leave_to_sweep(crew, error)).into_iter().flatten());
        }
    }

    pub(super) fn next_try(&self) -> Option<Instant> {
        self.0.values().map(|retry| retry.at).min()
    }

    /// Tries those that are due, and keeps the ones that another transaction holds up.
    pub(super) fn tie(&mut self, crew: &Crew) {
        let mut due = Vec::from_iter(
            self.0
                .iter()
                .filter(|(_, retry)| retry.is_due())
                .map(|(end, retry)| (retry.at, end.clone())),
        );
        due.sort_unstable();
        let round = Instant::now();
        for (_, end) in due {
            // A worker that stops has no later round.
            if round.elapsed() > LONGEST_ROUND && crew.board.phase() < Phase::Stopping {
                break;
            }
            let (began, tried) = (Instant::now(), end.clone());
            let tied = crew.line.lock().call(move |session| session.tie(&tried));
            match tied {
                Ok(Tied::Released) => crew.board.nudge(),
                Ok(Tied::Unchanged) => {}
                Err(error) if !error.is_transient() => leave_to_sweep(crew, &error),
                Ok(Tied::Held) | Err(_) => {
                    self.0.entry(end).and_modify(|retry| retry.put_off(began, Duration::ZERO));
                    continue;
                }
            }
            self.0.remove(&end);
        }
    }
}

fn leave_to_sweep(crew: &Crew, error: &Error) {
    crew.log(Level::Warn, format_args!("Cannot go on with a batch or a unique key yet: {error}"));
}
