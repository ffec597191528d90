//! The drain rate of jobs that use a limit, a unique key or a batch, beside that of plain ones.

use anyhow::{Result, ensure};
use delayed_job::{App, Context, Job, JobResult, Limit, Unique, Worker};
use serde::{Deserialize, Serialize};

use crate::database::Db;
use crate::{interleaved, timed};

const JOBS: u32 = 100_000;

#[derive(Serialize, Deserialize)]
struct Keyed(u32);

impl Job for Keyed {
    const NAME: &'static str = "Keyed";

    fn perform(&self, _: &Context) -> JobResult {
        Ok(())
    }

    fn limit_key(&self) -> Option<String> {
        Some(self.0.to_string())
    }
}

/// A title, the number of keys, and the concurrency of each.
const CASES: [(&str, u32, Option<u32>); 4] = [
    ("plain", JOBS, None),
    ("1 key, 100 at a time", 1, Some(100)),
    ("unique", JOBS, None),
    ("batch", JOBS, None),
];

pub fn run(db: &Db) -> Result<()> {
    let rates = interleaved(&CASES, |&(title, keys, concurrency)| {
        let jobs: Vec<Keyed> = (0..JOBS).map(|n| Keyed(n % keys)).collect();
        let bulk = db.jobs.bulk().jobs(&jobs);
        match title {
            "unique" => bulk.unique(Unique::payload()).enqueue().map(drop),
            "batch" => bulk.batch().on_success(db.jobs.job(&Keyed(0))).enqueue().map(drop),
            _ => bulk.enqueue().map(drop),
        }?;
        db.settle("delayed_jobs")?;
        let limit = concurrency.map(|jobs| Limit::concurrency(jobs).per_key());
        let app = limit
            .into_iter()
            .fold(App::new().job::<Keyed>(), |app, limit| app.limit("Keyed", limit));
        let seconds = timed(|| {
            let done = Worker::new(&db.jobs, app).work_off()?.succeeded;
            ensure!(done == u64::from(JOBS) + u64::from(title == "batch"), "{done} jobs ran");
            Ok(())
        })?;
        Ok(f64::from(JOBS) / seconds)
    })?;
    for ((title, ..), rate) in CASES.iter().zip(&rates) {
        println!("  {title}: {rate:.0}/s, {:.0}%", rate / rates[0] * 100.0);
    }
    Ok(())
}
