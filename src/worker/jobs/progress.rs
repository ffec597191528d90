//! The progress thread: saves the progress of long jobs, and cancels those whose row is gone.
//! Where Ruby shares the table, it renews their locks. It also flushes the worker's counters.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::worker::fleet::counters;
use crate::worker::shared::{ClaimedJob, ErrorBackoff, Pool};
use crate::{Interrupt, Result};

const INTERVAL: Duration = Duration::from_millis(500);
const LONGEST_RENEWAL: Duration = Duration::from_secs(60);
const COUNTER_INTERVAL: Duration = Duration::from_secs(5);

pub(crate) fn run(pool: &Pool) {
    let mut backoff = ErrorBackoff::new("look after running jobs");
    let mut next_count = Instant::now() + INTERVAL;
    let mut renewer = Renewer { is_adopted: None, last: Instant::now() };
    while pool.shared.sleep(INTERVAL) {
        if Instant::now() >= next_count && counters::flush(pool, &mut pool.conn.lock()) {
            next_count = Instant::now() + COUNTER_INTERVAL;
        }
        let is_long = |job: &&Arc<ClaimedJob>| job.delivery.delivered.elapsed() >= INTERVAL / 2;
        let long: Vec<_> =
            pool.shared.read(|state| state.started().filter(is_long).cloned().collect());
        if !long.is_empty() {
            let watched = stop_cancelled(pool, &long).and_then(|()| renewer.renew(pool, &long));
            match watched.and_then(|()| write_progress(pool, long)) {
                Ok(()) => backoff.on_success(pool),
                Err(error) => drop(backoff.on_error(pool, error)),
            }
        }
    }
}

struct Renewer {
    is_adopted: Option<bool>,
    last: Instant,
}

impl Renewer {
    fn renew(&mut self, pool: &Pool, jobs: &[Arc<ClaimedJob>]) -> Result<()> {
        let interval = (pool.settings.dead_after * 2).min(LONGEST_RENEWAL);
        if self.last.elapsed() < interval || self.is_adopted == Some(false) {
            return Ok(());
        }
        let ids: Vec<i64> = jobs.iter().map(|job| job.row.held.id).collect();
        let (worker, known) = (pool.shared.name(), self.is_adopted);
        self.is_adopted = Some(pool.call(move |session| {
            let is_adopted = known.map_or_else(|| session.is_adopted(), Ok)?;
            if is_adopted {
                session.renew_locks(&worker, &ids)?;
            }
            Ok(is_adopted)
        })?);
        self.last = Instant::now();
        Ok(())
    }
}

fn stop_cancelled(pool: &Pool, jobs: &[Arc<ClaimedJob>]) -> Result<()> {
    let ids: Vec<i64> = jobs.iter().map(|job| job.row.held.id).collect();
    let existing = pool.call(move |session| session.existing(&ids))?;
    for job in jobs {
        if existing.binary_search(&job.row.held.id).is_err() && !job.notes.lock().is_completing {
            job.alarm.raise(Interrupt::Cancelled);
        }
    }
    Ok(())
}

fn write_progress(pool: &Pool, mut jobs: Vec<Arc<ClaimedJob>>) -> Result<()> {
    jobs.retain(|job| job.notes.lock().progress.is_some());
    if jobs.is_empty() {
        return Ok(());
    }
    pool.call(move |session| {
        // With strict snapshots, a write to its row would make the job's open transaction fail.
        if jobs.iter().any(|job| job.has_connection()) && session.has_strict_snapshots()? {
            jobs.retain(|job| !job.has_connection());
        }
        session.transaction(|session| {
            for job in jobs {
                let Some(progress) = job.notes.lock().progress else { continue };
                if session.save_progress(&job.delivery.worker, job.row.held.id, progress)? {
                    job.notes.lock().progress.take_if(|latest| *latest == progress);
                }
            }
            Ok(())
        })
    })
}
