//! Where the parts of a worker meet: one state under one lock, and ways to wait for it to change.

mod state;

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

pub(super) use state::{Closed, Order, Phase, State};

use super::Summary;
use super::pace::HAND_BACK_AFTER;
use super::settings::Goal;
use super::ticket::Ticket;
use crate::store::Settlement;
use crate::{Error, Result, time};

/// The parts that must hear of every job have a condition variable each, so that a job wakes
/// only those that it concerns.
pub(super) struct Board {
    state: Mutex<State>,
    runners: Condvar,
    claimer: Condvar,
    completer: Condvar,
    others: Condvar,
    /// Runners that wait for an async job to end.
    slots: Condvar,
}

impl Board {
    pub(super) fn new(threads: usize, most_ahead: usize, goal: Goal) -> Self {
        let (runners, claimer, completer, others, slots) = Default::default();
        Self {
            state: Mutex::new(State::new(threads, most_ahead, goal)),
            runners,
            claimer,
            completer,
            others,
            slots,
        }
    }

    pub(super) fn read<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        look(&self.state.lock())
    }

    /// For changes that are rare enough to wake everybody.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.state.lock());
        for waiters in [&self.runners, &self.claimer, &self.completer, &self.others, &self.slots] {
            waiters.notify_all();
        }
        result
    }

    /// Waits until `condition` holds or `deadline` passes, and says whether it holds. It hears of
    /// single jobs only during a stop.
    pub(super) fn wait_for(&self, deadline: Instant, condition: impl Fn(&State) -> bool) -> bool {
        let mut state = self.state.lock();
        self.others.wait_while_until(&mut state, |state| !condition(state), deadline);
        condition(&state)
    }

    /// Sleeps, and says whether the worker is still there afterwards.
    pub(super) fn pause(&self, duration: Duration) -> bool {
        !self.wait_for(time::deadline(duration), |state| state.phase == Phase::Over)
    }

    pub(super) fn name(&self) -> Arc<str> {
        self.read(|state| Arc::clone(&state.name))
    }

    pub(super) fn phase(&self) -> Phase {
        self.read(|state| state.phase)
    }

    pub(super) fn enter(&self, phase: Phase) {
        self.update(|state| state.enter(phase));
    }

    /// Tells the claimer that there may be work.
    pub(super) fn nudge(&self) {
        self.state.lock().is_nudged = true;
        self.claimer.notify_one();
    }

    pub(super) fn take_nudge(&self) -> bool {
        mem::take(&mut self.state.lock().is_nudged)
    }

    /// Stops the worker, which then reports `error`.
    pub(super) fn give_up(&self, error: Error) {
        self.update(|state| {
            state.fault.get_or_insert(error);
            state.enter(Phase::Stopping);
        });
    }

    pub(super) fn await_report(&self) -> Result<Summary> {
        let mut state = self.state.lock();
        loop {
            match state.report.take() {
                Some(report) => return report,
                None => self.others.wait(&mut state),
            }
        }
    }

    pub(super) fn await_order(&self) -> Order {
        let mut state = self.state.lock();
        loop {
            if let Some(order) = state.next_order() {
                return order;
            }
            self.claimer_sleeps(&mut state, time::deadline(Duration::MAX));
        }
    }

    /// The claimer's sleep while nothing is due: until `look`, or a nudge from `heed` on. False when
    /// it is needed for something else first.
    pub(super) fn idle(&self, heed: Instant, look: Instant) -> bool {
        let mut state = self.state.lock();
        if !mem::replace(&mut state.has_been_idle, true) {
            self.others.notify_all();
        }
        while !state.needs_claimer() {
            let deadline = if state.is_nudged { heed } else { look };
            if Instant::now() >= deadline {
                return true;
            }
            self.claimer_sleeps(&mut state, deadline);
        }
        false
    }

    /// The claimer's pause while other workers claim. False when it is needed for something else first.
    pub(super) fn stand_aside(&self, until: Instant) -> bool {
        let mut state = self.state.lock();
        while state.phase == Phase::Working && state.first_to_hand_back().is_none() {
            if Instant::now() >= until {
                return true;
            }
            self.claimer_sleeps(&mut state, until);
        }
        false
    }

    /// Jobs that wait are looked at again and again, since no event says that they have waited too long.
    fn claimer_sleeps(&self, state: &mut MutexGuard<'_, State>, deadline: Instant) {
        let recheck = state.has_waiting().then(|| time::deadline(HAND_BACK_AFTER / 5));
        let wake = recheck.map_or(deadline, |recheck| recheck.min(deadline));
        self.claimer.wait_until(state, wake);
        if state.is_stalled() {
            self.runners.notify_all();
        }
    }

    pub(super) fn deliver(&self, tickets: Vec<Arc<Ticket>>) {
        let runners = self.state.lock().deliver(tickets);
        for _ in 0..runners {
            if !self.runners.notify_one() {
                break;
            }
        }
    }

    /// Takes a runner's last job and gives it its next, or `None` when it is to end.
    pub(super) fn exchange(&self, ending: Option<Closed>) -> Option<Arc<Ticket>> {
        let mut state = self.state.lock();
        if let Some(ending) = ending {
            let goes_on = state.finish(ending);
            self.completer.notify_one();
            self.progressed(&state);
            if !goes_on {
                return None;
            }
        }
        while state.phase < Phase::Stopping {
            if let Some(ticket) = state.start_next() {
                if state.wants_jobs() > 0 {
                    self.claimer.notify_one();
                }
                return Some(ticket);
            }
            if state.wants_jobs() > 0 {
                self.claimer.notify_one();
            }
            self.runners.wait(&mut state);
        }
        None
    }

    /// Moves a job from its runner's thread to one of `most` tasks. False when it is not to start.
    #[cfg(feature = "tokio")]
    pub(super) fn await_task_slot(&self, ticket: &Ticket, most: usize, began: Instant) -> bool {
        let mut state = self.state.lock();
        while state.tasks >= most && state.phase == Phase::Working {
            // The wait is no part of the job's time.
            ticket.alarm.limit(Duration::MAX);
            self.slots.wait(&mut state);
        }
        if state.phase != Phase::Working || ticket.alarm.check().is_err() {
            self.slots.notify_one();
            return false;
        }
        state.tasks += 1;
        state.leave_thread(ticket, began.elapsed());
        ticket.is_task.store(true, std::sync::atomic::Ordering::Relaxed);
        true
    }

    #[cfg(feature = "tokio")]
    pub(super) fn finish_task(&self, closed: Closed) {
        let mut state = self.state.lock();
        state.finish(closed);
        self.completer.notify_one();
        self.slots.notify_one();
        self.progressed(&state);
    }

    /// The outcomes that have come, waiting for some until `deadline`. `None` when all is over.
    pub(super) fn await_outcomes(&self, deadline: Instant) -> Option<Vec<(Arc<str>, Settlement)>> {
        let mut state = self.state.lock();
        let is_idle = |state: &mut State| state.outcomes.is_empty() && state.phase != Phase::Over;
        self.completer.wait_while_until(&mut state, is_idle, deadline);
        (state.phase != Phase::Over).then(|| mem::take(&mut state.outcomes))
    }

    pub(super) fn written(&self, outcomes: usize) {
        let mut state = self.state.lock();
        state.unwritten -= outcomes;
        self.claimer.notify_one();
        self.progressed(&state);
    }

    /// Wakes those who wait for the worker to fall still.
    fn progressed(&self, state: &State) {
        if state.phase >= Phase::Stopping {
            self.others.notify_all();
        }
        if state.is_still() {
            self.claimer.notify_one();
            if state.has_waiting() {
                self.runners.notify_all();
            }
        }
    }
}
