//! The drain rate of jobs that have thousands of tenants or limit keys, beside that of plain ones.

use anyhow::{Result, ensure};
use delayed_job::{App, Context, Job, JobResult, Limit, Worker};
use serde::{Deserialize, Serialize};

use crate::database::Db;
use crate::{bare, interleaved, timed};

const JOBS: i64 = 100_000;
const KEYS: i64 = 10_000;

#[derive(Serialize, Deserialize)]
struct Keyed {
    key: i64,
    text: String,
}

impl Job for Keyed {
    const NAME: &'static str = "Keyed";

    fn perform(&self, _: &Context) -> JobResult {
        Ok(())
    }

    fn limit_key(&self) -> Option<String> {
        Some(self.key.to_string())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Keys {
    Unused,
    Tenants,
    Limited,
}

type Drain = fn(&Db, Keys) -> Result<f64>;

/// A title, the bytes of text in each job, and what drains them.
const WAYS: [(&str, usize, Drain); 3] = [
    ("500 bytes", 500, by_worker),
    ("empty jobs", 0, by_worker),
    ("empty jobs, by the bare SQL", 0, by_bare_sql),
];

pub fn run(db: &Db) -> Result<()> {
    let cases =
        WAYS.map(|way| [Keys::Unused, Keys::Tenants, Keys::Limited].map(|keys| (way, keys)));
    let rates = interleaved(cases.as_flattened(), |&((_, bytes, drain), keys)| {
        fill(db, bytes, keys)?;
        let seconds = drain(db, keys)?;
        ensure!(!db.has_rows("delayed_jobs")?, "jobs are left");
        Ok(JOBS as f64 / seconds)
    })?;
    for ((title, ..), [plain, tenants, limited]) in WAYS.iter().zip(rates.as_chunks().0) {
        let [tenants, limited] = [tenants, limited].map(|rate| rate / plain * 100.0);
        println!("  {title}: plain {plain:.0}/s, tenants {tenants:.0}%, limit keys {limited:.0}%");
    }
    Ok(())
}

fn fill(db: &Db, bytes: usize, keys: Keys) -> Result<()> {
    for first in (0..JOBS).step_by(5_000) {
        let keyed = |n: i64| Keyed { key: n % KEYS, text: "x".repeat(bytes) };
        let jobs = Vec::from_iter((first..first + 5_000).map(keyed));
        let bulk = jobs.iter().fold(db.jobs.bulk(), |bulk, job| match keys {
            Keys::Tenants => bulk.job(db.jobs.job(job).tenant(job.key.to_string())),
            _ => bulk.job(db.jobs.job(job)),
        });
        bulk.enqueue()?;
    }
    db.settle("delayed_jobs")
}

fn by_worker(db: &Db, keys: Keys) -> Result<f64> {
    let app = match keys {
        Keys::Limited => App::new().job::<Keyed>().limit("Keyed", Limit::concurrency(1).per_key()),
        _ => App::new().job::<Keyed>(),
    };
    timed(|| {
        let done = Worker::new(&db.jobs, app).work_off()?.succeeded;
        ensure!(done == JOBS as u64, "{done} jobs ran");
        Ok(())
    })
}

/// It takes each tenant's jobs together, as a claim does.
fn by_bare_sql(db: &Db, keys: Keys) -> Result<f64> {
    match keys {
        Keys::Tenants => bare::drain(db, &format!("id % {KEYS}, id"), None),
        _ => bare::drain(db, "id", (keys == Keys::Limited).then_some(KEYS)),
    }
}
