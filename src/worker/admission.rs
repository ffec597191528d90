//! From the claimer's hands a job goes to the runners, or back to the table. A suspect may first
//! have the worker cleared for it.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use log::Level;

use super::crew::Crew;
use super::line::Line;
use super::suspects::{self, Suspects};
use super::ticket::Ticket;
use crate::store::{Change, Executor, Held, PerExecutor};
use crate::{Result, time};

pub(super) struct Admission<'a> {
    crew: &'a Crew,
    pub suspects: Suspects,
    /// Rows that are, or may be, locked in this name and will not be run.
    to_free: Vec<(Arc<str>, Vec<Held>)>,
    /// Until when the commit of a claim that failed may still arrive.
    doubt_until: Instant,
    /// The job that runs alone, with a crash counted in advance.
    alone: Option<(Arc<str>, Held, Weak<Ticket>)>,
}

impl<'a> Admission<'a> {
    pub(super) fn new(crew: &'a Crew) -> Self {
        let suspects = Suspects::new(crew.settings.capacity());
        Self { crew, suspects, to_free: Vec::new(), doubt_until: Instant::now(), alone: None }
    }

    /// `room` is what the claim asked for.
    pub(super) fn admit(
        &mut self,
        line: &mut Line,
        mut tickets: Vec<Arc<Ticket>>,
        room: PerExecutor<usize>,
    ) {
        if !tickets.is_empty() {
            self.acquit(line);
        }
        if let Some(place) = tickets.iter().position(|ticket| suspects::is_isolated(&ticket.row)) {
            let suspect = tickets.remove(place);
            self.refuse(tickets);
            return self.isolate(line, suspect);
        }
        let surplus = self.suspects.admit(&mut tickets);
        self.refuse(surplus);
        if let [only] = &tickets[..]
            && suspects::is_watched(&only.row)
        {
            self.presume_crash_if_alone(line, only);
        }
        let (of_threads, of_tasks) =
            tickets.into_iter().partition(|ticket| ticket.executor == Executor::Threads);
        for (executor, tickets) in
            Executor::ALL.into_iter().zip::<[Vec<_>; 2]>([of_threads, of_tasks])
        {
            if room[executor] > 0 || !tickets.is_empty() {
                self.crew.board.deliver(executor, tickets);
            }
        }
    }

    /// Claims nothing while the other jobs end, and then while the suspect is on probation.
    fn isolate(&mut self, line: &mut Line, suspect: Arc<Ticket>) {
        let (board, began) = (&self.crew.board, Instant::now());
        let probation = suspects::probation(suspect.row.rescues);
        for executor in Executor::ALL {
            self.refuse(board.note(|state| state.take_waiting(executor, 0)));
        }
        // After an error they are still to be freed, which the claimer then reports.
        let _ = self.free(line);
        board.note(|state| state.holdups.making_way_for = Some(suspect.row.held.id));
        board.await_rest(time::deadline(probation));
        let is_alone = self.presume_crash_if_alone(line, &suspect);
        board.deliver(suspect.executor, vec![suspect]);
        if is_alone {
            board.await_rest(time::deadline(probation));
        }
        board.note(|state| state.holdups.making_way_for = None);
        self.suspects.made_way(began.elapsed());
    }

    fn presume_crash_if_alone(&mut self, line: &mut Line, ticket: &Arc<Ticket>) -> bool {
        if !self.crew.board.read(|state| state.is_at_rest()) {
            return false;
        }
        let (worker, held) = (Arc::clone(&ticket.delivery.worker), ticket.row.held);
        // Noted first, because the answer to a commit can be lost.
        self.alone = Some((Arc::clone(&worker), held, Arc::downgrade(ticket)));
        let is_counted = line.call(move |session| session.presume_crash(&worker, &held, true));
        ticket.notes.lock().is_crash_presumed = matches!(is_counted, Ok(true));
        let (title, deaths) = (ticket.title(None), ticket.row.rescues);
        self.crew.log(
            Level::Warn,
            format_args!("{title} runs on its own: {deaths} workers died holding it"),
        );
        true
    }

    /// A death from now on may be another job's doing.
    fn acquit(&mut self, line: &mut Line) {
        let Some((worker, held, ticket)) = self.alone.clone() else { return };
        let Some(ticket) = ticket.upgrade() else { return self.alone = None };
        ticket.notes.lock().is_crash_presumed = false;
        if let Ok(true) = line.call(move |session| session.presume_crash(&worker, &held, false)) {
            self.alone = None;
        }
    }

    /// For jobs that were delivered, and have not started.
    pub(super) fn take_back(&mut self, line: &mut Line, tickets: Vec<Arc<Ticket>>) {
        self.acquit(line);
        self.refuse(tickets);
    }

    fn refuse(&mut self, tickets: Vec<Arc<Ticket>>) {
        for same in tickets.chunk_by(|a, b| Arc::ptr_eq(&a.delivery.worker, &b.delivery.worker)) {
            let rows = same.iter().map(|ticket| ticket.row.held).collect();
            self.to_free.push((Arc::clone(&same[0].delivery.worker), rows));
        }
    }

    /// For a claim that failed, and that may have been committed all the same.
    pub(super) fn doubt(&mut self, worker: &Arc<str>, rows: Vec<Held>) {
        if !rows.is_empty() {
            // By then the server has ended its transaction.
            self.doubt_until =
                time::deadline(self.crew.settings.dead_after.max(Duration::from_secs(2)) * 2);
            self.to_free.push((Arc::clone(worker), rows));
        }
    }

    /// Frees what was refused, and says whether there was any. No claim may come before it has.
    pub(super) fn free(&mut self, line: &mut Line) -> Result<bool> {
        let has_any = !self.to_free.is_empty();
        while let Some((worker, rows)) = self.to_free.last().cloned() {
            let (name, is_in_doubt) = (Arc::clone(&worker), Instant::now() < self.doubt_until);
            let held = line.call(move |session| session.hand_back(&name, &rows, is_in_doubt))?;
            self.to_free.pop();
            // The completer comes back to rows that another transaction holds.
            for held in held {
                self.crew.board.update(|state| state.record_row(&worker, held, Change::Release));
            }
        }
        self.doubt_until = Instant::now();
        Ok(has_any)
    }
}
