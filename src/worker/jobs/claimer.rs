//! The claimer thread: locks rows for the runners, and releases those that will not start soon.

use std::mem;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::dispatcher::Dispatcher;
use super::poll_timer::PollTimer;
use crate::claim::{Claim, Cursors, InDoubt, LATEST_LOCK, Next, Pace, Request};
use crate::job::{ClaimInfo, catch_panic};
use crate::model::{Executor, PerExecutor, Scope};
use crate::store::ready::NAMING_ROUND;
use crate::store::{ready, waits};
use crate::worker::fleet::audit::Audit;
use crate::worker::maintenance::{naming, upkeep};
use crate::worker::shared::{ClaimedJob, ErrorBackoff, NextStep, Phase, Pool, TimedConnection};
use crate::{Error, Result, claim, time};

/// The longest that a claim waits for unnamed rows to be named, so that they run in their order.
const LONGEST_NAMING: Duration = Duration::from_secs(1);

/// How often a worker that is at its limit of crash suspects checks whether it can take more.
const SUSPECT_CHECK: Duration = Duration::from_millis(100);

/// How long `workoff` goes without a claim while it waits for something.
const SHORT_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

pub(crate) fn run(pool: &Arc<Pool>) {
    pool.shared.update(|state| state.claimer_active = true);
    let mut claimer = Claimer {
        pool,
        conn: TimedConnection::for_queries(
            pool.client.database(),
            &pool.spares,
            pool.settings.dead_after,
        ),
        poll_timer: PollTimer::new(
            pool.client.database().poll_intervals(),
            pool.settings.sleep_delay,
        ),
        cursors: Cursors::default(),
        audit: Audit::new(pool.client.database()),
        dispatcher: Dispatcher::new(pool),
        scope: Arc::new(pool.scope.clone()),
        is_exhausted: PerExecutor::default(),
        missed_work: false,
        has_unknown: false,
        naming_since: None,
        has_claimed_once: false,
        next_report: Instant::now(),
    };
    let mut backoff = ErrorBackoff::new("claim jobs");
    while pool.shared.phase() != Phase::Stopped {
        match claimer.step() {
            Ok(Break(())) => break,
            Ok(Continue(())) => backoff.on_success(pool),
            Err(error) => {
                claimer.is_exhausted = PerExecutor::default();
                let pause = backoff.on_error(pool, error);
                let phase = pool.shared.phase();
                pool.shared.wait_for(pause, |state| state.phase > phase);
            }
        }
    }
    pool.shared.update(|state| {
        state.claimer_active = false;
        state.enter(Phase::Stopping);
    });
}

struct Claimer<'a> {
    pool: &'a Arc<Pool>,
    conn: TimedConnection,
    poll_timer: PollTimer,
    cursors: Cursors,
    audit: Audit,
    dispatcher: Dispatcher<'a>,
    /// The pool's scope, without the crash suspects that it cannot take now.
    scope: Arc<Scope>,
    /// Whether the last claim took all that there was.
    is_exhausted: PerExecutor<bool>,
    /// Whether the last claim got nothing of the work that it saw.
    missed_work: bool,
    /// Whether a claim may have passed jobs of unknown names since the last report of them.
    has_unknown: bool,
    naming_since: Option<Instant>,
    has_claimed_once: bool,
    next_report: Instant,
}

impl Claimer<'_> {
    fn step(&mut self) -> Result<ControlFlow<()>> {
        let has_released = self.release()?;
        if !self.dispatcher.released.is_empty() {
            self.cursors.rewind(&mem::take(&mut self.dispatcher.released));
        }
        let cutoff = self.dispatcher.suspects.rescue_cutoff();
        if cutoff != self.scope.rescues_below {
            self.scope = Arc::new(Scope { rescues_below: cutoff, ..self.pool.scope.clone() });
            self.rescan_next();
        } else if has_released {
            self.rescan_next();
        }
        let is_exhausted = self.is_exhausted;
        match self.pool.shared.await_claimer_step() {
            NextStep::Stop => return Ok(Break(())),
            NextStep::Release(jobs) => self.dispatcher.take_back(&mut self.conn, jobs),
            NextStep::Claim { is_last: true, .. } if self.has_claimed_once => {
                return Ok(Break(()));
            }
            NextStep::Claim { .. } if self.has_claimed_once => {
                let never = time::deadline(Duration::MAX);
                self.pool.shared.await_work(never, never, PerExecutor([true; 2]));
            }
            NextStep::Claim { is_last: false, capacity, .. }
                if Executor::ALL.iter().all(|&one| capacity[one] == 0 || is_exhausted[one]) =>
            {
                let (earliest, mut poll_at) = self.poll_timer.next_poll();
                if cutoff.is_some() {
                    poll_at = poll_at.min(time::deadline(SUSPECT_CHECK));
                }
                if self.pool.shared.await_work(earliest.min(poll_at), poll_at, is_exhausted) {
                    self.is_exhausted = PerExecutor::default();
                }
            }
            NextStep::Claim { worker, capacity, is_last } => {
                return self.claim_and_dispatch(worker, capacity, is_last).inspect_err(|error| {
                    self.pool.shared.update_quietly(|state| state.stalls.claims.fail(error));
                });
            }
        }
        Ok(Continue(()))
    }

    /// Frees the rows that the worker has locked and will not run. True if there were any.
    fn release(&mut self) -> Result<bool> {
        let released = self
            .dispatcher
            .release_queued(&mut self.conn)
            .and_then(|has_any| Ok(self.audit.run_if_due(self.pool, &mut self.conn)? || has_any));
        self.pool.shared.update_quietly(|state| match &released {
            Ok(_) => state.stalls.releases.end(),
            Err(error) => state.stalls.releases.fail(error),
        });
        released
    }

    /// Makes the next claim scan from the start, since there may be rows behind the last one.
    fn rescan_next(&mut self) {
        self.is_exhausted = PerExecutor::default();
        self.cursors.rescan_next();
    }

    fn claim_and_dispatch(
        &mut self,
        worker: Arc<str>,
        capacity: PerExecutor<usize>,
        is_last: bool,
    ) -> Result<ControlFlow<()>> {
        let pool = self.pool;
        let capacity =
            PerExecutor(capacity.0.map(|most| most.min(pool.settings.read_ahead.unwrap_or(most))));
        let (began, runs) = (Instant::now(), pool.pools.runs());
        let Some(mut claim) = self.claim(&worker, capacity, is_last, true)? else {
            return Ok(Continue(()));
        };
        let all_named = claim.next != Next::NameRows;
        if !all_named {
            let since = *self.naming_since.get_or_insert(began);
            if naming::name_rows(pool, &mut self.conn)? >= NAMING_ROUND / 2
                && since.elapsed() < LONGEST_NAMING
            {
                return Ok(Continue(()));
            }
            // Unnamed rows may keep coming, or stay locked, and must not hold up the rest.
            let Some(other) = self.claim(&worker, capacity, is_last, false)? else {
                return Ok(Continue(()));
            };
            claim = other;
        }
        let Some((clock, clock_error)) =
            self.cursors.clock.filter(|_| claim.next != Next::Register)
        else {
            pool.shared.update(|state| state.lose_lease(&worker));
            return Ok(Continue(()));
        };

        self.naming_since = None;
        pool.shared.update_quietly(|state| {
            state.stalls.claims.end();
            state.claim_time = began.elapsed();
        });
        pool.pools.set_empty_at(pool.index, None);
        let backoff = self.poll_timer.backoff(&claim, began.elapsed());
        self.poll_timer.claimed(&claim, began.elapsed());
        let Claim { rows, next, wake_at, gates, has_unknown, .. } = claim;
        pool.shared.add_rechecks(gates);
        let claim_info =
            Arc::new(ClaimInfo { worker, clock, clock_error, delivered: Instant::now() });
        let jobs: Vec<_> =
            rows.into_iter().map(|row| ClaimedJob::new(row, &claim_info, &pool.scope)).collect();
        let got = PerExecutor::new(|one| jobs.iter().filter(|job| job.executor == one).count());
        self.dispatcher.dispatch(&mut self.conn, jobs, capacity);
        if let Some(pause) = backoff {
            pool.shared.pause_claimer(time::deadline(pause));
        }
        let has_more = match &next {
            Next::FillKeys(ids) => self.fill_limit_keys(ids.clone())?,
            other => *other == Next::Claim,
        };
        self.is_exhausted = PerExecutor::new(|one| got[one] < capacity[one] && !has_more);
        self.has_unknown |= has_unknown;
        // A claim skips a row that is being written, so one miss does not prove the queue empty.
        let missed_before =
            mem::replace(&mut self.missed_work, got.total() == 0 && next != Next::Wait);
        let is_sure = all_named && (missed_before || !self.missed_work);

        if pool.scope.only.is_some() {
            self.has_claimed_once = true;
        } else if got.total() == 0 && is_last && !has_more {
            let limited_for =
                (next >= Next::WaitForLimit).then(|| wake_at.map_or(SHORT_PAUSE, time::until));
            return self.stop_if_empty(limited_for, is_sure, runs);
        } else if self.is_exhausted.0.contains(&true) && Instant::now() >= self.next_report {
            self.report_unknown()?;
        }
        Ok(Continue(()))
    }

    /// Ends a `workoff` whose claim has found nothing, unless there is something to wait for.
    /// `runs` is the count of all pools' runs from before that claim.
    fn stop_if_empty(
        &mut self,
        limited_for: Option<Duration>,
        is_sure: bool,
        runs: u64,
    ) -> Result<ControlFlow<()>> {
        let pool = self.pool;
        let wait = if let Some(wait) = limited_for.filter(|_| pool.settings.waits_for_limits) {
            wait
        } else if !is_sure || self.scope.rescues_below.is_some() {
            SHORT_PAUSE
        } else if self.recheck_all()? {
            Duration::ZERO
        } else if let Some(wait) = upkeep::run_app_tasks(pool, &mut self.conn)? {
            wait
        } else {
            pool.pools.set_empty_at(pool.index, Some(runs));
            if pool.pools.are_all_empty() {
                self.report_unknown()?;
                pool.info(format_args!("No more jobs available. Exiting"));
                return Ok(Break(()));
            }
            SHORT_PAUSE
        };
        let wait = wait.clamp(Duration::from_millis(2), LONGEST_PAUSE);
        pool.shared.wait_for(wait, |state| state.phase > Phase::Working);
        Ok(Continue(()))
    }

    fn report_unknown(&mut self) -> Result<()> {
        naming::report_unknown(self.pool, &mut self.conn, mem::take(&mut self.has_unknown))
            .map(|next| self.next_report = next)
    }

    /// Tries every gate that may be due to open. True if there may now be a job to claim.
    fn recheck_all(&mut self) -> Result<bool> {
        let mut has_opened = self.conn.call(|db| {
            let gates = waits::stalled_gates(db)?;
            waits::open_all(db, gates)
        })?;
        for step in waits::GATE_WALKS {
            let mut after = Some(0);
            while let Some(from) = after.filter(|_| !has_opened) {
                (has_opened, after) = self.conn.call(move |db| {
                    let (gates, next) = step(db, from)?;
                    Ok((waits::open_all(db, gates)?, Some(next).filter(|next| *next != 0)))
                })?;
            }
        }
        Ok(has_opened)
    }

    /// True if it gave any row a key. A job that cannot be read gets the empty one, and then fails.
    fn fill_limit_keys(&mut self, ids: Vec<i64>) -> Result<bool> {
        let pool = Arc::clone(self.pool);
        let filled = self.conn.call(move |db| {
            ready::fill_limit_keys(db, &ids, |name, handler| {
                let key = || Ok(pool.client.registry().decode(name, handler.text()?)?.limit_key());
                catch_panic(key).ok().flatten().unwrap_or_default()
            })
        })?;
        Ok(filled > 0)
    }

    /// `None` when an audit must come first.
    fn claim(
        &mut self,
        worker: &Arc<str>,
        capacity: PerExecutor<usize>,
        is_last: bool,
        names_first: bool,
    ) -> Result<Option<Claim>> {
        let in_doubt = Arc::<Mutex<InDoubt>>::default();
        let (name, noted) = (Arc::clone(worker), Arc::clone(&in_doubt));
        if self.pool.shared.take_wakeup() {
            self.poll_timer.notified();
        }
        let (scope, pace) =
            (Arc::clone(&self.scope), if is_last { Pace::Last } else { self.poll_timer.pace() });
        self.pool.shared.update_quietly(|state| state.stalls.claims.begin());
        let (mut cursors, audit) = (mem::take(&mut self.cursors), self.audit);
        let claim = self.conn.call(move |db| {
            if audit.is_due(db.database) {
                return Ok((Ok(None), cursors));
            }
            let (worker, scope, in_doubt) = (&name, &scope, &*noted);
            let request = Request { worker, scope, capacity, pace, names_first, in_doubt };
            match claim::claim(db, request, &mut cursors) {
                // Without the cursors no claim could go on before a scan, which can take seconds.
                Err(error @ Error::Busy { .. }) => {
                    cursors.recover();
                    Ok((Err(error), cursors))
                }
                claim => Ok((Ok(Some(claim?)), cursors)),
            }
        });
        let claim = claim.and_then(|(claim, cursors)| {
            self.cursors = cursors;
            claim
        });
        claim.inspect_err(|_| {
            let InDoubt { rows, has_unanswered_lock } = mem::take(&mut *in_doubt.lock());
            if has_unanswered_lock {
                self.pool.shared.wait_for(LATEST_LOCK, |state| state.phase > Phase::Quiet);
            }
            self.dispatcher.release_unconfirmed(worker, rows.into_values().collect());
        })
    }
}
