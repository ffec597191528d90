//! Keeps the worker's row in `delayed_job_workers` fresh, and makes a new one if it is taken away.

use std::sync::Arc;
use std::time::{Duration, Instant};

use log::Level;

use super::board::{Phase, State};
use super::crew::Crew;
use super::declarations;
use super::line::Line;
use super::settings::Goal;
use super::trouble::Trouble;
use crate::schedule::fire_due;
use crate::store::{
    Registration, Session, WorkerOrder, WorkerTrouble, new_worker_name, pause_for_rival,
};
use crate::{Error, Result, time};

pub(crate) fn hostname() -> String {
    gethostname::gethostname().to_string_lossy().chars().take(100).collect()
}

/// Several beats may fail before a worker counts as dead.
pub(super) fn beat_interval(dead_after: Duration) -> Duration {
    (dead_after / 6).clamp(Duration::from_millis(100), Duration::from_secs(5))
}

/// How long a beat may take before its connection is given up.
fn beat_timeout(dead_after: Duration) -> Duration {
    (dead_after / 3).max(Duration::from_secs(1))
}

/// How long a living worker may need to beat again once the database is back.
pub(super) fn time_to_recover(dead_after: Duration) -> Duration {
    beat_timeout(dead_after) * 3 / 2
}

pub(super) struct Heartbeat {
    line: Line,
    registration: Arc<Registration>,
    /// What its row says.
    reported: Option<WorkerTrouble>,
}

impl Heartbeat {
    /// Checks the tables, registers the worker, and puts what it declares in force.
    pub(super) fn begin(crew: &Crew, declarations: &str) -> Result<Self> {
        let settings = &crew.settings;

        let listed = |queues: &[String]| (!queues.is_empty()).then(|| queues.join(","));
        let registration = Arc::new(Registration {
            hostname: hostname(),
            pid: std::process::id(),
            queues: listed(&crew.scope.queues),
            except_queues: listed(&crew.scope.except_queues),
            min_priority: settings.min_priority,
            max_priority: settings.max_priority,
            declarations: declarations.to_owned(),
            job_names: crew.scope.names.join(","),
            threads: settings.threads,
            dead_after: settings.dead_after,
        });
        let (store, timeout) = (crew.client.store(), beat_timeout(settings.dead_after));
        let line = Line::new(store, settings.dead_after, timeout..=timeout);
        let mut heartbeat = Self { line, registration, reported: None };

        crew.line.lock().call(|session| session.check_schema())?;
        patiently(crew, |line| heartbeat.register(crew, Some(line)))?;
        let declared = match crew.goal {
            Goal::One(_) => Ok(()),
            Goal::Stopped => patiently(crew, |line| line.call(declarations::reconcile)),
            Goal::Empty => patiently(crew, |line| {
                line.call(|session| {
                    declarations::reconcile(session).and_then(|()| fire_due(session).map(drop))
                })
            }),
        };
        declared.inspect_err(|_| heartbeat.leave(crew)).map(|()| heartbeat)
    }

    pub(super) fn run(mut self, crew: &Crew) {
        let interval = beat_interval(crew.settings.dead_after);
        let mut trouble = Trouble::new("send a heartbeat");
        let mut next = time::deadline(interval);
        let mut is_registered = true;
        loop {
            crew.board.wait_for(next, |state| {
                state.phase == Phase::Over || (is_registered && state.lease.is_none())
            });
            if crew.board.phase() == Phase::Over {
                break;
            }
            next = time::deadline(interval);
            match self.pulse(crew, &mut is_registered) {
                Ok(()) => trouble.clear(crew),
                Err(error) => next = time::deadline(trouble.note(crew, error).min(interval)),
            }
        }
        self.leave(crew);
    }

    fn pulse(&mut self, crew: &Crew, is_registered: &mut bool) -> Result<()> {
        if *is_registered && !self.beat(crew)? {
            *is_registered = false;
            let news = "LOST its locks: it was given up for dead, so running jobs are told to stop";
            crew.log(Level::Warn, format_args!("{news}"));
        }
        if !*is_registered {
            self.register(crew, None)?;
            *is_registered = true;
            crew.log(Level::Info, format_args!("Working on under this new name"));
        }
        Ok(())
    }

    /// False when the worker has been given up.
    fn beat(&mut self, crew: &Crew) -> Result<bool> {
        let (name, lease) = (crew.board.name(), time::deadline(crew.settings.dead_after));
        if crew.board.read(|state| state.lease.is_none()) {
            return Ok(false);
        }
        let beating = Arc::clone(&name);
        let trouble = crew.board.read(State::trouble);
        let news = (trouble != self.reported).then(|| trouble.clone());
        let (beat, is_there, order) = self.line.call(move |session| {
            let beat = session.beat(&beating).and_then(|is_there| {
                news.map_or(Ok(()), |news| session.report_trouble(&beating, news.as_ref()))
                    .map(|()| is_there)
            });
            let is_there = match beat {
                Ok(is_there) => is_there,
                // While another holds its row, no rescuer can give it up.
                Err(Error::Busy { .. }) if session.is_remote() => {
                    session.is_registered(&beating)?
                }
                Err(error) => return Err(error),
            };
            Ok((beat, is_there, session.order_for(&beating)?))
        })?;
        crew.board.update(|state| match &mut state.lease {
            Some(until) if is_there => *until = lease,
            _ => state.lose(&name),
        });
        order.into_iter().for_each(|order| obey(crew, order));
        beat.inspect(|_| self.reported = trouble)
    }

    /// The first registration takes a more patient line than the heartbeat's, as its failure is final.
    fn register(&mut self, crew: &Crew, line: Option<&mut Line>) -> Result<()> {
        let worker = Arc::clone(&self.registration);
        let name: Arc<str> =
            new_worker_name(crew.settings.label.as_deref(), &worker.hostname, worker.pid).into();
        let (registering, lease) = (Arc::clone(&name), time::deadline(worker.dead_after));
        line.unwrap_or(&mut self.line)
            .call(move |session| session.register(&registering, &worker))?;
        self.reported = None;
        crew.board.update(|state| (state.name, state.lease) = (name, Some(lease)));
        Ok(())
    }

    /// A worker that may still hold a lock leaves its row, for a rescuer to find.
    fn leave(&mut self, crew: &Crew) {
        // Workers that stop together meet at the same rows.
        let give_up = time::deadline(Duration::from_secs(1));
        let may_retry = || {
            pause_for_rival();
            Instant::now() < give_up
        };
        while super::watcher::add_counters(crew, &mut self.line) && may_retry() {}
        if crew.board.read(|state| state.holds_nothing()) {
            let name = crew.board.name();
            let leave = move |session: &mut Session<'_>| {
                session.deregister(&name)?;
                // The eldest of those that stay would see to it too, only later.
                match declarations::reconcile(session) {
                    Err(busy @ Error::Busy { .. }) => Err(busy),
                    _ => Ok(()),
                }
            };
            let mut left = self.line.call(leave.clone());
            while matches!(left, Err(Error::Busy { .. })) && may_retry() {
                left = self.line.call(leave.clone());
            }
            if let Err(error) = left {
                crew.log(
                    Level::Warn,
                    format_args!("Cannot remove its row; another worker will: {error}"),
                );
            }
        }
    }
}

/// Calls on the crew's line until others' locks are out of the way.
fn patiently(crew: &Crew, mut call: impl FnMut(&mut Line) -> Result<()>) -> Result<()> {
    loop {
        let result = call(&mut crew.line.lock());
        match result {
            Err(Error::Busy { .. }) if crew.board.phase() < Phase::Stopping => {
                crew.board.pause(Duration::from_millis(10));
            }
            result => return result,
        }
    }
}

fn obey(crew: &Crew, order: WorkerOrder) {
    let phase = if order == WorkerOrder::Stop { Phase::Stopping } else { Phase::Quiet };
    if crew.board.phase() < phase {
        crew.team.boards().iter().for_each(|board| board.enter(phase));
        crew.log(Level::Info, format_args!("Told to {}", order.as_str()));
    }
}
