//! Writes outcomes in batches, as soon as it is free, and keeps each until it is written.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use log::Level;

use super::crew::Crew;
use super::trouble::Trouble;
use crate::store::Settlement;
use crate::{Error, Result, text, time};

struct Batch {
    worker: Arc<str>,
    outcomes: Arc<[Settlement]>,
    /// An earlier try may have been committed.
    is_in_doubt: bool,
}

pub(super) fn run(crew: &Crew) {
    let mut trouble = Trouble::new("record outcomes");
    let mut batches: VecDeque<Batch> = VecDeque::new();
    let mut next_try = Instant::now();
    loop {
        let wake = if batches.is_empty() { time::deadline(Duration::MAX) } else { next_try };
        let Some(fresh) = crew.board.await_outcomes(wake) else { break };
        // Fresh outcomes go first, so that a row which cannot be written holds up no other.
        for same in fresh.chunk_by(|a, b| Arc::ptr_eq(&a.0, &b.0)).rev() {
            let outcomes = same.iter().map(|(_, outcome)| outcome.clone()).collect();
            batches.push_front(Batch {
                worker: Arc::clone(&same[0].0),
                outcomes,
                is_in_doubt: false,
            });
        }
        let Some(mut batch) = batches.pop_front() else { continue };
        match write(crew, &batch) {
            Ok(()) if batches.is_empty() => trouble.clear(crew),
            Ok(()) => {}
            Err(error) if error.is_transient() => {
                batch.is_in_doubt |= matches!(error, Error::Connection { .. });
                batches.push_front(batch);
                crew.board.pause(trouble.note(crew, error));
            }
            // Halving finds the row that the database refuses.
            Err(_) if batch.outcomes.len() > 1 => {
                let (first, second) = batch.outcomes.split_at(batch.outcomes.len() / 2);
                for half in [second, first] {
                    batches.push_front(Batch {
                        worker: Arc::clone(&batch.worker),
                        outcomes: half.into(),
                        ..batch
                    });
                }
            }
            Err(error) => {
                batches.push_back(batch);
                next_try = time::deadline(trouble.note(crew, error));
            }
        }
    }
    crew.line.lock().close();
}

fn write(crew: &Crew, batch: &Batch) -> Result<()> {
    let (worker, outcomes) = (Arc::clone(&batch.worker), Arc::clone(&batch.outcomes));
    let written = crew.line.lock().call(move |session| session.settle(&worker, &outcomes))?;
    let lost = (batch.outcomes.len() as u64).saturating_sub(written);
    if lost > 0 && !batch.is_in_doubt {
        let ids: Vec<String> =
            batch.outcomes.iter().take(10).map(|o| o.held.id.to_string()).collect();
        let more = if batch.outcomes.len() > ids.len() { ", ..." } else { "" };
        crew.log(
            Level::Warn,
            format_args!(
                "LOST the lock of {} (among ids {}{more}): rescued or deleted meanwhile, so nothing is recorded",
                text::jobs(lost),
                ids.join(", ")
            ),
        );
    }
    crew.board.written(batch.outcomes.len());
    Ok(())
}
