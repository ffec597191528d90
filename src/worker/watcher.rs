//! Follows the jobs that run long: writes their progress, and stops those whose row is gone.
//! Where Ruby shares the table, it renews their locks. It also adds the worker's counts to the fleet's.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::crew::Crew;
use super::line::Line;
use super::ticket::Ticket;
use super::trouble::Trouble;
use crate::store::Counters;
use crate::{Interrupt, Result};

const INTERVAL: Duration = Duration::from_millis(500);
const LONGEST_RENEWAL: Duration = Duration::from_secs(60);
const COUNTER_INTERVAL: Duration = Duration::from_secs(5);

pub(super) fn run(crew: &Crew) {
    let mut trouble = Trouble::new("look after running jobs");
    let mut next_count = Instant::now() + INTERVAL;
    let mut renewer = Renewer { is_adopted: None, last: Instant::now() };
    while crew.board.pause(INTERVAL) {
        if Instant::now() >= next_count && add_counters(crew, &mut crew.line.lock()) {
            next_count = Instant::now() + COUNTER_INTERVAL;
        }
        let is_long = |ticket: &&Arc<Ticket>| ticket.delivery.delivered.elapsed() >= INTERVAL / 2;
        let long: Vec<_> =
            crew.board.read(|state| state.started().filter(is_long).cloned().collect());
        if !long.is_empty() {
            let watched = stop_cancelled(crew, &long).and_then(|()| renewer.renew(crew, &long));
            match watched.and_then(|()| write_progress(crew, long)) {
                Ok(()) => trouble.clear(crew),
                Err(error) => drop(trouble.note(crew, error)),
            }
        }
    }
}

struct Renewer {
    is_adopted: Option<bool>,
    last: Instant,
}

impl Renewer {
    fn renew(&mut self, crew: &Crew, tickets: &[Arc<Ticket>]) -> Result<()> {
        let interval = (crew.settings.dead_after * 2).min(LONGEST_RENEWAL);
        if self.last.elapsed() < interval || self.is_adopted == Some(false) {
            return Ok(());
        }
        let ids: Vec<i64> = tickets.iter().map(|ticket| ticket.row.held.id).collect();
        let (worker, known) = (crew.board.name(), self.is_adopted);
        self.is_adopted = Some(crew.line.lock().call(move |session| {
            let is_adopted = known.map_or_else(|| session.is_adopted(), Ok)?;
            if is_adopted {
                session.renew_locks(&worker, &ids)?;
            }
            Ok(is_adopted)
        })?);
        self.last = Instant::now();
        Ok(())
    }
}

/// False when there are none. They are dropped after a broken connection, so that none is counted twice.
pub(super) fn add_counters(crew: &Crew, line: &mut Line) -> bool {
    if crew.board.read(|state| state.counters == Counters::default()) {
        return false;
    }
    let counters = crew.board.update(|state| std::mem::take(&mut state.counters));
    if let Err(error) = line.call(move |session| session.add_counters(counters)) {
        if let crate::Error::Busy { .. } = error {
            crew.board.note(|state| state.counters.add(counters));
        }
        crew.log(log::Level::Debug, format_args!("Cannot add to the counters: {error}"));
    }
    true
}

fn stop_cancelled(crew: &Crew, tickets: &[Arc<Ticket>]) -> Result<()> {
    let ids: Vec<i64> = tickets.iter().map(|ticket| ticket.row.held.id).collect();
    let existing = crew.line.lock().call(move |session| session.existing(&ids))?;
    for ticket in tickets {
        if existing.binary_search(&ticket.row.held.id).is_err()
            && !ticket.notes.lock().is_completing
        {
            ticket.alarm.raise(Interrupt::Cancelled);
        }
    }
    Ok(())
}

fn write_progress(crew: &Crew, mut tickets: Vec<Arc<Ticket>>) -> Result<()> {
    tickets.retain(|ticket| ticket.notes.lock().progress.is_some());
    if tickets.is_empty() {
        return Ok(());
    }
    crew.line.lock().call(move |session| {
        // There, a write to its row would make the job's open transaction fail.
        if tickets.iter().any(|ticket| ticket.has_connection()) && session.has_strict_snapshots()? {
            tickets.retain(|ticket| !ticket.has_connection());
        }
        session.transaction(|session| {
            for ticket in tickets {
                let Some(progress) = ticket.notes.lock().progress else { continue };
                if session.save_progress(&ticket.delivery.worker, ticket.row.held.id, progress)? {
                    ticket.notes.lock().progress.take_if(|latest| *latest == progress);
                }
            }
            Ok(())
        })
    })
}
