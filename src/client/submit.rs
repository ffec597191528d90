//! From jobs to rows: encoding, the middleware, the hooks, and the insert.

use std::collections::BTreeMap;
use std::thread;

use chrono::{DateTime, Utc};

use super::Client;
use super::routing::Options;
use super::source::{Draft, Source, refusal};
use crate::handler::{Proof, store_value};
use crate::job::{Enqueue, Enqueuing, Run, guarded, invoke};
use crate::store::{Claimed, Link, MAX_METADATA_BYTES, NewRow, Session};
use crate::{Context, Error, Result, When};

/// From this many, jobs are encoded on two threads, and read back while the database inserts them.
const MANY_JOBS: usize = 500;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Enqueue,
    Perform,
}

/// What a row came from.
struct Origin<'a> {
    source: Source<'a>,
    proof: Proof,
    due: DateTime<Utc>,
}

pub(super) fn submit(
    client: &Client,
    jobs: Vec<(Source<'_>, Options)>,
    mode: Mode,
    mut lent: Option<&mut dyn Link>,
) -> Result<Vec<i64>> {
    let (mut rows, mut origins) = (Vec::with_capacity(jobs.len()), Vec::with_capacity(jobs.len()));
    let mut encoded = encode_many(&jobs);
    for (mut source, options) in jobs {
        let run_at = options.run_at.unwrap_or(When::NOW);
        let due = run_at.check()?;
        let (queue, priority) = client.defaults.route(options, source.job())?;
        let Draft { name, handler, proof } =
            encoded.next().flatten().unwrap_or_else(|| source.take_draft())?;
        let row = NewRow { name, handler, queue, metadata: None, priority, run_at };
        rows.push(Enqueuing { row, metadata: BTreeMap::new() });
        origins.push(Origin { source, proof, due });
    }
    let mut store = |jobs: &mut [Enqueuing]| {
        let rows = jobs.iter_mut().map(take_row).collect::<Result<Vec<_>>>()?;
        Submission { client, rows, origins: &origins, mode }.store(lent.take())
    };
    let layers = if mode == Mode::Enqueue && !rows.is_empty() { client.app.layers() } else { &[] };
    Enqueue { jobs: &mut rows, layers, store: &mut store }.proceed()
}

/// Encodes many jobs on two threads. It gives nothing for a few.
fn encode_many(
    jobs: &[(Source<'_>, Options)],
) -> impl Iterator<Item = Option<Result<Draft>>> + use<> {
    let encode =
        |half: &[(Source<'_>, Options)]| Vec::from_iter(half.iter().map(|(job, _)| job.encode()));
    let (first, second) = jobs.split_at(jobs.len() / 2);
    let halves =
        (jobs.len() >= MANY_JOBS).then(|| side_by_side(|| encode(first), || encode(second)));
    halves.into_iter().flat_map(|(first, second)| first.into_iter().chain(second))
}

fn take_row(job: &mut Enqueuing) -> Result<NewRow> {
    let metadata = (!job.metadata.is_empty()).then(|| store_value("Metadata", &job.metadata));
    let metadata = metadata.transpose()?;
    if metadata.as_ref().is_some_and(|text| text.len() > MAX_METADATA_BYTES) {
        return Err(refusal(job.name(), "its metadata is larger than the limit of 4 KiB"));
    }
    let row = &mut job.row;
    let (name, handler) = (std::mem::take(&mut row.name), std::mem::take(&mut row.handler));
    Ok(NewRow { name, handler, queue: row.queue.take(), metadata, ..*row })
}

struct Submission<'a> {
    client: &'a Client,
    rows: Vec<NewRow>,
    origins: &'a [Origin<'a>],
    mode: Mode,
}

impl Submission<'_> {
    fn store(&self, mut lent: Option<&mut dyn Link>) -> Result<Vec<i64>> {
        let Self { client, rows, .. } = self;
        let proves_meanwhile = rows.len() >= MANY_JOBS && !self.is_inline();
        if !proves_meanwhile {
            self.prove()?;
        }
        for (row, origin) in rows.iter().zip(self.origins) {
            self.announce(row, origin, lent.as_mut().map(|link| &mut **link as _))?;
        }
        if rows.is_empty() || self.is_inline() {
            return Ok(vec![0; rows.len()]);
        }
        let insert = |session: &mut Session<'_>| match proves_meanwhile {
            false => session.insert(rows),
            true => session.atomically(|session| {
                let (ids, proved) = side_by_side(|| session.insert(rows), || self.prove());
                proved.and(ids)
            }),
        };
        match lent {
            Some(link) => insert(&mut client.store.session(link).lent()),
            None => client.store.run(insert),
        }
    }

    fn is_inline(&self) -> bool {
        self.mode == Mode::Perform || !self.client.delay_jobs
    }

    fn prove(&self) -> Result<()> {
        self.rows.iter().zip(self.origins).try_for_each(|(row, origin)| {
            origin.proof.check(&row.handler).map_err(|why| refusal(&row.name, why))
        })
    }

    /// Runs the `enqueue` hook, and then the job itself if it is not to be stored.
    fn announce(
        &self,
        row: &NewRow,
        origin: &Origin<'_>,
        lent: Option<&mut dyn Link>,
    ) -> Result<()> {
        let Some(job) = origin.source.job() else {
            let why = "jobs run inline here, and the client's app does not know this one";
            return if self.is_inline() { Err(refusal(&row.name, why)) } else { Ok(()) };
        };
        let facts = Claimed {
            name: row.name.as_str().into(),
            queue: row.queue.as_deref().map(Into::into),
            metadata: row.metadata.clone(),
            priority: row.priority,
            run_at: origin.due,
            ..Claimed::default()
        };
        let run = Run::new(facts, None);
        let ctx = Context::new(self.client, &run, lent.map(|link| link as _));
        if self.mode == Mode::Enqueue {
            guarded(|| job.enqueue(&ctx)).map_err(Error::Job)?;
        }
        if self.is_inline() {
            let decoded = job.decode(&row.handler).map_err(|why| refusal(&row.name, why))?;
            invoke(&*decoded, &ctx).map_err(Error::Job)?;
        }
        Ok(())
    }
}

/// Runs `second` on another thread, if one can be had.
fn side_by_side<A, B: Send>(first: impl FnOnce() -> A, second: impl Fn() -> B + Sync) -> (A, B) {
    thread::scope(|scope| {
        let other = thread::Builder::new().spawn_scoped(scope, &second);
        let join = |other: thread::ScopedJoinHandle<'_, B>| {
            other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        };
        (first(), other.map_or_else(|_| second(), join))
    })
}
