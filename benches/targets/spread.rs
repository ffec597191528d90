//! Jobs that are spread over many queues or tenants, and jobs beside many that wait.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::{Result, ensure};
use delayed_job::stock::Noop;
use delayed_job::{App, Client, Limit, NewJob, Worker};

use crate::database::{Db, MILLION};
use crate::jobs::{self, Work};
use crate::mix::{NAMES, Spec};
use crate::{interleaved, show_waits, sleep_millis, timed};

const JOBS: usize = 100_000;

/// The drain rates of jobs that `place` puts in each of these numbers of places.
fn drain_spread(
    db: &Db,
    what: &str,
    counts: &[usize],
    place: fn(NewJob, String) -> NewJob,
) -> Result<()> {
    let rates = interleaved(counts, |&count| {
        for part in 0..JOBS / 5_000 {
            let job = |n: usize| match count {
                0 => db.jobs.job(&Noop),
                _ => place(db.jobs.job(&Noop), format!("p{}", (part * 5_000 + n) % count)),
            };
            (0..5_000).map(job).fold(db.jobs.bulk(), |bulk, job| bulk.job(job)).enqueue()?;
        }
        db.settle("delayed_jobs")?;
        let seconds = timed(|| {
            let done = Worker::new(&db.jobs, App::new().job::<Noop>()).work_off()?.succeeded;
            ensure!(done == JOBS as u64, "{done} jobs ran");
            Ok(())
        })?;
        Ok(JOBS as f64 / seconds)
    })?;
    for (count, rate) in counts.iter().zip(&rates) {
        println!("  {count} {what}: {rate:.0}/s, {:.0}%", rate / rates[0] * 100.0);
    }
    Ok(())
}

pub fn queues(db: &Db) -> Result<()> {
    drain_spread(db, "queues", &[1, 2_000, 20_000], |job, name| job.queue(name))
}

pub fn tenants(db: &Db) -> Result<()> {
    drain_spread(db, "tenants", &[0, 10], |job, name| job.tenant(name))?;
    for _ in 0..200 {
        db.jobs.bulk().jobs(&[Noop; 5_000]).tenant("flood").enqueue()?;
    }
    let (started, starts) = mpsc::channel();
    let app =
        jobs::app(Work { sleep: None, report: Arc::new(move |n| _ = started.send(n)) }, false);
    let _worker = Worker::new(&db.jobs, app.job::<Noop>()).start()?;
    let wait = |n| {
        sleep_millis(rand::random_range(20..70));
        timed(|| {
            db.jobs.named(NAMES[0], &Spec::empty(n).payload)?.tenant(format!("t{n}")).enqueue()?;
            Ok(starts.recv()?)
        })
    };
    show_waits(
        "one tenant's job behind another's million",
        (0..30).map(wait).collect::<Result<_>>()?,
    );
    Ok(())
}

/// The million are older, and their rate is used up. `fresh` ones have not been seen by a worker.
pub fn waiting(db: &Db) -> Result<()> {
    let done = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&done);
    let app = jobs::app(
        Work { sleep: None, report: Arc::new(move |_| _ = count.fetch_add(1, Relaxed)) },
        false,
    );
    let app = app.job::<Noop>().limit("Noop", Limit::rate(1, Duration::from_secs(86_400)));
    let cases = ["none", "fresh", "parked"];
    let client =
        |case: &str| -> Result<Client> { Ok(db.jobs.clone().table_prefix(&format!("{case}_"))?) };
    for case in cases {
        client(case)?.install()?;
        if case != "none" {
            db.execute(&format!(
                "INSERT INTO {case}_delayed_jobs (name, run_at, handler) \
                 SELECT 'Noop', '2001-01-01 00:00:00.000000', '--- !Noop' FROM {MILLION}"
            ))?;
        }
    }
    let seconds = timed(|| {
        let _worker = Worker::new(&client("parked")?, app.clone()).start()?;
        while db.has_rows("parked_delayed_jobs WHERE failed_at IS NULL AND waits_in = 0")? {
            sleep_millis(1_000);
        }
        Ok(())
    })?;
    println!("  an idle worker parks the million in {seconds:.0} s");
    let rates = interleaved(&cases, |case| {
        let (client, jobs) = (client(case)?, 2 * JOBS);
        (0..jobs / 5_000).try_for_each(|_| {
            jobs::enqueue(&client, (0..5_000).map(Spec::empty).collect(), None)
        })?;
        db.settle(&format!("{case}_delayed_jobs"))?;
        done.store(0, Relaxed);
        let seconds = timed(|| {
            let _worker = Worker::new(&client, app.clone()).start()?;
            while done.load(Relaxed) < jobs {
                sleep_millis(5);
            }
            Ok(())
        })?;
        Ok(jobs as f64 / seconds)
    })?;
    for (case, rate) in cases.iter().zip(&rates) {
        println!("  beside {case}: {rate:.0}/s, {:.0}%", rate / rates[0] * 100.0);
    }
    Ok(())
}
