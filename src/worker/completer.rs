//! Writes outcomes in batches, as soon as it is free, and keeps each until it is written.
//!
//! A row that another transaction holds, or that the database refuses, is set aside and tried again
//! between the others.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use log::Level;

use super::crew::Crew;
use super::loose_ends::LooseEnds;
use super::trouble::{Retry, Trouble};
use crate::store::{Session, Settlement, Written};
use crate::{Error, Result, text, time};

struct Bundle {
    worker: Arc<str>,
    outcomes: Arc<[Settlement]>,
    /// An earlier try may have been committed.
    is_in_doubt: bool,
    /// Whether an earlier try has met a lock, so that each row is tried before it is written.
    has_met_lock: bool,
    since: Instant,
    retry: Retry,
}

impl Bundle {
    fn new(worker: Arc<str>, outcomes: Arc<[Settlement]>) -> Self {
        let (since, retry) = (Instant::now(), Retry::now());
        Self { worker, outcomes, is_in_doubt: false, has_met_lock: false, since, retry }
    }

    fn with(&self, outcomes: impl Into<Arc<[Settlement]>>) -> Self {
        Self { worker: Arc::clone(&self.worker), outcomes: outcomes.into(), ..*self }
    }

    fn has(&self, id: i64) -> bool {
        self.outcomes.iter().any(|one| one.held.id == id)
    }
}

struct Completer<'a> {
    crew: &'a Crew,
    queue: VecDeque<Bundle>,
    set_aside: Vec<Bundle>,
    loose_ends: LooseEnds,
    trouble: Trouble,
}

pub(super) fn run(crew: &Crew) {
    let (queue, set_aside, loose_ends) = Default::default();
    let trouble = Trouble::new("record outcomes");
    let mut completer = Completer { crew, queue, set_aside, loose_ends, trouble };
    while let Some((outcomes, ends)) = crew.board.await_outcomes(completer.next_try()) {
        completer.receive(outcomes);
        completer.loose_ends.add(ends);
        completer.round();
    }
    crew.line.lock().close();
}

impl Completer<'_> {
    fn next_try(&self) -> Instant {
        let tries = self.queue.iter().chain(&self.set_aside).map(|bundle| bundle.retry.at);
        tries
            .chain(self.loose_ends.next_try())
            .min()
            .unwrap_or_else(|| time::deadline(Duration::MAX))
    }

    fn receive(&mut self, mut fresh: Vec<(Arc<str>, Settlement)>) {
        // A hung job has two outcomes, which are written in their order.
        for bundle in self.set_aside.iter_mut().chain(&mut self.queue) {
            let follows = |(worker, one): &mut (Arc<str>, Settlement)| {
                Arc::ptr_eq(worker, &bundle.worker) && bundle.has(one.held.id)
            };
            let later: Vec<_> = fresh.extract_if(.., follows).map(|(_, one)| one).collect();
            if !later.is_empty() {
                bundle.outcomes = bundle.outcomes.iter().cloned().chain(later).collect();
            }
        }
        // Fresh outcomes go first, so that the search for a refused row holds up no other.
        for same in fresh.chunk_by(|a, b| Arc::ptr_eq(&a.0, &b.0)).rev() {
            let outcomes = same.iter().map(|(_, outcome)| outcome.clone()).collect();
            self.queue.push_front(Bundle::new(Arc::clone(&same[0].0), outcomes));
        }
    }

    /// Tries the first bundle, and one that was set aside.
    fn round(&mut self) {
        let due = (0..self.set_aside.len()).find(|&index| self.set_aside[index].retry.is_due());
        let bundles = [self.queue.pop_front(), due.map(|index| self.set_aside.remove(index))];
        let written = bundles.into_iter().flatten().map(|bundle| self.attempt(bundle)).sum();
        self.loose_ends.tie(self.crew);
        let set_aside = (self.set_aside.iter())
            .flat_map(|bundle| bundle.outcomes.iter().map(|one| (one.held.id, bundle.since)));
        self.crew.board.written(written, self.loose_ends.next_try().is_some(), set_aside.collect());
    }

    /// Gives the number of its outcomes that are done with.
    fn attempt(&mut self, mut bundle: Bundle) -> usize {
        let (crew, began) = (self.crew, Instant::now());
        crew.board.note(|state| state.holdups.writes.begin());
        let error = match write(crew, &bundle) {
            Ok(written) => return self.conclude(&bundle, &written, began),
            Err(error) => error,
        };
        crew.board.note(|state| state.holdups.writes.fail(&error));
        // SQLite has only the one lock.
        let is_row_lock = matches!(error, Error::Busy { .. }) && crew.client.store().is_remote();
        let (outcomes, half) = (Arc::clone(&bundle.outcomes), bundle.outcomes.len() / 2);
        if is_row_lock && !bundle.has_met_lock {
            self.queue.push_front(Bundle { has_met_lock: true, ..bundle });
        } else if error.is_transient() && !(is_row_lock && can_lock_rows(crew)) {
            bundle.is_in_doubt |= matches!(error, Error::Connection { .. });
            self.queue.push_front(bundle);
            crew.board.pause(self.trouble.note(crew, error));
        } else if half > 0 {
            // Halving finds the row that the database refuses.
            self.queue.push_front(bundle.with(&outcomes[half..]));
            self.queue.push_front(bundle.with(&outcomes[..half]));
        } else {
            // One refused row says nothing of the others.
            if is_row_lock || self.set_aside.is_empty() {
                crew.board.note(|state| state.holdups.writes.end());
            }
            if bundle.retry.is_first() {
                // The write frees them too, so an error here loses nothing.
                let free = move |session: &mut Session<'_>| {
                    session.transaction(|session| session.free_slots_of(&outcomes))
                };
                let _ = crew.line.lock().call(free).map(|()| crew.board.nudge());
            }
            bundle.retry.put_off(began, self.trouble.note(crew, error));
            self.set_aside.push(bundle);
        }
        0
    }

    fn conclude(&mut self, bundle: &Bundle, written: &Written, began: Instant) -> usize {
        let crew = self.crew;
        crew.board.note(|state| state.holdups.writes.end());
        if self.queue.is_empty() && self.set_aside.is_empty() {
            self.trouble.clear(crew);
        }
        let is_held = |one: &&Settlement| written.held.binary_search(&one.held.id).is_ok();
        let (held, done): (Vec<_>, Vec<_>) = bundle.outcomes.iter().partition(is_held);
        if !held.is_empty() {
            let mut later = bundle.with(Vec::from_iter(held.into_iter().cloned()));
            later.retry.put_off(began, Duration::ZERO);
            self.set_aside.push(later);
        }
        let lost = (done.len() as u64).saturating_sub(written.rows);
        if lost > 0 && !bundle.is_in_doubt {
            report_lost(crew, lost, &done);
        }
        self.loose_ends.add_those_of(crew, &done);
        if bundle.outcomes.iter().any(|one| one.freed_slot().is_some())
            && (bundle.retry.is_first() || !done.is_empty())
        {
            crew.board.nudge();
        }
        done.len()
    }
}

fn write(crew: &Crew, bundle: &Bundle) -> Result<Written> {
    let Bundle { worker, outcomes, has_met_lock, .. } = bundle.with(Arc::clone(&bundle.outcomes));
    crew.line.lock().call(move |session| match has_met_lock {
        true => session.settle_free(&worker, &outcomes),
        false => Ok(Written { rows: session.settle(&worker, &outcomes)?, held: Vec::new() }),
    })
}

/// False while the whole table is locked, when no bundle would do better than another.
fn can_lock_rows(crew: &Crew) -> bool {
    crew.line.lock().call(|session| session.check_table_is_free()).is_ok()
}

fn report_lost(crew: &Crew, lost: u64, among: &[&Settlement]) {
    let ids: Vec<String> = among.iter().take(10).map(|one| one.held.id.to_string()).collect();
    let more = if among.len() > ids.len() { ", ..." } else { "" };
    crew.log(
        Level::Warn,
        format_args!(
            "LOST the lock of {} (among ids {}{more}): rescued or deleted meanwhile, so nothing is recorded",
            text::jobs(lost),
            ids.join(", ")
        ),
    );
}
