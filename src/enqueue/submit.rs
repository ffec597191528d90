//! From jobs to rows: encoding, the middleware, the hooks, and the insert.

use std::collections::BTreeMap;
use std::{iter, mem, thread};

use chrono::{DateTime, Utc};

use super::source::{Draft, EncodedJob, Source, refusal};
use crate::db::{DieselConnection, Session, block_on};
use crate::handler::{Proof, store_value};
use crate::job::{Enqueue, Enqueuing, Run, catch_panic, invoke};
use crate::model::{ClaimedRow, Deferred, MAX_METADATA_BYTES, NewRow, Trigger, storable_key};
use crate::store::{enqueue, waits};
use crate::{Client, Context, Error, Receipt, Result, Unique, When};

/// From this many, jobs are encoded on two threads, and read back while the database inserts them.
const MANY_JOBS: usize = 500;

/// What one enqueue asks for.
#[derive(Debug, Clone, Default)]
pub(super) struct Options {
    pub queue: Option<String>,
    pub priority: Option<i32>,
    pub run_at: Option<When>,
    pub unique: Option<Unique>,
    pub batch: Option<i64>,
    pub tenant: Option<String>,
}

impl Options {
    pub(super) fn or(self, other: &Self) -> Self {
        Self {
            queue: self.queue.or_else(|| other.queue.clone()),
            priority: self.priority.or(other.priority),
            run_at: self.run_at.or(other.run_at),
            unique: self.unique.or_else(|| other.unique.clone()),
            batch: self.batch.or(other.batch),
            tenant: self.tenant.or_else(|| other.tenant.clone()),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode<'a> {
    Enqueue,
    Perform,
    /// With its description, and a trigger for each job.
    Batch(Option<&'a str>, &'a [Trigger]),
}

#[derive(Debug, Default)]
pub(super) struct Submitted {
    pub jobs: Vec<Receipt>,
    /// The new batch's id.
    pub batch: i64,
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
    mode: Mode<'_>,
    mut lent: Option<&mut dyn DieselConnection>,
) -> Result<Submitted> {
    let (mut rows, mut origins) = (Vec::with_capacity(jobs.len()), Vec::with_capacity(jobs.len()));
    let mut encoded = encode_many(&jobs);
    for (source, options) in jobs {
        let (row, origin) = prepare(client, source, options, encoded.next().flatten())?;
        rows.push(Enqueuing { row, metadata: BTreeMap::new() });
        origins.push(origin);
    }
    let mut submitted = Submitted::default();
    let mut store = |jobs: &mut [Enqueuing]| {
        let rows = jobs.iter_mut().map(take_row).collect::<Result<Vec<_>>>()?;
        submitted = Submission { client, rows, origins: &origins, mode }.store(lent.take())?;
        let ids = submitted.jobs.iter().map(|job| job.id);
        Ok(ids.chain(iter::repeat(0)).take(jobs.len()).collect())
    };
    let layers =
        if mode != Mode::Perform && !rows.is_empty() { client.registry().layers() } else { &[] };
    let ids = Enqueue { jobs: &mut rows, layers, store: &mut store }.proceed()?;
    // Middleware may answer without proceeding.
    if submitted.jobs.is_empty() {
        submitted.jobs = ids.into_iter().map(Receipt::inserted).collect();
    }
    Ok(submitted)
}

fn prepare<'a>(
    client: &Client,
    mut source: Source<'a>,
    options: Options,
    draft: Option<Result<Draft>>,
) -> Result<(NewRow, Origin<'a>)> {
    let (run_at, batch) = (options.run_at.unwrap_or(When::NOW), options.batch);
    let due = run_at.check()?;
    let Draft { name, handler, proof } = draft.unwrap_or_else(|| source.take_draft())?;
    let job = source.job();
    let unique = options.unique.or_else(|| job?.unique()).map(|key| key.stored(&name, &handler));
    let limit_key = job.and_then(|job| job.limit_key()).map(storable_key);
    let tenant =
        options.tenant.or_else(|| job?.tenant()).filter(|key| !key.is_empty()).map(storable_key);
    let queue = options.queue.or_else(|| job?.queue());
    let (queue, priority) = client.route(queue, options.priority.or_else(|| job?.priority()))?;
    let row = NewRow {
        name,
        handler,
        queue,
        metadata: None,
        priority,
        run_at,
        unique,
        limit_key,
        tenant,
        batch,
    };
    #[cfg(feature = "ruby")]
    let row = source.placed(row);
    Ok((row, Origin { source, proof, due }))
}

impl Client {
    /// The job as it would be stored, for a schedule to enqueue later.
    pub(crate) fn defer(
        &self,
        job: EncodedJob,
        queue: Option<String>,
        priority: Option<i32>,
    ) -> Result<Deferred> {
        let options = Options { queue, priority, ..Options::default() };
        let (row, origin) = prepare(self, Source::Encoded(job), options, None)?;
        origin.proof.check(&row.handler).map_err(|why| refusal(&row.name, why))?;
        Ok(row.into())
    }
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
    let row = mem::replace(&mut job.row, NewRow::new(String::new(), String::new()));
    Ok(NewRow { metadata, ..row })
}

struct Submission<'a> {
    client: &'a Client,
    rows: Vec<NewRow>,
    origins: &'a [Origin<'a>],
    mode: Mode<'a>,
}

impl Submission<'_> {
    fn store(&self, mut lent: Option<&mut dyn DieselConnection>) -> Result<Submitted> {
        let Self { client, rows, .. } = self;
        let proves_meanwhile = rows.len() >= MANY_JOBS && !self.is_inline();
        if !proves_meanwhile {
            self.prove()?;
        }
        for (row, origin) in rows.iter().zip(self.origins) {
            self.run_hooks(row, origin, lent.as_mut().map(|conn| &mut **conn as _))?;
        }
        if self.is_inline() || (rows.is_empty() && self.mode == Mode::Enqueue) {
            return Ok(Submitted { jobs: vec![Receipt::inserted(0); rows.len()], batch: 0 });
        }
        let write = |db: &mut Session| match self.mode {
            Mode::Batch(description, triggers) => {
                enqueue::within(db, enqueue::Needs::Isolation, |db| {
                    let (batch, jobs) = block_on(waits::create_batch(
                        &mut db.for_plan(),
                        description,
                        rows,
                        triggers,
                    ))?;
                    Ok(Submitted { jobs, batch })
                })
            }
            _ => enqueue::enqueue_now(db, rows).map(|jobs| Submitted { jobs, batch: 0 }),
        };
        let insert = |db: &mut Session| match proves_meanwhile {
            false => write(db),
            true => db.transaction(|db| {
                let (submitted, proved) = side_by_side(|| write(db), || self.prove());
                proved.and(submitted)
            }),
        };
        match lent {
            Some(conn) => insert(&mut client.database().session(conn).of_caller()),
            None => client.database().run(insert),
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
    fn run_hooks(
        &self,
        row: &NewRow,
        origin: &Origin<'_>,
        lent: Option<&mut dyn DieselConnection>,
    ) -> Result<()> {
        let Some(job) = origin.source.job() else {
            let why = "jobs run inline here, and the client's app does not know this one";
            return if self.is_inline() { Err(refusal(&row.name, why)) } else { Ok(()) };
        };
        let facts = ClaimedRow {
            name: row.name.as_str().into(),
            queue: row.queue.as_deref().map(Into::into),
            metadata: row.metadata.clone(),
            priority: row.priority,
            run_at: origin.due,
            ..ClaimedRow::default()
        };
        let run = Run::new(facts, None);
        let ctx = Context::new(self.client, &run, lent.map(|conn| conn as _));
        if self.mode != Mode::Perform {
            catch_panic(|| job.enqueue(&ctx)).map_err(Error::Job)?;
        }
        if self.is_inline() {
            let decoded = match origin.source {
                Source::Typed(job) => {
                    Some(job.decode(&row.handler).map_err(|why| refusal(&row.name, why))?)
                }
                Source::Encoded(_) => None,
            };
            invoke(decoded.as_deref().unwrap_or(job), &ctx).map_err(Error::Job)?;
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
