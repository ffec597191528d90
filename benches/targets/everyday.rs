//! The mix: how fast it drains, also across a network, and how soon its jobs start.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::{Result, ensure};
use delayed_job::{Client, Worker};

use crate::database::Db;
use crate::jobs::{self, Work};
use crate::mix::Spec;
use crate::{bare, interleaved, percentile, relay, sleep_millis, timed};

const BACKLOG: i64 = 200_000;

pub fn fill(db: &Db, jobs: i64, spec: fn(i64) -> Spec, delay: Option<Duration>) -> Result<()> {
    for first in (0..jobs).step_by(5_000) {
        jobs::enqueue(&db.jobs, (first..first + 5_000).map(spec).collect(), delay)?;
    }
    db.settle("delayed_jobs")
}

/// A file cannot be distant.
fn distant_client(db: &Db) -> Result<Client> {
    Ok(if db.kind == "sqlite" {
        db.jobs.clone()
    } else {
        Client::connect(&relay::distant(&db.url)?)?
    })
}

type Drain = fn(&Db) -> Result<f64>;

pub fn drain(db: &Db) -> Result<()> {
    let by_bare_sql = |db: &Db| bare::drain(db, "priority, run_at, id", None);
    let ways: [(&str, Drain); 2] = [("a worker", by_worker), ("bare SQL", by_bare_sql)];
    let cases = ways.map(|(_, way)| [Spec::empty, Spec::mixed].map(|spec| (way, spec)));
    let rates = interleaved(cases.as_flattened(), |(way, spec)| {
        fill(db, BACKLOG, *spec, None)?;
        let seconds = way(db)?;
        ensure!(!db.has_rows("delayed_jobs")?, "jobs are left");
        Ok(BACKLOG as f64 / seconds)
    })?;
    for ((title, _), [empty, mix]) in ways.iter().zip(rates.as_chunks().0) {
        let share = mix / empty * 100.0;
        println!("  {title}: empty jobs {empty:.0}/s, the mix {mix:.0}/s, {share:.0}%");
    }
    Ok(())
}

fn by_worker(db: &Db) -> Result<f64> {
    let app = jobs::app(Work { sleep: None, report: Arc::new(|_| {}) }, false);
    timed(|| {
        let done = Worker::new(&db.jobs, app).work_off()?.succeeded;
        ensure!(done == BACKLOG as u64, "{done} jobs ran");
        Ok(())
    })
}

pub fn distant(db: &Db) -> Result<()> {
    const JOBS: usize = 50_000;
    let client = distant_client(db)?;
    let rates = interleaved(&[false, true], |&is_async| {
        fill(db, JOBS as i64, Spec::mixed, None)?;
        let done = Arc::new(AtomicUsize::new(0));
        let count = Arc::clone(&done);
        let report = Arc::new(move |_| _ = count.fetch_add(1, Relaxed));
        let app = jobs::app(Work { sleep: Some(Duration::from_millis(20)), report }, is_async);
        let worker = Worker::new(&client, app);
        let _worker = if is_async { worker.tasks(200) } else { worker.threads(200) }.start()?;
        let seconds = timed(|| {
            while done.load(Relaxed) < JOBS {
                sleep_millis(5);
            }
            Ok(())
        })?;
        Ok(JOBS as f64 / seconds)
    })?;
    for (title, rate) in ["blocking", "async"].iter().zip(rates) {
        println!(
            "  20 ms jobs, 200 at once, {title}: {rate:.0}/s, {:.0}% of the ceiling",
            rate / 100.0
        );
    }
    Ok(())
}

pub fn latency(db: &Db) -> Result<()> {
    let (client, (started, starts)) = (distant_client(db)?, mpsc::channel());
    let app =
        jobs::app(Work { sleep: None, report: Arc::new(move |n| _ = started.send(n)) }, false);
    let _worker = Worker::new(&client, app).start()?;
    let mut waits = [Vec::new(), Vec::new()];
    for round in 0..6 {
        db.execute("DELETE FROM delayed_jobs")?;
        fill(db, round % 2 * 20_000, Spec::mixed, Some(Duration::from_secs(86_400)))?;
        for n in 0..100 {
            sleep_millis(rand::random_range(15..25));
            waits[round as usize % 2].push(timed(|| {
                jobs::enqueue(&client, vec![Spec::mixed(n)], None)?;
                Ok(starts.recv()?)
            })?);
        }
    }
    for (title, waits) in ["in an empty table", "beside 20,000 future jobs"].iter().zip(waits) {
        let [p50, p99] = [50, 99].map(|share| percentile(waits.clone(), share) * 1e3);
        println!("  enqueue to start {title}: p50 {p50:.1} ms, p99 {p99:.1} ms");
    }
    Ok(())
}
