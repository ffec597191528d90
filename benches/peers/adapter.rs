//! This queue's adapter for the comparison. It sets nothing.

#[path = "rust/src/protocol.rs"]
mod protocol;

use delayed_job::{App, Client, Context, Job, JobResult, Worker};
use protocol::{Add, URL};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Noop {
    n: i64,
}

impl Job for Noop {
    const NAME: &'static str = "Noop";

    fn perform(&self, _: &Context) -> JobResult {
        protocol::handle(self.n);
        Ok(())
    }
}

fn main() -> delayed_job::Result<()> {
    let jobs = Client::connect(&URL)?;
    jobs.install()?;
    if protocol::is_worker() {
        protocol::wait_for_start();
        return Worker::new(&jobs, App::new().job::<Noop>()).start()?.wait().map(drop);
    }
    protocol::additions().try_for_each(|addition| match addition {
        Add::One(n) => jobs.enqueue(&Noop { n }).map(drop),
        Add::Bulk(all) => jobs.enqueue_all(&all.map(|n| Noop { n }).collect::<Vec<_>>()).map(drop),
    })
}
