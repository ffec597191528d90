//! Where each claimed job is, and the rules for what may happen next. Nothing here waits.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::store::{Change, Counters, Held, Settlement};
use crate::worker::Summary;
use crate::worker::judge::Verdict;
use crate::worker::pace::{HAND_BACK_AFTER, Pace};
use crate::worker::settings::Goal;
use crate::worker::ticket::Ticket;
use crate::{Error, Interrupt, JobError, Outcome, Result};

const UNHEALTHY_AFTER: Duration = Duration::from_secs(10);

/// A worker only moves down this list.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::worker) enum Phase {
    Working,
    Quiet,
    Stopping,
    /// Stopping, with no grace period.
    Hurrying,
    Over,
}

/// What the claimer is to do.
pub(in crate::worker) enum Order {
    /// With `is_last`, a claim that finds nothing ends the work.
    Claim {
        worker: Arc<str>,
        limit: usize,
        is_last: bool,
    },
    HandBack {
        worker: Arc<str>,
        rows: Vec<Held>,
    },
    Stop,
}

/// A run that has ended.
pub(in crate::worker) struct Closed {
    pub ticket: Arc<Ticket>,
    pub took: Duration,
    pub verdict: Verdict,
}

pub(in crate::worker) struct State {
    threads: usize,
    most_ahead: usize,
    goal: Goal,
    pub phase: Phase,
    pub name: Arc<str>,
    /// Until when nobody can have given this worker up. `None` once it is known that somebody has.
    pub lease: Option<Instant>,

    waiting: VecDeque<Arc<Ticket>>,
    pub running: Vec<Arc<Ticket>>,
    /// How many of `running` are async, and hold no thread.
    pub tasks: usize,
    /// Running past their time limit, on threads that have been replaced.
    pub hung: Vec<Arc<Ticket>>,
    pub outcomes: Vec<(Arc<str>, Settlement)>,
    /// `outcomes`, and those that the completer has taken and not written.
    pub unwritten: usize,
    pace: Pace,
    /// How many runs have ended.
    pub runs: u64,

    /// Whether jobs may yet be freed from a dead worker, so that the queue is not known to be empty.
    pub rescue_pending: bool,
    pub claimer_active: bool,
    pub is_nudged: bool,
    /// Whether the claimer has ever found no more work.
    pub has_been_idle: bool,
    /// The threads that a shutdown waits for.
    pub parts: usize,
    pub summary: Summary,
    /// What is not yet added to the fleet's.
    pub counters: Counters,
    /// Since when every claim has failed.
    pub claims_fail_since: Option<Instant>,
    /// The failure of the one job of [`Goal::One`].
    pub job_error: Option<JobError>,
    pub fault: Option<Error>,
    pub report: Option<Result<Summary>>,
}

impl State {
    pub(super) fn new(threads: usize, most_ahead: usize, goal: Goal) -> Self {
        Self {
            threads,
            most_ahead,
            goal,
            phase: Phase::Working,
            name: "starting".into(),
            lease: None,
            waiting: VecDeque::new(),
            running: Vec::new(),
            tasks: 0,
            hung: Vec::new(),
            outcomes: Vec::new(),
            unwritten: 0,
            pace: Pace::default(),
            runs: 0,
            rescue_pending: goal == Goal::Empty,
            claimer_active: false,
            is_nudged: false,
            has_been_idle: false,
            parts: 0,
            summary: Summary::default(),
            counters: Counters::default(),
            claims_fail_since: None,
            job_error: None,
            fault: None,
            report: None,
        }
    }

    pub(in crate::worker) fn enter(&mut self, phase: Phase) {
        self.phase = self.phase.max(phase);
        if self.phase >= Phase::Stopping {
            self.started().for_each(|ticket| ticket.alarm.announce_stop());
        }
    }

    /// Fences the worker, if `name` is still its name.
    pub(in crate::worker) fn lose(&mut self, name: &Arc<str>) {
        if Arc::ptr_eq(name, &self.name) {
            self.lease = None;
            self.started().for_each(|ticket| ticket.alarm.raise(Interrupt::LockLost));
        }
    }

    pub(in crate::worker) fn started(&self) -> impl Iterator<Item = &Arc<Ticket>> {
        self.running.iter().chain(&self.hung)
    }

    pub(in crate::worker) fn record(
        &mut self,
        ticket: &Ticket,
        change: Change,
        outcome: Option<Box<Outcome>>,
    ) {
        self.unwritten += 1;
        let progress = ticket.notes.lock().progress;
        let settlement = Settlement { held: ticket.row.held, change, progress, outcome };
        self.outcomes.push((Arc::clone(&ticket.delivery.worker), settlement));
    }

    /// Gives the number of runners to wake.
    pub(super) fn deliver(&mut self, tickets: Vec<Arc<Ticket>>) -> usize {
        // What comes after a lull may be slow work, which other workers should share.
        if tickets.is_empty() {
            self.pace = Pace::default();
        }
        self.pace.fade();
        self.waiting.extend(tickets);
        if self.is_stalled() {
            self.waiting.len()
        } else {
            self.pace.threads_for(self.waiting.len())
        }
    }

    /// Whether jobs wait beside free threads, because those that were woken are slower than hoped.
    pub(super) fn is_stalled(&self) -> bool {
        let is_late = |next: &Arc<Ticket>| next.delivery.delivered.elapsed() > HAND_BACK_AFTER / 6;
        self.free_threads() > 0 && self.waiting.front().is_some_and(is_late)
    }

    pub(super) fn start_next(&mut self) -> Option<Arc<Ticket>> {
        let next = self.waiting.front()?;
        let has_room = !self.is_reserved() || self.is_still();
        if !(has_room && self.may_start(next)) {
            return None;
        }
        self.running.extend(self.waiting.pop_front());
        self.running.last().cloned()
    }

    /// False when the runner is no longer wanted.
    pub(super) fn finish(&mut self, closed: Closed) -> bool {
        let Closed { ticket, took, verdict: Verdict { succeeded, mut change, outcome } } = closed;
        let take = |from: &mut Vec<Arc<Ticket>>| {
            from.iter().position(|other| Arc::ptr_eq(other, &ticket)).map(|at| from.swap_remove(at))
        };
        let in_time = take(&mut self.running).is_some();
        if !in_time && take(&mut self.hung).is_none() {
            // The shutdown has freed its row.
            return false;
        }
        if !ticket.is_task.load(Relaxed) {
            self.leave_thread(&ticket, took);
        } else if in_time {
            self.tasks -= 1;
        }
        self.runs += 1;
        if let Some(succeeded) = succeeded {
            let (Self { summary, counters, .. }, claimed_at) =
                (&mut *self, ticket.delivery.clock.0);
            *(if succeeded { &mut summary.succeeded } else { &mut summary.failed }) += 1;
            *(if succeeded { &mut counters.succeeded } else { &mut counters.failed }) += 1;
            counters.run.record(took);
            counters.wait.record(crate::time::between(ticket.row.run_at, claimed_at));
        }
        if let Some(Change::Fail(failure)) = &mut change {
            failure.overwrite = !in_time;
        }
        let has_loose_ends = ticket.row.held.slot.or(ticket.row.held.batch).is_some();
        if let Some(change) = change.or(has_loose_ends.then_some(Change::Nothing)) {
            self.record(&ticket, change, outcome);
        }
        in_time
    }

    pub(super) fn leave_thread(&mut self, ticket: &Ticket, took: Duration) {
        self.pace.record(took, ticket.row.handler.as_ref().map_or(0, |handler| handler.size));
    }

    pub(super) fn next_order(&mut self) -> Option<Order> {
        if let Some(from) = self.first_to_hand_back() {
            let worker = Arc::clone(&self.waiting[from].delivery.worker);
            let rows = self.waiting.drain(from..).map(|ticket| ticket.row.held).collect();
            self.pace = Pace::default();
            return Some(Order::HandBack { worker, rows });
        }
        if self.phase >= Phase::Stopping || (self.phase == Phase::Quiet && self.may_be_done()) {
            return Some(Order::Stop);
        }
        let (limit, is_last) = (self.wants_jobs(), self.may_be_done());
        (limit > 0).then(|| Order::Claim { worker: Arc::clone(&self.name), limit, is_last })
    }

    pub(super) fn needs_claimer(&self) -> bool {
        self.phase != Phase::Working || self.may_be_done() || self.first_to_hand_back().is_some()
    }

    /// How many jobs to claim now.
    pub(super) fn wants_jobs(&self) -> usize {
        let is_blocked = self.waiting.front().is_some_and(|next| !self.may_start(next));
        // A crash would run all that is unwritten again.
        let is_behind = self.unwritten >= 2 * self.most_ahead;
        if is_blocked || is_behind || !self.is_active() || self.is_reserved() {
            return 0;
        }
        let (free, ahead) = (self.free_threads(), self.pace.ahead(self.threads, self.most_ahead));
        // Waiting until half of the stock is gone keeps claims few and large.
        if self.waiting.len() > free + ahead / 2 { 0 } else { free + ahead - self.waiting.len() }
    }

    /// All from there on go back together, so that they keep their order.
    pub(super) fn first_to_hand_back(&self) -> Option<usize> {
        let next = self.waiting.front()?;
        if !self.may_start(next) {
            return Some(0);
        }
        let about_to_start = match self.is_reserved() {
            true => usize::from(next.must_run_alone()),
            false => self.free_threads(),
        };
        let is_stale =
            self.waiting.get(about_to_start)?.delivery.delivered.elapsed() >= HAND_BACK_AFTER;
        is_stale.then_some(about_to_start)
    }

    /// Whether its heartbeats and its claims get through.
    pub(in crate::worker) fn is_healthy(&self) -> bool {
        let is_lasting = |since: Instant| since.elapsed() > UNHEALTHY_AFTER;
        self.phase != Phase::Over
            && self.lease.is_some_and(|until| Instant::now() < until)
            && !self.claims_fail_since.is_some_and(is_lasting)
    }

    pub(in crate::worker) fn is_out_of_work(&self) -> bool {
        self.has_been_idle || self.phase == Phase::Quiet
    }

    pub(in crate::worker) fn outruns_database(&self) -> bool {
        self.pace.outruns_database(self.threads)
    }

    pub(super) fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Nothing runs, and a crash would lose nothing.
    pub(super) fn is_still(&self) -> bool {
        self.running.is_empty() && self.unwritten == 0
    }

    pub(in crate::worker) fn holds_nothing(&self) -> bool {
        self.is_still() && self.hung.is_empty() && !self.has_waiting() && !self.claimer_active
    }

    fn may_be_done(&self) -> bool {
        self.goal != Goal::Stopped && self.is_still() && !self.has_waiting() && !self.rescue_pending
    }

    fn is_active(&self) -> bool {
        self.phase == Phase::Working && self.lease.is_some_and(|until| Instant::now() < until)
    }

    fn may_start(&self, ticket: &Ticket) -> bool {
        self.is_active() && Arc::ptr_eq(&ticket.delivery.worker, &self.name)
    }

    /// A suspect has the worker to itself, or is next and waits for that.
    fn is_reserved(&self) -> bool {
        self.running
            .first()
            .into_iter()
            .chain(self.waiting.front())
            .any(|ticket| ticket.must_run_alone())
    }

    fn free_threads(&self) -> usize {
        self.threads.saturating_sub(self.running.len().saturating_sub(self.tasks))
    }
}
