//! `enqueue`.

use std::io::Write;

use super::args::{Database, Enqueue};
use super::failure::{Failure, Outcome};
use super::payload;
use super::work::with_stock_jobs;
use crate::client::EncodedJob;
use crate::{App, When};

pub(super) fn run(database: &Database, app: App, args: Enqueue, out: &mut dyn Write) -> Outcome {
    let app = with_stock_jobs(app, true);
    let encode = |payload: &serde_yaml::Value| EncodedJob::new(&app, &args.name, payload);
    // All input is checked before the database is opened, so that a mistake leaves nothing behind.
    args.run_in.map(|wait| When::In(wait).check()).transpose()?;
    let jobs = match &args.from {
        Some(file) => payload::read_lines(file, encode)?,
        None => {
            let job = payload::parse(args.payload.as_deref().unwrap_or_default())
                .and_then(|p| encode(&p));
            vec![job.map_err(|why| {
                Failure::WrongCall(format!("cannot enqueue {}: {why}", args.name))
            })?]
        }
    };

    let client = database.open_or_create()?.app(app);
    let mut bulk =
        jobs.into_iter().fold(client.bulk(), |bulk, job| bulk.job(client.encoded_job(job)));
    bulk = args.queue.into_iter().fold(bulk, |bulk, queue| bulk.queue(queue));
    bulk = args.priority.into_iter().fold(bulk, |bulk, priority| bulk.priority(priority));
    bulk = args.run_in.into_iter().fold(bulk, |bulk, wait| bulk.run_in(wait));
    bulk = args.run_at.into_iter().fold(bulk, |bulk, time| bulk.run_at(time));
    Ok(bulk.enqueue()?.iter().try_for_each(|id| writeln!(out, "{id}"))?)
}
