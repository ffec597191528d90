//! Frees the jobs of dead workers.
//!
//! Silence alone proves nothing, since the database may have been away. A worker is dead when it
//! has been silent for its `dead_after`, and this rescuer has itself been able to write for long
//! enough that the other could have too.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use log::Level;

use super::board::{Phase, State};
use super::crew::Crew;
use super::heartbeat::{beat_interval, time_to_recover};
use super::settings::Goal;
use super::trouble::Trouble;
use crate::store::{Orphans, Session, Silent};
use crate::{Error, Result, text, time};

/// A worker that has been silent for this many times its `dead_after` and holds no job is simply
/// forgotten, so that short runs of `workoff` clear such rows too.
const FORGET_AFTER: u32 = 20;

pub(super) fn run(crew: &Crew) {
    let mut rescuer = Rescuer {
        crew,
        suspects: HashMap::new(),
        last_look: Instant::now(),
        interval: beat_interval(crew.settings.dead_after),
        must_sweep: false,
        has_swept: false,
        next_sweep: time::deadline(crew.settings.dead_after * 2),
    };
    let mut trouble = Trouble::new("look for dead workers");
    loop {
        let (pause, sweeps_when_idle) = match rescuer.look() {
            Ok(awaits_idle) => {
                trouble.clear(crew);
                (rescuer.interval, awaits_idle)
            }
            Err(error) => {
                // A moment's conflict is no outage, and a long one shows as a delay.
                if !matches!(error, Error::Busy { .. }) {
                    rescuer.suspects.clear();
                }
                (trouble.note(crew, error), false)
            }
        };
        crew.board.wait_for(time::deadline(pause), |state| {
            state.phase >= Phase::Stopping || (sweeps_when_idle && state.is_out_of_work())
        });
        if crew.board.phase() >= Phase::Stopping {
            break;
        }
    }
}

struct Rescuer<'a> {
    crew: &'a Crew,
    suspects: HashMap<String, Suspect>,
    last_look: Instant,
    interval: Duration,
    /// Whether there are known to be locks without a worker.
    must_sweep: bool,
    has_swept: bool,
    next_sweep: Instant,
}

struct Suspect {
    worker: Silent,
    /// Since when its silence has been watched without a break.
    watched_since: Instant,
    /// Asked once, when it is overdue, because the answer takes a read of the whole table.
    holds_jobs: Option<bool>,
}

impl Rescuer<'_> {
    /// Says whether its first sweep still waits for the worker to run out of work.
    fn look(&mut self) -> Result<bool> {
        let name = self.crew.board.name();
        let me = Arc::clone(&name);
        let (eldest, shortest, silent) = self.call(move |session| {
            let (eldest, shortest) = session.fleet()?;
            let mut silent = session.silent_workers(shortest / 3)?;
            silent.retain(|other| other.name != *me && other.silent_for >= other.dead_after / 3);
            if !silent.is_empty() {
                // Proof that a beat can get through.
                session.beat(&me)?;
            }
            Ok((eldest, shortest, silent))
        })?;
        self.watch(silent);
        self.interval = beat_interval(shortest.min(self.crew.settings.dead_after));
        if !self.suspects.is_empty() {
            self.interval = self.interval.min(Duration::from_secs(1));
        }

        let is_waiting = self.judge()?;
        // One worker also sweeps now and then, for a rescue that was cut short or a row that
        // somebody deleted. That reads the whole table, so jobs that are ready go first.
        let sweeps = self.crew.goal == Goal::Empty || eldest.as_deref() == Some(&name);
        let is_time = Instant::now() >= self.next_sweep
            || (!self.has_swept && self.crew.board.read(State::is_out_of_work));
        if self.must_sweep || (sweeps && is_time) {
            self.sweep()?;
        }
        let pending =
            self.crew.goal == Goal::Empty && (is_waiting || self.must_sweep || !self.has_swept);
        if self.crew.board.read(|state| state.rescue_pending != pending) {
            self.crew.board.update(|state| state.rescue_pending = pending);
        }
        Ok(sweeps && !self.has_swept)
    }

    fn watch(&mut self, silent: Vec<Silent>) {
        let now = Instant::now();
        let delay = (now - self.last_look).saturating_sub(self.interval);
        self.last_look = now;
        let mut before = std::mem::take(&mut self.suspects);
        for worker in silent {
            let same =
                before.remove(&worker.name).filter(|old| old.worker.beat_at == worker.beat_at);
            let holds_jobs = same.as_ref().and_then(|old| old.holds_jobs);
            // What held this rescuer up may have held the other up too.
            let unbroken = same.filter(|_| delay < worker.dead_after / 3);
            let watched_since = unbroken.map_or(now, |old| old.watched_since);
            self.suspects
                .insert(worker.name.clone(), Suspect { worker, watched_since, holds_jobs });
        }
    }

    /// Gives up the dead, and says whether any jobs are held by a worker that soon will be.
    fn judge(&mut self) -> Result<bool> {
        let (crew, looked) = (self.crew, self.last_look);
        let mut is_waiting = false;
        for suspect in
            self.suspects.values_mut().filter(|s| s.worker.silent_for >= s.worker.dead_after)
        {
            let Silent { name, silent_for, dead_after, .. } = suspect.worker.clone();
            let mut is_dead = looked - suspect.watched_since >= time_to_recover(dead_after);
            if !is_dead && crew.goal == Goal::Empty {
                let holds_jobs = match suspect.holds_jobs {
                    Some(known) => known,
                    None => crew.line.lock().call(move |session| session.holds_jobs(&name))?,
                };
                suspect.holds_jobs = Some(holds_jobs);
                is_dead = !holds_jobs && silent_for / FORGET_AFTER >= dead_after;
            }
            let worker = suspect.worker.clone();
            // Set first, because the answer to a commit can be lost.
            self.must_sweep |= is_dead;
            if is_dead && crew.line.lock().call(move |session| session.give_up(&worker))? {
                let (name, seconds) = (&suspect.worker.name, silent_for.as_secs_f64());
                crew.log(
                    Level::Warn,
                    format_args!("Worker({name}) is dead: silent for {seconds:.1}s"),
                );
            } else {
                is_waiting |= suspect.holds_jobs == Some(true);
            }
        }
        Ok(is_waiting)
    }

    fn sweep(&mut self) -> Result<()> {
        let (mut is_complete, began) = (true, Instant::now());
        for (name, ids) in self.orphans()? {
            let (owner, count) = (name.clone(), ids.len());
            let freed = self.call(move |session| session.rescue(&owner, &ids))?;
            if freed > 0 {
                self.crew.board.update(|state| state.counters.rescued += freed as i64);
                self.crew.log(
                    Level::Warn,
                    format_args!("Rescued {} from Worker({name})", text::jobs(freed)),
                );
            }
            is_complete &= freed == count;
        }
        self.must_sweep = !is_complete;
        self.has_swept = true;
        self.next_sweep =
            time::deadline((self.crew.settings.dead_after * 2).max(began.elapsed() * 100));
        Ok(())
    }

    /// By pages, between which the completer gets the line, and a stop is heard.
    fn orphans(&self) -> Result<Orphans> {
        let (mut orphans, mut next) = (Orphans::new(), Some(i64::MIN + 1));
        while let Some(from) = next.filter(|_| self.crew.board.phase() < Phase::Stopping) {
            (next, orphans) =
                self.call(move |session| Ok((session.find_orphans(from, &mut orphans)?, orphans)))?;
        }
        Ok(orphans)
    }

    fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Session<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.crew.line.lock().call(work)
    }
}
