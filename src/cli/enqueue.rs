//! `enqueue`.

use std::io::{self, BufWriter, Seek, Write};
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;
use std::{mem, thread};

use super::args::{Enqueue, Links, Placing};
use super::failure::{CommandResult, Failure};
use super::input::Input;
use super::work::with_stock_jobs;
use crate::db::DieselConnection;
use crate::enqueue::EncodedJob;
use crate::handler::{draft_json, parse_written};
use crate::stock::Exec;
use crate::{App, Bulk, Client, Config, Job, Receipt, Unique, When, text};

/// A file goes to the database in parts of this many jobs, or bytes.
const PART_JOBS: usize = 5_000;
const PART_BYTES: usize = 4 * 1024 * 1024;

pub(super) fn registry(config: &Config, app: App) -> CommandResult<App> {
    let app = with_stock_jobs(config.with_commands(app));
    app.check()?;
    Ok(if app.knows(Exec::NAME) { app } else { app.job::<Exec>() })
}

pub(super) fn encode(app: &App, name: &str, payload: &str) -> CommandResult<EncodedJob> {
    let job = parse_written(payload).and_then(|payload| EncodedJob::new(app, name, &payload));
    job.map_err(|why| Failure::WrongCall(format!("cannot enqueue {name}: {why}")))
}

pub(super) fn run(config: &Config, app: App, args: Enqueue, out: &mut dyn Write) -> CommandResult {
    let app = registry(config, app)?;
    args.placing.run_in.map(|wait| When::In(wait).check()).transpose()?;
    if args.placing.expires_before_it_is_due()? {
        eprintln!("warning: it expires before it is due, so it will not run");
    }
    // Any other name may well be that of a job which only the workers know.
    if !app.knows(&args.name)
        && let Some(near) = text::nearest(&args.name, app.names())
    {
        let name = text::excerpt(&args.name);
        eprintln!("warning: this program knows no job {name}, but it knows {near}");
    }
    if let Some(file) = &args.from {
        return stream(config, &app, &args, Input::open(file)?, out);
    }
    let payload = args.payload.as_deref().unwrap_or_default();
    if payload == "-" || Path::new(payload.trim_start_matches('@')).is_file() {
        eprintln!(
            "warning: the payload is taken as YAML: to read a file or standard input, use --from"
        );
    }
    let job = encode(&app, &args.name, payload)?;
    let client = config.open_or_create()?.app(app);
    for Receipt { id, is_duplicate, .. } in args.submit(&client, vec![job], None)? {
        if is_duplicate && args.debounce {
            eprintln!("Job {id} has that key, so it was given this payload and time");
        } else if is_duplicate {
            eprintln!("Job {id} has that key, so nothing was added");
        }
        writeln!(out, "{id}")?;
    }
    Ok(())
}

/// One transaction, in parts, each of which is read while the one before it is written.
fn stream(
    config: &Config,
    app: &App,
    args: &Enqueue,
    input: Input,
    out: &mut dyn Write,
) -> CommandResult {
    let unwritable = |error: io::Error| {
        Failure::Other(format!("cannot keep the ids in a temporary file: {error}"))
    };
    // They are printed only after the commit.
    let (mut ids, mut duplicates) =
        (BufWriter::new(tempfile::spooled_tempfile(PART_BYTES / 16)), 0);
    thread::scope(|scope| {
        let (sender, parts) = mpsc::sync_channel(0);
        scope.spawn(move || {
            let (mut part, mut bytes) = (Vec::new(), 0);
            let read = input.read(|payload| {
                let job = EncodedJob::drafted(app, &args.name, draft_json(&args.name, payload)?)?;
                bytes += job.bytes();
                part.push(job);
                let is_full = part.len() == PART_JOBS || bytes >= PART_BYTES;
                bytes = if is_full { 0 } else { bytes };
                Ok(!is_full || sender.send(Ok((mem::take(&mut part), false))).is_ok())
            });
            let _ = sender.send(read.map(|()| (part, true)));
        });
        let next = || {
            parts
                .recv()
                .unwrap_or_else(|_| Err(Failure::Other("reading the file ended in a panic".into())))
        };
        // So a mistake in a small file leaves nothing behind, not even a new SQLite file.
        let mut part = next()?;
        let client = config.open_or_create()?.app(app.clone());
        client.database().run(|_| Ok(()))?;
        let mut pooled = client.database().check_out()?;
        client.database().session(pooled.diesel_mut()).atomically(|db| {
            loop {
                for job in args.submit(&client, mem::take(&mut part.0), Some(db.connection()))? {
                    duplicates += u64::from(job.is_duplicate);
                    writeln!(ids, "{}", job.id).map_err(unwritable)?;
                }
                if part.1 {
                    return ids.flush().map_err(unwritable);
                }
                part = next()?;
            }
        })
    })?;
    if duplicates > 0 {
        eprintln!(
            "{} had the key of a job that is there, whose id is printed instead",
            text::count(duplicates, "payload")
        );
    }
    ids.rewind()?;
    Ok(io::copy(ids.get_mut(), out).map(drop)?)
}

impl Enqueue {
    fn submit(
        &self,
        client: &Client,
        jobs: Vec<EncodedJob>,
        lent: Option<&mut dyn DieselConnection>,
    ) -> CommandResult<Vec<Receipt>> {
        let by_payload = self.unique_payload.then_some(Unique::payload());
        let unique = self.unique.clone().map(Unique::key).or(by_payload);
        let unique = unique.map(|unique| match (self.debounce, self.until_started) {
            (true, _) => self.max_wait.into_iter().fold(unique.debounce(), Unique::max_wait),
            (false, true) => unique.until_started(),
            (false, false) => unique,
        });
        let unique =
            unique.map(|unique| self.unique_for.into_iter().fold(unique, Unique::held_for));
        let bulk = unique.into_iter().fold(self.placing.bulk(client, jobs), Bulk::unique);
        let bulk = self.links.apply(bulk);
        Ok(self.batch.into_iter().fold(bulk, Bulk::in_batch).receipts().enqueue_through(lent)?)
    }
}

impl Links {
    fn apply<'a>(&self, bulk: Bulk<'a>) -> Bulk<'a> {
        let bulk = self.sequence.iter().fold(bulk, Bulk::sequence);
        let bulk = if self.continue_on_failure { bulk.continue_on_failure() } else { bulk };
        let bulk = if self.missing_means_succeeded { bulk.missing_means_succeeded() } else { bulk };
        bulk.after(&self.after).before(self.before.iter().copied())
    }
}

impl Placing {
    fn expires_before_it_is_due(&self) -> CommandResult<bool> {
        let when =
            |wait: Option<Duration>, time: Option<_>| wait.map(When::In).or(time.map(When::At));
        let Some(expiry) = when(self.expiry.expires_in, self.expiry.expires_at) else {
            return Ok(false);
        };
        let (due, now) = (when(self.run_in, self.run_at).unwrap_or(When::NOW), chrono::Utc::now());
        Ok(expiry.check_expiry()?.given(now) <= due.given(now).max(now))
    }

    pub(super) fn bulk<'a>(&self, client: &'a Client, jobs: Vec<EncodedJob>) -> Bulk<'a> {
        let bulk =
            jobs.into_iter().fold(client.bulk(), |bulk, job| bulk.job(client.encoded_job(job)));
        let bulk = self.queue.iter().fold(bulk, Bulk::queue);
        let bulk = self.tenant.iter().fold(bulk, Bulk::tenant);
        let bulk = self.expiry.expires_in.into_iter().fold(bulk, Bulk::expires_in);
        let bulk = self.expiry.expires_at.into_iter().fold(bulk, Bulk::expires_at);
        let bulk = self.priority.into_iter().fold(bulk, Bulk::priority);
        self.run_at.into_iter().fold(self.run_in.into_iter().fold(bulk, Bulk::run_in), Bulk::run_at)
    }
}
