//! Writes outcomes in batches, as soon as it is free, and keeps each until it is written.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use log::Level;

use super::crew::Crew;
use super::trouble::Trouble;
use crate::store::Settlement;
use crate::{Error, Result, text, time};

struct Bundle {
    worker: Arc<str>,
    outcomes: Arc<[Settlement]>,
    /// An earlier try may have been committed.
    is_in_doubt: bool,
}

pub(super) fn run(crew: &Crew) {
    let mut trouble = Trouble::new("record outcomes");
    let mut bundles: VecDeque<Bundle> = VecDeque::new();
    let mut next_try = Instant::now();
    loop {
        let wake = if bundles.is_empty() { time::deadline(Duration::MAX) } else { next_try };
        let Some(fresh) = crew.board.await_outcomes(wake) else { break };
        // Fresh outcomes go first, so that a row which cannot be written holds up no other.
        for same in fresh.chunk_by(|a, b| Arc::ptr_eq(&a.0, &b.0)).rev() {
            let outcomes = same.iter().map(|(_, outcome)| outcome.clone()).collect();
            bundles.push_front(Bundle {
                worker: Arc::clone(&same[0].0),
                outcomes,
                is_in_doubt: false,
            });
        }
        let Some(mut bundle) = bundles.pop_front() else { continue };
        match write(crew, &bundle) {
            Ok(()) if bundles.is_empty() => trouble.clear(crew),
            Ok(()) => {}
            Err(error) if error.is_transient() => {
                bundle.is_in_doubt |= matches!(error, Error::Connection { .. });
                bundles.push_front(bundle);
                crew.board.pause(trouble.note(crew, error));
            }
            // Halving finds the row that the database refuses.
            Err(_) if bundle.outcomes.len() > 1 => {
                let (first, second) = bundle.outcomes.split_at(bundle.outcomes.len() / 2);
                for half in [second, first] {
                    bundles.push_front(Bundle {
                        worker: Arc::clone(&bundle.worker),
                        outcomes: half.into(),
                        ..bundle
                    });
                }
            }
            Err(error) => {
                bundles.push_back(bundle);
                next_try = time::deadline(trouble.note(crew, error));
            }
        }
    }
    crew.line.lock().close();
}

fn write(crew: &Crew, bundle: &Bundle) -> Result<()> {
    let (worker, outcomes) = (Arc::clone(&bundle.worker), Arc::clone(&bundle.outcomes));
    let written = crew.line.lock().call(move |session| session.settle(&worker, &outcomes))?;
    let lost = (bundle.outcomes.len() as u64).saturating_sub(written);
    if lost > 0 && !bundle.is_in_doubt {
        let ids: Vec<String> =
            bundle.outcomes.iter().take(10).map(|o| o.held.id.to_string()).collect();
        let more = if bundle.outcomes.len() > ids.len() { ", ..." } else { "" };
        crew.log(
            Level::Warn,
            format_args!(
                "LOST the lock of {} (among ids {}{more}): rescued or deleted meanwhile, so nothing is recorded",
                text::jobs(lost),
                ids.join(", ")
            ),
        );
    }
    end_batches(crew, &bundle.outcomes);
    if bundle.outcomes.iter().any(|outcome| outcome.freed_slot().is_some()) {
        crew.board.nudge();
    }
    crew.board.written(bundle.outcomes.len());
    Ok(())
}

/// An error here is left for the chores to mend.
fn end_batches(crew: &Crew, outcomes: &[Settlement]) {
    let mut ids: Vec<i64> =
        outcomes.iter().filter_map(|one| one.held.batch).map(i64::from).collect();
    ids.sort_unstable();
    ids.dedup();
    if !ids.is_empty() {
        let ended = crew.line.lock().call(move |session| session.end_batches(&ids));
        match ended {
            Ok(true) => crew.board.nudge(),
            Ok(false) => {}
            Err(error) => crew.log(Level::Warn, format_args!("Cannot end a batch yet: {error}")),
        }
    }
}
