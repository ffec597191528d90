//! Where the parts of a worker meet: one state under one lock, and ways to wait for it to change.

mod holdups;
mod state;
mod stock;

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

pub(super) use state::{Closed, Order, Phase, State};

use super::Summary;
use super::pace::HAND_BACK_AFTER;
use super::settings::{Goal, Settings};
use super::ticket::Ticket;
use crate::store::{Executor, LooseEnd, PerExecutor, Settlement};
use crate::{Error, Result, time};

/// The parts that must hear of every job have a condition variable each, so that a job wakes
/// only those that it concerns.
pub(super) struct Board {
    state: Mutex<State>,
    runners: PerExecutor<Condvar>,
    claimer: Condvar,
    completer: Condvar,
    others: Condvar,
}

impl Board {
    pub(super) fn new(
        settings: &Settings,
        runners: PerExecutor<usize>,
        most_ahead: usize,
        goal: Goal,
    ) -> Self {
        let state = Mutex::new(State::new(settings, runners, most_ahead, goal));
        let (runners, claimer, completer, others) = Default::default();
        Self { state, runners, claimer, completer, others }
    }

    pub(super) fn read<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        look(&self.state.lock())
    }

    /// For changes that are rare enough to wake everybody.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.state.lock());
        for waiters in self.runners.0.iter().chain([&self.claimer, &self.completer, &self.others]) {
            waiters.notify_all();
        }
        result
    }

    /// For changes that nobody waits for.
    pub(super) fn note<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        change(&mut self.state.lock())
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
    /// it is needed for something else first, such as an executor that may have work and now has room.
    pub(super) fn idle(
        &self,
        heed: Instant,
        look: Instant,
        is_exhausted: PerExecutor<bool>,
    ) -> bool {
        let mut state = self.state.lock();
        if is_exhausted[Executor::Threads] && !mem::replace(&mut state.has_been_idle, true) {
            self.others.notify_all();
        }
        let wants = |state: &State, executor| !is_exhausted[executor] && state.room(executor) > 0;
        while !state.needs_claimer() && !Executor::ALL.iter().any(|one| wants(&state, *one)) {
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

    /// The claimer's wait until no job runs. False when `until` comes first, or it is needed.
    pub(super) fn await_rest(&self, until: Instant) -> bool {
        let mut state = self.state.lock();
        let is_needed =
            |state: &State| state.phase != Phase::Working || state.first_to_hand_back().is_some();
        while !state.is_at_rest() && !is_needed(&state) && Instant::now() < until {
            self.claimer_sleeps(&mut state, until);
        }
        state.is_at_rest()
    }

    /// Jobs that wait are looked at again and again, since no event says that they have waited too long.
    fn claimer_sleeps(&self, state: &mut MutexGuard<'_, State>, deadline: Instant) {
        let recheck = state.has_waiting().then(|| time::deadline(HAND_BACK_AFTER / 5));
        let wake = recheck.map_or(deadline, |recheck| recheck.min(deadline));
        self.claimer.wait_until(state, wake);
        for executor in Executor::ALL {
            if state.stocks[executor].is_late() {
                self.runners[executor].notify_all();
            }
        }
    }

    pub(super) fn deliver(&self, executor: Executor, tickets: Vec<Arc<Ticket>>) {
        let runners = self.state.lock().deliver(executor, tickets);
        for _ in 0..runners {
            if !self.runners[executor].notify_one() {
                break;
            }
        }
    }

    /// Takes a runner's last job and gives it its next, or `None` when it is to end.
    pub(super) fn exchange(
        &self,
        executor: Executor,
        ending: Option<Closed>,
    ) -> Option<Arc<Ticket>> {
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
            let next = state.start_next(executor);
            if state.room(executor) > 0 {
                self.claimer.notify_one();
            }
            if next.is_some() {
                return next;
            }
            self.runners[executor].wait(&mut state);
        }
        None
    }

    /// Moves a job from its runner's thread to its task. False when it is not to start.
    #[cfg(feature = "tokio")]
    pub(super) fn move_to_task(&self, ticket: &Ticket, began: Instant) -> bool {
        let mut state = self.state.lock();
        if state.phase != Phase::Working || ticket.alarm.check().is_err() {
            return false;
        }
        state.leave_thread(ticket, began.elapsed());
        ticket.is_task.store(true, std::sync::atomic::Ordering::Relaxed);
        true
    }

    #[cfg(feature = "tokio")]
    pub(super) fn finish_task(&self, closed: Closed) {
        let mut state = self.state.lock();
        state.finish(closed);
        self.completer.notify_one();
        self.claimer.notify_one();
        self.progressed(&state);
    }

    pub(super) fn add_loose_ends(&self, ends: impl IntoIterator<Item = LooseEnd>) {
        let mut state = self.state.lock();
        state.loose_ends.extend(ends);
        if !state.loose_ends.is_empty() {
            self.completer.notify_one();
        }
    }

    /// What has come for the completer, waiting for some until `deadline`. `None` when all is over.
    pub(super) fn await_outcomes(&self, deadline: Instant) -> Option<Inbox> {
        let mut state = self.state.lock();
        let is_idle = |state: &mut State| {
            state.outcomes.is_empty() && state.loose_ends.is_empty() && state.phase != Phase::Over
        };
        self.completer.wait_while_until(&mut state, is_idle, deadline);
        state.is_tying |= !state.loose_ends.is_empty();
        let (outcomes, ends) = (mem::take(&mut state.outcomes), mem::take(&mut state.loose_ends));
        (state.phase != Phase::Over).then_some((outcomes, ends))
    }

    /// The completer's report of a round.
    pub(super) fn written(&self, outcomes: usize, is_tying: bool, set_aside: Vec<(i64, Instant)>) {
        let mut state = self.state.lock();
        state.unwritten -= outcomes;
        (state.is_tying, state.holdups.set_aside) = (is_tying, set_aside);
        self.claimer.notify_one();
        self.progressed(&state);
    }

    /// Wakes those who wait for the worker to fall still.
    fn progressed(&self, state: &State) {
        if state.phase >= Phase::Stopping {
            self.others.notify_all();
        }
        if state.is_at_rest() {
            self.claimer.notify_one();
        }
    }
}

/// Outcomes, each with the name in which its row is locked, and loose ends.
pub(super) type Inbox = (Vec<(Arc<str>, Settlement)>, Vec<LooseEnd>);
