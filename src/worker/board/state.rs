//! Where each claimed job is, and the rules for what may happen next. Nothing here waits.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::holdups::Holdups;
use super::stock::Stock;
use crate::store::{
    Change, Counters, Executor, Held, LooseEnd, PerExecutor, Settlement, WorkerTrouble,
};
use crate::worker::Summary;
use crate::worker::judge::Verdict;
use crate::worker::pace::Pace;
use crate::worker::settings::{Goal, Settings};
use crate::worker::suspects;
use crate::worker::ticket::Ticket;
use crate::{Error, Interrupt, JobError, Outcome, Result};

const STALLED_AFTER: Duration = Duration::from_secs(10);

/// A limit has counted a job at its claim, so it must not start much later.
const LATEST_LIMITED_START: Duration = Duration::from_secs(1);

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
        room: PerExecutor<usize>,
        is_last: bool,
    },
    HandBack(Vec<Arc<Ticket>>),
    Stop,
}

/// A run that has ended.
pub(in crate::worker) struct Closed {
    pub ticket: Arc<Ticket>,
    pub took: Duration,
    pub verdict: Verdict,
}

pub(in crate::worker) struct State {
    most_tasks: usize,
    most_ahead: usize,
    is_serial: bool,
    stalled_after: Duration,
    goal: Goal,
    pub phase: Phase,
    pub name: Arc<str>,
    /// Until when nobody can have given this worker up. `None` once it is known that somebody has.
    pub lease: Option<Instant>,

    pub(super) stocks: PerExecutor<Stock>,
    pub running: Vec<Arc<Ticket>>,
    /// The async jobs that wait or run. Each has its task from its claim on.
    tasks: usize,
    /// Running past their time limit, on threads that have been replaced.
    pub hung: Vec<Arc<Ticket>>,
    pub outcomes: Vec<(Arc<str>, Settlement)>,
    /// `outcomes`, and those that the completer has taken and not written.
    pub unwritten: usize,
    /// For the completer to look at.
    pub loose_ends: Vec<LooseEnd>,
    /// Whether it has taken some that it is not done with.
    pub is_tying: bool,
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
    pub holdups: Holdups,
    /// The failure of the one job of [`Goal::One`].
    pub job_error: Option<JobError>,
    pub fault: Option<Error>,
    pub report: Option<Result<Summary>>,
}

impl State {
    pub(super) fn new(
        settings: &Settings,
        runners: PerExecutor<usize>,
        most_ahead: usize,
        goal: Goal,
    ) -> Self {
        Self {
            most_tasks: settings.capacity()[Executor::Tasks],
            most_ahead,
            is_serial: settings.is_serial,
            stalled_after: STALLED_AFTER.min(settings.dead_after),
            goal,
            phase: Phase::Working,
            name: "starting".into(),
            lease: None,
            stocks: PerExecutor::new(|executor| Stock::new(runners[executor])),
            running: Vec::new(),
            tasks: 0,
            hung: Vec::new(),
            outcomes: Vec::new(),
            unwritten: 0,
            loose_ends: Vec::new(),
            is_tying: false,
            runs: 0,
            rescue_pending: goal == Goal::Empty,
            claimer_active: false,
            is_nudged: false,
            has_been_idle: false,
            parts: 0,
            summary: Summary::default(),
            counters: Counters::default(),
            holdups: Holdups::default(),
            job_error: None,
            fault: None,
            report: None,
        }
    }

    pub(in crate::worker) fn enter(&mut self, phase: Phase) {
        self.phase = self.phase.max(phase);
        self.holdups.claims.end();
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
        let (held, unique_key) = (ticket.row.held, ticket.row.unique_key.clone());
        let settlement = Settlement { held, unique_key, change, progress, outcome };
        self.outcomes.push((Arc::clone(&ticket.delivery.worker), settlement));
    }

    /// For a row that was never started.
    pub(in crate::worker) fn record_row(&mut self, worker: &Arc<str>, held: Held, change: Change) {
        self.unwritten += 1;
        let (unique_key, progress, outcome) = Default::default();
        let settlement = Settlement { held, unique_key, change, progress, outcome };
        self.outcomes.push((Arc::clone(worker), settlement));
    }

    /// Gives the number of runners to wake.
    pub(super) fn deliver(&mut self, executor: Executor, tickets: Vec<Arc<Ticket>>) -> usize {
        if executor == Executor::Tasks {
            self.tasks += tickets.len();
        }
        self.stocks[executor].deliver(tickets)
    }

    pub(super) fn start_next(&mut self, executor: Executor) -> Option<Arc<Ticket>> {
        self.stocks[executor].waiting.front().filter(|next| self.may_start(next))?;
        let stock = &mut self.stocks[executor];
        stock.busy += 1;
        self.running.extend(stock.waiting.pop_front());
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
        if in_time {
            self.vacate(&ticket, took);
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
        let has_loose_ends = ticket.row.held.slot.or(ticket.row.held.batch).is_some()
            || ticket.row.unique_key.is_some();
        if let Some(change) = change.or(has_loose_ends.then_some(Change::Nothing)) {
            self.record(&ticket, change, outcome);
        }
        in_time
    }

    /// Frees the thread and the task of a job that has ended or hung.
    pub(in crate::worker) fn vacate(&mut self, ticket: &Ticket, took: Duration) {
        self.tasks -= usize::from(ticket.executor == Executor::Tasks);
        if !ticket.is_task.load(Relaxed) {
            self.leave_thread(ticket, took);
        }
    }

    pub(super) fn leave_thread(&mut self, ticket: &Ticket, took: Duration) {
        let stock = &mut self.stocks[ticket.executor];
        stock.busy -= 1;
        stock.pace.record(took, ticket.row.handler.as_ref().map_or(0, |handler| handler.size));
    }

    pub(super) fn next_order(&mut self) -> Option<Order> {
        if let Some((executor, from)) = self.first_to_hand_back() {
            return Some(Order::HandBack(self.take_waiting(executor, from)));
        }
        if self.phase >= Phase::Stopping || (self.phase == Phase::Quiet && self.may_be_done()) {
            return Some(Order::Stop);
        }
        let (room, is_last) =
            (PerExecutor::new(|executor| self.room(executor)), self.may_be_done());
        (room.total() > 0).then(|| Order::Claim { worker: Arc::clone(&self.name), room, is_last })
    }

    /// All from there on go back together, so that they keep their order.
    pub(in crate::worker) fn take_waiting(
        &mut self,
        executor: Executor,
        from: usize,
    ) -> Vec<Arc<Ticket>> {
        let stock = &mut self.stocks[executor];
        let tickets: Vec<_> = stock.waiting.drain(from..).collect();
        stock.pace = Pace::default();
        if executor == Executor::Tasks {
            self.tasks -= tickets.len();
        }
        tickets
    }

    pub(super) fn needs_claimer(&self) -> bool {
        self.phase != Phase::Working || self.may_be_done() || self.first_to_hand_back().is_some()
    }

    /// How many jobs to claim now.
    pub(super) fn room(&self, executor: Executor) -> usize {
        let stock = &self.stocks[executor];
        let is_blocked = stock.waiting.front().is_some_and(|next| !self.may_start(next));
        // A crash would run all that is unwritten again.
        let is_behind = self.unwritten >= 2 * self.most_ahead;
        match executor {
            _ if is_blocked || is_behind || !self.is_active() => 0,
            _ if self.is_serial && !self.is_at_rest() => 0,
            Executor::Threads => stock.room(self.most_ahead),
            Executor::Tasks => {
                stock.room(self.most_ahead).min(self.most_tasks.saturating_sub(self.tasks))
            }
        }
    }

    pub(super) fn first_to_hand_back(&self) -> Option<(Executor, usize)> {
        Executor::ALL.into_iter().find_map(|executor| {
            let stock = &self.stocks[executor];
            let from =
                if self.may_start(stock.waiting.front()?) { stock.first_stale()? } else { 0 };
            Some((executor, from))
        })
    }

    /// Whether its heartbeats, its claims and its outcomes get through.
    pub(in crate::worker) fn is_healthy(&self) -> bool {
        self.phase != Phase::Over
            && self.lease.is_some_and(|until| Instant::now() < until)
            && !self.trouble().is_some_and(|trouble| trouble.is_stalled)
    }

    pub(in crate::worker) fn trouble(&self) -> Option<WorkerTrouble> {
        let hung: Vec<i64> = self.hung.iter().map(|ticket| ticket.row.held.id).collect();
        self.holdups.trouble(self.stalled_after, &hung)
    }

    pub(in crate::worker) fn is_out_of_work(&self) -> bool {
        self.has_been_idle || (self.phase == Phase::Quiet && self.goal != Goal::Stopped)
    }

    pub(in crate::worker) fn outruns_database(&self) -> bool {
        self.stocks.0.iter().any(Stock::outruns_database)
    }

    pub(super) fn has_waiting(&self) -> bool {
        self.stocks.0.iter().any(|stock| !stock.waiting.is_empty())
    }

    /// Nothing runs or is about to, and a crash would repeat only what cannot be written anyway.
    pub(in crate::worker) fn is_at_rest(&self) -> bool {
        self.running.is_empty()
            && !self.has_waiting()
            && self.unwritten <= self.holdups.set_aside.len()
    }

    pub(in crate::worker) fn holds_nothing(&self) -> bool {
        self.is_at_rest() && self.unwritten == 0 && self.hung.is_empty() && !self.claimer_active
    }

    fn may_be_done(&self) -> bool {
        let more_may_come = self.rescue_pending || self.is_tying || !self.loose_ends.is_empty();
        self.goal != Goal::Stopped && self.is_at_rest() && self.unwritten == 0 && !more_may_come
    }

    fn is_active(&self) -> bool {
        self.phase == Phase::Working && self.lease.is_some_and(|until| Instant::now() < until)
    }

    fn may_start(&self, ticket: &Ticket) -> bool {
        let is_too_late = ticket.row.held.slot.is_some()
            && !suspects::is_isolated(&ticket.row)
            && ticket.delivery.delivered.elapsed() > LATEST_LIMITED_START;
        self.is_active() && Arc::ptr_eq(&ticket.delivery.worker, &self.name) && !is_too_late
    }
}
