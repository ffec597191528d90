//! The mix's types as jobs of this queue, both blocking and async.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use delayed_job::{App, Client, Context, Job, JobResult, Result, job};
use serde::{Deserialize, Serialize};

use super::mix::{NAMES, Payload, Spec};
use crate::for_each_kind;

/// What each job does: it sleeps, and then reports its number.
#[derive(Clone)]
pub struct Work {
    pub sleep: Option<Duration>,
    pub report: Arc<dyn Fn(i64) + Send + Sync>,
}

#[derive(Serialize, Deserialize)]
struct Blocking<const KIND: usize>(Payload);

impl<const KIND: usize> Job for Blocking<KIND> {
    const NAME: &'static str = NAMES[KIND];

    fn perform(&self, ctx: &Context) -> JobResult {
        let work = ctx.state::<Work>()?;
        if let Some(time) = work.sleep {
            thread::sleep(time);
        }
        (work.report)(self.0.n);
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
struct Async<const KIND: usize>(Payload);

#[job]
impl<const KIND: usize> Job for Async<KIND> {
    const NAME: &'static str = NAMES[KIND];

    async fn perform(&self, ctx: &Context<'_>) -> JobResult {
        let work = ctx.state::<Work>()?;
        if let Some(time) = work.sleep {
            tokio::time::sleep(time).await;
        }
        (work.report)(self.0.n);
        Ok(())
    }
}

pub fn app(work: Work, is_async: bool) -> App {
    let mut app = App::new().state(work);
    for_each_kind!(KIND => app = if is_async { app.job::<Async<KIND>>() } else { app.job::<Blocking<KIND>>() });
    app
}

/// In one call, and due after `delay`.
pub fn enqueue(client: &Client, specs: Vec<Spec>, delay: Option<Duration>) -> Result<()> {
    /// A job of any of the types.
    trait Typed {
        fn on<'a>(&'a self, client: &'a Client) -> delayed_job::NewJob<'a>;
    }
    impl<J: Job> Typed for J {
        fn on<'a>(&'a self, client: &'a Client) -> delayed_job::NewJob<'a> {
            client.job(self)
        }
    }
    let typed = |Spec { kind, queue, priority, payload }| -> (Box<dyn Typed>, _, _) {
        for_each_kind!(KIND => if kind == KIND { return (Box::new(Blocking::<KIND>(payload)), queue, priority) });
        unreachable!("the mix has no type {kind}")
    };
    let jobs = Vec::from_iter(specs.into_iter().map(typed));
    let bulk = jobs.iter().fold(client.bulk(), |bulk, (job, queue, priority)| {
        bulk.job(job.on(client).queue(*queue).priority((*priority).into()))
    });
    bulk.run_in(delay.unwrap_or_default()).enqueue().map(drop)
}
