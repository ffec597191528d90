//! The rescuer thread: frees the jobs of dead workers.
//!
//! Silence alone proves nothing, since the database may have been away. A worker is dead when it
//! has been silent for its `dead_after`, and this rescuer has itself been able to write for long
//! enough that the other could have too.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::heartbeat::{beat_interval, time_to_recover};
use crate::store::fleet::{self, Orphans, SilentWorker};
use crate::worker::shared::{ErrorBackoff, Mode, Phase, Pool, State};
use crate::{Error, Result, text, time};

/// A worker that has been silent for this many times its `dead_after` and holds no job is simply
/// forgotten, so that short runs of `workoff` clear such rows too.
const FORGET_AFTER: u32 = 20;

const LONGEST_SWEEP_INTERVAL: Duration = Duration::from_secs(600);

pub(crate) fn run(pool: &Pool) {
    let mut rescuer = Rescuer {
        pool,
        watched: HashMap::new(),
        last_check: Instant::now(),
        interval: beat_interval(pool.settings.dead_after),
        must_sweep: false,
        has_swept: false,
        next_sweep: time::deadline(pool.settings.dead_after * 2),
    };
    let mut backoff = ErrorBackoff::new("look for dead workers");
    loop {
        let (pause, sweeps_when_idle) = match rescuer.check() {
            Ok(awaits_idle) => {
                backoff.on_success(pool);
                (rescuer.interval, awaits_idle)
            }
            Err(error) => {
                // A short lock conflict is no outage, and `watch` notices a long one as a delay.
                if !matches!(error, Error::Busy { .. }) {
                    rescuer.watched.clear();
                }
                (backoff.on_error(pool, error), false)
            }
        };
        pool.shared.wait_for(pause, |state| {
            state.phase >= Phase::Stopping || (sweeps_when_idle && state.is_out_of_work())
        });
        if pool.shared.phase() >= Phase::Stopping {
            break;
        }
    }
}

struct Rescuer<'a> {
    pool: &'a Pool,
    watched: HashMap<String, WatchedWorker>,
    last_check: Instant,
    interval: Duration,
    /// Whether there are known to be locks without a worker.
    must_sweep: bool,
    has_swept: bool,
    next_sweep: Instant,
}

struct WatchedWorker {
    worker: SilentWorker,
    /// Since when its silence has been watched without a break.
    watched_since: Instant,
    /// Asked once, when it is overdue, because the answer takes a read of the whole table.
    holds_jobs: Option<bool>,
}

impl Rescuer<'_> {
    /// Returns whether its first sweep for orphaned locks still waits for the worker to be idle.
    fn check(&mut self) -> Result<bool> {
        let name = self.pool.shared.name();
        let me = Arc::clone(&name);
        let (leader, shortest, silent) = self.pool.call(move |db| {
            let (leader, shortest) = fleet::leader(db)?;
            let mut silent = fleet::silent_workers(db, shortest / 3)?;
            silent.retain(|other| other.name != *me && other.silent_for >= other.dead_after / 3);
            if !silent.is_empty() {
                // Proves that a heartbeat can get through.
                fleet::beat(db, &me)?;
            }
            Ok((leader, shortest, silent))
        })?;
        self.watch(silent);
        self.interval = beat_interval(shortest.min(self.pool.settings.dead_after));
        if !self.watched.is_empty() {
            self.interval = self.interval.min(Duration::from_secs(1));
        }

        let is_waiting = self.declare_dead()?;
        // The leader also sweeps now and then, for a rescue that was cut short or a worker row that
        // somebody deleted. That reads the whole table, so jobs that are ready go first.
        let sweeps = self.pool.mode == Mode::UntilEmpty || leader.as_deref() == Some(&name);
        let is_time = Instant::now() >= self.next_sweep
            || (!self.has_swept && self.pool.shared.read(State::is_out_of_work));
        if self.must_sweep || (sweeps && is_time) {
            self.sweep()?;
        }
        let pending = self.pool.mode == Mode::UntilEmpty
            && (is_waiting || self.must_sweep || !self.has_swept);
        if self.pool.shared.read(|state| state.rescue_pending != pending) {
            self.pool.shared.update(|state| state.rescue_pending = pending);
        }
        Ok(sweeps && !self.has_swept)
    }

    fn watch(&mut self, silent: Vec<SilentWorker>) {
        let now = Instant::now();
        let delay = (now - self.last_check).saturating_sub(self.interval);
        self.last_check = now;
        let mut before = std::mem::take(&mut self.watched);
        for worker in silent {
            let same =
                before.remove(&worker.name).filter(|old| old.worker.beat_at == worker.beat_at);
            let holds_jobs = same.as_ref().and_then(|old| old.holds_jobs);
            // What delayed this rescuer may have delayed the other worker too.
            let unbroken = same.filter(|_| delay < worker.dead_after / 3);
            let watched_since = unbroken.map_or(now, |old| old.watched_since);
            self.watched
                .insert(worker.name.clone(), WatchedWorker { worker, watched_since, holds_jobs });
        }
    }

    /// Declares overdue workers dead. True if one that holds jobs cannot be declared dead yet.
    fn declare_dead(&mut self) -> Result<bool> {
        let (pool, checked) = (self.pool, self.last_check);
        let mut is_waiting = false;
        for other in
            self.watched.values_mut().filter(|s| s.worker.silent_for >= s.worker.dead_after)
        {
            let SilentWorker { name, silent_for, dead_after, .. } = other.worker.clone();
            let mut is_dead = checked - other.watched_since >= time_to_recover(dead_after);
            if !is_dead && pool.mode == Mode::UntilEmpty {
                let holds_jobs = match other.holds_jobs {
                    Some(known) => known,
                    None => pool.call(move |db| fleet::holds_jobs(db, &name))?,
                };
                other.holds_jobs = Some(holds_jobs);
                is_dead = !holds_jobs && silent_for / FORGET_AFTER >= dead_after;
            }
            let worker = other.worker.clone();
            // Set first, because the answer to a commit can be lost.
            self.must_sweep |= is_dead;
            if is_dead && pool.call(move |db| fleet::give_up(db, &worker))? {
                let (name, seconds) = (&other.worker.name, silent_for.as_secs_f64());
                pool.warn(format_args!("Worker({name}) is dead: silent for {seconds:.1}s"));
            } else {
                is_waiting |= other.holds_jobs == Some(true);
            }
        }
        Ok(is_waiting)
    }

    fn sweep(&mut self) -> Result<()> {
        let (mut is_complete, began) = (true, Instant::now());
        for (name, ids) in self.orphans()? {
            let (owner, count) = (name.clone(), ids.len());
            let freed = self.pool.call(move |db| fleet::rescue(db, &owner, &ids))?;
            if freed > 0 {
                self.pool.shared.update(|state| state.counters.rescued += freed as i64);
                self.pool.warn(format_args!("Rescued {} from Worker({name})", text::jobs(freed)));
            }
            is_complete &= freed == count;
        }
        self.must_sweep = !is_complete;
        self.has_swept = true;
        let bounds = self.pool.settings.dead_after * 2..=LONGEST_SWEEP_INTERVAL;
        self.next_sweep = time::after_rest(began, 100, bounds);
        Ok(())
    }

    /// Finds locks without a worker. It reads by pages, so as not to delay the completer or a stop.
    fn orphans(&self) -> Result<Orphans> {
        let (mut orphans, mut next) = (Orphans::new(), Some(i64::MIN + 1));
        while let Some(from) = next.filter(|_| self.pool.shared.phase() < Phase::Stopping) {
            (next, orphans) = self
                .pool
                .call(move |db| Ok((fleet::find_orphans(db, from, &mut orphans)?, orphans)))?;
        }
        Ok(orphans)
    }
}
