//! The heartbeat thread: keeps the worker's row in `delayed_job_workers` fresh, and registers anew
//! if the worker was declared dead.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{counters, declarations};
use crate::db::{Session, pause_after_conflict};
use crate::model::{WorkerCommand, WorkerProblem, new_worker_name};
use crate::store::fleet::{self, Registration};
use crate::store::schema;
use crate::worker::shared::{ErrorBackoff, Mode, Phase, Pool, State, TimedConnection};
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

pub(crate) struct Heartbeat {
    conn: TimedConnection,
    registration: Arc<Registration>,
    /// The problem that its row reports.
    reported: Option<WorkerProblem>,
    /// The server that took the last beat.
    server: Option<String>,
}

impl Heartbeat {
    /// Checks the tables, registers the worker, and applies its limits and schedules.
    pub(crate) fn begin(pool: &Pool, declarations: &str) -> Result<Self> {
        let settings = &pool.settings;
        let listed = |queues: &[String]| (!queues.is_empty()).then(|| queues.join(","));
        let registration = Arc::new(Registration {
            hostname: hostname(),
            pid: std::process::id(),
            queues: listed(&pool.scope.queues),
            except_queues: listed(&pool.scope.except_queues),
            min_priority: settings.min_priority,
            max_priority: settings.max_priority,
            declarations: declarations.to_owned(),
            job_names: pool.scope.names.join(","),
            aliases: pool.client.registry().aliases(),
            threads: settings.threads,
            dead_after: settings.dead_after,
        });
        let (database, timeout) = (pool.client.database(), beat_timeout(settings.dead_after));
        let conn =
            TimedConnection::new(database, &pool.spares, settings.dead_after, timeout..=timeout)
                .in_no_hurry();
        let mut heartbeat = Self { conn, registration, reported: None, server: None };

        pool.call(schema::check_schema)?;
        heartbeat.server = pool.call(fleet::server_identity)?;
        retry_while_busy(pool, || heartbeat.register(pool, Some(&mut pool.conn.lock())))?;
        let declared = match pool.mode {
            Mode::OneJob(_) => Ok(()),
            _ => retry_while_busy(pool, || pool.call(declarations::reconcile)),
        };
        declared.inspect_err(|_| heartbeat.leave(pool)).map(|()| heartbeat)
    }

    pub(crate) fn run(mut self, pool: &Pool) {
        let interval = beat_interval(pool.settings.dead_after);
        let mut backoff = ErrorBackoff::new("send a heartbeat");
        let mut next = time::deadline(interval);
        let mut is_registered = true;
        loop {
            pool.shared.wait_until(next, |state| {
                state.phase == Phase::Stopped || (is_registered && state.lease.is_none())
            });
            if pool.shared.phase() == Phase::Stopped {
                break;
            }
            next = time::deadline(interval);
            match self.beat_or_register(pool, &mut is_registered) {
                Ok(()) => backoff.on_success(pool),
                Err(error) => next = time::deadline(backoff.on_error(pool, error).min(interval)),
            }
        }
        self.leave(pool);
    }

    fn beat_or_register(&mut self, pool: &Pool, is_registered: &mut bool) -> Result<()> {
        if *is_registered && !self.beat(pool)? {
            *is_registered = false;
            pool.warn("LOST its locks: it was given up for dead, so running jobs are told to stop");
        }
        if !*is_registered {
            self.register(pool, None)?;
            *is_registered = true;
            pool.info("Working on under this new name");
        }
        Ok(())
    }

    /// False when the worker has been declared dead.
    fn beat(&mut self, pool: &Pool) -> Result<bool> {
        let (name, lease) = (pool.shared.name(), time::deadline(pool.settings.dead_after));
        if pool.shared.read(|state| state.lease.is_none()) {
            return Ok(false);
        }
        let beating = Arc::clone(&name);
        let problem = pool.shared.read(State::problem);
        let changed = (problem != self.reported).then(|| problem.clone());
        let (beat, is_there, command, server) = self.conn.call(move |db| {
            let beat = fleet::beat(db, &beating).and_then(|is_there| {
                changed.map_or(Ok(()), |new| fleet::report_problem(db, &beating, new.as_ref()))?;
                Ok(is_there)
            });
            let is_there = match beat {
                Ok(is_there) => is_there,
                // While another transaction holds its row, no rescuer can declare it dead.
                Err(Error::Busy { .. }) if db.dialect.facts().is_remote => {
                    fleet::is_registered(db, &beating)?
                }
                Err(error) => return Err(error),
            };
            Ok((beat, is_there, fleet::command_for(db, &beating)?, fleet::server_identity(db)?))
        })?;
        pool.shared.update(|state| match &mut state.lease {
            Some(until) if is_there => *until = lease,
            _ => state.lose_lease(&name),
        });
        if mem::replace(&mut self.server, server) != self.server {
            // A pooler can follow a failover without breaking a connection.
            pool.shared.update(|state| (state.must_audit, state.has_wakeup) = (true, true));
        }
        if let Some(command) = command {
            obey(pool, command);
        }
        beat.inspect(|_| self.reported = problem)
    }

    /// The first registration gets a `conn` with a longer timeout, because its failure is final.
    fn register(&mut self, pool: &Pool, conn: Option<&mut TimedConnection>) -> Result<()> {
        let worker = Arc::clone(&self.registration);
        let name: Arc<str> =
            new_worker_name(pool.settings.label.as_deref(), &worker.hostname, worker.pid).into();
        let (registering, lease) = (Arc::clone(&name), time::deadline(worker.dead_after));
        conn.unwrap_or(&mut self.conn)
            .call(move |db| fleet::register(db, &registering, &worker))?;
        self.reported = None;
        pool.shared.update(|state| (state.name, state.lease) = (name, Some(lease)));
        Ok(())
    }

    /// Removes the worker's row, unless it may still hold a lock: then a rescuer must find the row.
    fn leave(&mut self, pool: &Pool) {
        // Workers that stop together contend for the same rows.
        let deadline = time::deadline(Duration::from_secs(1));
        let may_retry = || {
            pause_after_conflict();
            Instant::now() < deadline
        };
        while counters::flush(pool, &mut self.conn) && may_retry() {}
        if pool.shared.read(State::holds_nothing) {
            let name = pool.shared.name();
            let leave = move |db: &mut Session| {
                fleet::deregister(db, &name)?;
                // The leader would do this too, only later.
                match declarations::reconcile(db) {
                    Err(busy @ Error::Busy { .. }) => Err(busy),
                    _ => Ok(()),
                }
            };
            let mut left = self.conn.call(leave.clone());
            while matches!(left, Err(Error::Busy { .. })) && may_retry() {
                left = self.conn.call(leave.clone());
            }
            if let Err(error) = left {
                pool.warn(format_args!("Cannot remove its row; another worker will: {error}"));
            }
        }
    }
}

/// Repeats `call` until other transactions' locks are out of the way.
fn retry_while_busy(pool: &Pool, mut call: impl FnMut() -> Result<()>) -> Result<()> {
    loop {
        match call() {
            Err(Error::Busy { .. }) if pool.shared.phase() < Phase::Stopping => {
                pool.shared.sleep(Duration::from_millis(10));
            }
            result => return result,
        }
    }
}

fn obey(pool: &Pool, command: WorkerCommand) {
    let phase = if command == WorkerCommand::Stop { Phase::Stopping } else { Phase::Quiet };
    if pool.shared.phase() < phase {
        pool.pools.enter(phase);
        pool.info(format_args!("Told to {}", command.as_str()));
    }
}
