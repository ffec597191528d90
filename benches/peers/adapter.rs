//! This queue's adapter for the comparison. It sets only how many jobs run at once, and only for
//! jobs that take time.

mod jobs;
#[path = "rust/src/mix.rs"]
mod mix;
#[path = "rust/src/protocol.rs"]
mod protocol;

use std::sync::Arc;

use delayed_job::{Client, Worker};
use protocol::{Add, SLEEP, URL, setting};

fn main() -> delayed_job::Result<()> {
    let client = Client::connect(&URL)?;
    client.install()?;
    if protocol::is_worker() {
        let work = jobs::Work { sleep: *SLEEP, report: Arc::new(protocol::handle) };
        let is_async = setting("ASYNC");
        let worker = match Worker::new(&client, jobs::app(work, is_async)) {
            worker if SLEEP.is_none() => worker,
            worker if is_async => worker.tasks(setting("CONCURRENCY")),
            worker => worker.threads(setting("CONCURRENCY")),
        };
        protocol::wait_for_start();
        return worker.start()?.wait().map(drop);
    }
    protocol::additions().try_for_each(|addition| match addition {
        Add::One(job) => jobs::enqueue(&client, vec![job], None),
        Add::Bulk(all) => jobs::enqueue(&client, all, protocol::delay()),
    })
}
