//! The drain rate beside rows that are not for this worker, as a share of the clean rate.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use anyhow::Result;
use delayed_job::{App, Client, Context, Job, JobResult, Worker};
use serde::{Deserialize, Serialize};

use crate::database::{Db, MILLION};
use crate::{interleaved, sleep_millis, timed};

const JOBS: usize = 200_000;

/// A million rows each, all of a better priority: `name, queue, run_at, failed_at`.
const FUTURE: &str = "'Counted', NULL, '2999-01-01 00:00:00.000000', NULL";
const FAILED: &str = "'Counted', NULL, '2001-01-01 00:00:00.000000', '2001-01-01 00:00:00.000000'";
const OTHER_QUEUE: &str = "'Counted', 'other', '2001-01-01 00:00:00.000000', NULL";
const UNKNOWN: &str = "'Another', NULL, '2001-01-01 00:00:00.000000', NULL";

/// The table's prefix, its crowds, and whether a snapshot is open.
const CASES: [(&str, &[&str], bool); 7] = [
    ("clean", &[], false),
    ("future", &[FUTURE], false),
    ("failed", &[FAILED], false),
    ("other_queue", &[OTHER_QUEUE], false),
    ("unknown_name", &[UNKNOWN], false),
    ("snapshot", &[], true),
    ("all", &[FUTURE, FAILED, OTHER_QUEUE, UNKNOWN], true),
];

static DONE: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Counted;

impl Job for Counted {
    const NAME: &'static str = "Counted";

    fn perform(&self, _: &Context) -> JobResult {
        DONE.fetch_add(1, Relaxed);
        Ok(())
    }
}

pub fn run(db: &Db) -> Result<()> {
    let client = |case: &str| db.jobs.clone().table_prefix(&format!("{case}_"));
    for (case, crowds, _) in CASES {
        client(case)?.install()?;
        for crowd in crowds {
            db.execute(&format!(
                "INSERT INTO {case}_delayed_jobs (name, queue, run_at, failed_at, priority, handler) \
                 SELECT {crowd}, -1, '--- !Counted' FROM {MILLION}"
            ))?;
        }
        db.settle(&format!("{case}_delayed_jobs"))?;
    }
    let rates = interleaved(&CASES, |&(case, _, has_snapshot)| {
        let jobs = client(case)?;
        (0..JOBS / 5_000).try_for_each(|_| jobs.enqueue_all(&[Counted; 5_000]).map(drop))?;
        db.settle(&format!("{case}_delayed_jobs"))?;
        let mut reader = db.connection()?;
        if has_snapshot {
            let level = if db.kind == "postgres" { " ISOLATION LEVEL REPEATABLE READ" } else { "" };
            reader.batch_execute(&format!("BEGIN{level}; SELECT COUNT(*) FROM thousand"))?;
        }
        Ok(JOBS as f64 / timed(|| drain(&jobs))?)
    })?;
    for ((case, ..), rate) in CASES.iter().zip(&rates) {
        println!("  {case}: {rate:.0}/s, {:.0}%", rate / rates[0] * 100.0);
    }
    Ok(())
}

fn drain(jobs: &Client) -> Result<()> {
    DONE.store(0, Relaxed);
    let worker = Worker::new(jobs, App::new().job::<Counted>()).queues(["default"]).start()?;
    while DONE.load(Relaxed) < JOBS {
        sleep_millis(5);
    }
    Ok(worker.stop().map(drop)?)
}
