//! Mails a newsletter through a queue in `newsletter.sqlite3`: `cargo run --example newsletter`.
//!
//! One mail goes out at once, one after a retry, and one fails for good and stays in the table.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use chrono::{DateTime, Utc};
use delayed_job::{App, Client, Context, Job, JobError, JobResult, Worker};
use diesel::prelude::*;
use diesel::sql_types::{BigInt, Text};
use serde::{Deserialize, Serialize};

const DATABASE: &str = "newsletter.sqlite3";
const FAILED_JOBS: &str =
    "SELECT id, attempts, last_error FROM delayed_jobs WHERE failed_at IS NOT NULL";

#[derive(Serialize, Deserialize)]
struct Newsletter {
    text: String,
    to: String,
}

impl Job for Newsletter {
    const NAME: &'static str = "Newsletter";

    fn perform(&self, ctx: &Context) -> JobResult {
        ctx.state::<Mailer>()?.send(&self.to, &self.text)
    }

    // The defaults are 25 attempts, with waits of 6, 21, 86... seconds between them.
    fn max_attempts(&self) -> Option<u32> {
        Some(2)
    }

    fn reschedule_at(&self, now: DateTime<Utc>, _attempts: u32) -> Option<DateTime<Utc>> {
        Some(now + Duration::from_secs(1))
    }

    fn error(&self, ctx: &Context, error: &JobError) -> JobResult {
        println!("  job {} failed on attempt {}: {error}", ctx.id(), ctx.attempts() + 1);
        Ok(())
    }
}

/// Stands in for a mail server that is busy once, and does not know one address.
#[derive(Default)]
struct Mailer {
    was_busy: AtomicBool,
}

impl Mailer {
    fn send(&self, to: &str, text: &str) -> JobResult {
        if to.starts_with("nobody@") {
            return Err(format!("550 no mailbox for {to}").into());
        }
        if to.starts_with("busy@") && !self.was_busy.swap(true, Ordering::Relaxed) {
            return Err("451 try again later".into());
        }
        println!("  sent {text:?} to {to}");
        Ok(())
    }
}

#[derive(QueryableByName)]
struct FailedJob {
    #[diesel(sql_type = BigInt)]
    id: i64,
    #[diesel(sql_type = BigInt)]
    attempts: i64,
    #[diesel(sql_type = Text)]
    last_error: String,
}

fn main() -> anyhow::Result<()> {
    let jobs = Client::connect(DATABASE)?;
    jobs.install()?;
    jobs.clear()?;

    let mails = ["reader@example.com", "busy@example.com", "nobody@example.com"]
        .map(|to| Newsletter { text: "Our spring issue".into(), to: to.into() });
    println!("Enqueued jobs {:?} in {DATABASE}. A worker runs them:", jobs.enqueue_all(&mails)?);

    let app = App::new().job::<Newsletter>().state(Mailer::default());
    let worker = Worker::new(&jobs, app).start()?;
    while jobs.list(delayed_job::Filter::all())?.iter().any(|job| job.failed_at.is_none()) {
        std::thread::sleep(Duration::from_millis(100));
    }
    let summary = worker.stop()?;

    println!("\nA job that fails for good stays in the table:\n  {FAILED_JOBS};");
    let failed: Vec<FailedJob> =
        diesel::sql_query(FAILED_JOBS).load(&mut SqliteConnection::establish(DATABASE)?)?;
    for FailedJob { id, attempts, last_error } in &failed {
        println!("  {id} | {attempts} | {}", last_error.lines().next().unwrap_or_default());
    }
    assert_eq!((summary.succeeded, summary.failed, failed.len()), (2, 3, 1));
    Ok(())
}
