//! A job that waits for a slow outside process, and holds no thread meanwhile:
//! `cargo run --example snooze`.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use delayed_job::{App, Client, Context, JobError, JobResult, Status, Worker, job};

#[job(keep_outcome = "1h", max_attempts = 1)]
fn transcode(ctx: &Context, video: &str) -> JobResult<String> {
    let service = ctx.state::<Service>()?;
    // The checkpoint keeps a later run from ordering the work again.
    let ticket = match ctx.checkpoint()? {
        Some(ticket) => ticket,
        None => {
            let ticket = service.order(video);
            ctx.save_checkpoint(&ticket)?;
            ticket
        }
    };
    service.result(ticket).ok_or_else(|| {
        println!("ticket {ticket} is not ready, so job {} snoozes", ctx.id());
        JobError::snooze(Duration::from_millis(300))
    })
}

/// Stands in for a service that takes a second.
#[derive(Default)]
struct Service {
    orders: Mutex<HashMap<usize, (String, Instant)>>,
}

impl Service {
    fn order(&self, video: &str) -> usize {
        let mut orders = self.orders.lock().expect("no panic");
        let ticket = orders.len() + 1;
        orders.insert(ticket, (video.to_owned(), Instant::now()));
        ticket
    }

    fn result(&self, ticket: usize) -> Option<String> {
        let (video, ordered) = self.orders.lock().expect("no panic").get(&ticket)?.clone();
        (ordered.elapsed().as_secs() >= 1).then(|| format!("{video}-{ticket}.webm"))
    }
}

fn main() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let jobs = Client::connect(&folder.path().join("app.sqlite3").to_string_lossy())?;
    jobs.install()?;
    let _worker =
        Worker::new(&jobs, App::new().job::<transcode>().state(Service::default())).start()?;

    let id = jobs.enqueue(&transcode::later("holiday"))?;
    let Status::Ended(outcome) = jobs.wait(id, Duration::from_secs(90))? else {
        anyhow::bail!("it failed: {:?}", jobs.find(id)?)
    };
    let file = outcome.output::<String>()?;
    println!("job {id} {} with {file:?}, and spent {} attempts", outcome.ending, outcome.attempts);
    assert_eq!((file.as_deref(), outcome.attempts), (Some("holiday-1.webm"), 0));
    Ok(())
}
