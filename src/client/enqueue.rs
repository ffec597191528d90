//! From a job to a row.

use std::time::Duration;
use std::{fmt, thread};

use chrono::{DateTime, TimeZone, Utc};

use super::Client;
use super::routing::Options;
use crate::handler::{Proof, check_name};
use crate::job::{AnyJob, Attempt, guarded, invoke};
use crate::store::{Link, NewRow, Session};
use crate::{Connection, Context, Error, Job, Result, When, text};

/// From this many, handlers are read back while the database inserts them.
const MANY_JOBS: usize = 500;

impl Client {
    /// Enqueues a job, and gives its id.
    ///
    /// A job is stored only if it reads back equal; otherwise the error says why it would not.
    pub fn enqueue<J: Job>(&self, job: &J) -> Result<i64> {
        self.job(job).enqueue()
    }

    /// Enqueues all of `jobs` or none, and gives their ids in order.
    pub fn enqueue_all<'a, J: Job>(
        &self,
        jobs: impl IntoIterator<Item = &'a J>,
    ) -> Result<Vec<i64>> {
        self.bulk().jobs(jobs).enqueue()
    }

    /// Begins an enqueue that has options, or that joins your transaction.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use delayed_job::{Client, stock::Noop};
    /// # fn example(jobs: &Client) -> delayed_job::Result<()> {
    /// let id = jobs.job(&Noop).queue("mail").run_in(Duration::from_secs(300)).enqueue()?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn job<'a, J: Job>(&'a self, job: &'a J) -> NewJob<'a> {
        NewJob { client: self, source: Source::Typed(job), options: Options::default() }
    }

    /// Begins an enqueue of many jobs, of any types, which are stored all or none.
    pub fn bulk<'a>(&'a self) -> Bulk<'a> {
        Bulk { client: self, jobs: Vec::new(), options: Options::default() }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn encoded_job(&self, job: EncodedJob) -> NewJob<'_> {
        NewJob { client: self, source: Source::Encoded(job), options: Options::default() }
    }
}

/// A job that came as data, and whose type this program may not have.
#[cfg(feature = "cli")]
pub(crate) struct EncodedJob {
    name: String,
    handler: String,
    proof: Proof,
    job: Option<Box<dyn AnyJob>>,
}

#[cfg(feature = "cli")]
impl EncodedJob {
    /// If `app` knows the type, the handler must fit it.
    pub(crate) fn new(
        app: &crate::App,
        name: &str,
        payload: &serde_yaml::Value,
    ) -> Result<Self, String> {
        let (handler, proof) = crate::handler::draft(name, payload)?;
        let job = app.knows(name).then(|| app.decode(name, &handler)).transpose();
        let job = job.map_err(|why| format!("the payload does not fit the job: {why}"))?;
        Ok(Self { name: name.to_owned(), handler, proof, job })
    }
}

enum Source<'a> {
    Typed(&'a dyn AnyJob),
    #[cfg(feature = "cli")]
    Encoded(EncodedJob),
}

impl Source<'_> {
    fn job(&self) -> Option<&dyn AnyJob> {
        match self {
            Self::Typed(job) => Some(*job),
            #[cfg(feature = "cli")]
            Self::Encoded(encoded) => encoded.job.as_deref(),
        }
    }

    /// The name and the handler, and what is left to prove of it.
    fn take_draft(&mut self) -> Result<(String, String, Proof)> {
        match self {
            Self::Typed(job) => {
                let name = job.name();
                check_name(name).map_err(|why| refusal(name, format_args!("its name {why}")))?;
                let (handler, proof) = job.draft().map_err(|why| refusal(name, why))?;
                Ok((name.to_owned(), handler, proof))
            }
            #[cfg(feature = "cli")]
            Self::Encoded(EncodedJob { name, handler, proof, .. }) => {
                Ok((std::mem::take(name), std::mem::take(handler), *proof))
            }
        }
    }
}

fn refusal(name: &str, why: impl fmt::Display) -> Error {
    Error::Encode { name: text::excerpt(name), cause: why.to_string() }
}

macro_rules! options {
    () => {
        /// The queue. It comes before the job's own and the client's default.
        pub fn queue(mut self, queue: impl Into<String>) -> Self {
            self.options.queue = Some(queue.into());
            self
        }

        /// The priority; lower runs first. It comes before the job's own, the queue's and the
        /// client's default.
        pub fn priority(mut self, priority: i32) -> Self {
            self.options.priority = Some(priority);
            self
        }

        /// Due at this time.
        pub fn run_at<Tz: TimeZone>(mut self, time: DateTime<Tz>) -> Self {
            self.options.run_at = Some(time.into());
            self
        }

        /// Due this long from now, by the database's clock.
        pub fn run_in(mut self, wait: Duration) -> Self {
            self.options.run_at = Some(wait.into());
            self
        }
    };
}

/// One job and its options, from [`Client::job`].
#[must_use = "nothing is stored until `enqueue` or `enqueue_on` is called"]
pub struct NewJob<'a> {
    client: &'a Client,
    source: Source<'a>,
    options: Options,
}

impl<'a> NewJob<'a> {
    options!();

    /// Stores the job, and gives its id.
    pub fn enqueue(self) -> Result<i64> {
        self.alone().enqueue().and_then(only)
    }

    /// Stores the job through your connection, so that it commits or rolls back with your
    /// transaction. Workers do not see it before the commit.
    pub fn enqueue_on(self, connection: &mut impl Connection) -> Result<i64> {
        self.alone().enqueue_on(connection).and_then(only)
    }

    fn alone(self) -> Bulk<'a> {
        self.client.bulk().job(self)
    }
}

fn only(ids: Vec<i64>) -> Result<i64> {
    // A trigger can swallow an insert.
    ids.first().copied().ok_or(Error::Database(diesel::result::Error::NotFound))
}

/// Many jobs, from [`Client::bulk`]. Its options apply to each job that has not set its own.
///
/// ```
/// # use delayed_job::{Client, stock::Noop};
/// # fn example(jobs: &Client, many: Vec<Noop>) -> delayed_job::Result<()> {
/// let ids = jobs.bulk().jobs(&many).job(jobs.job(&Noop).priority(5)).queue("mail").enqueue()?;
/// # Ok(())
/// # }
/// ```
#[must_use = "nothing is stored until `enqueue` or `enqueue_on` is called"]
pub struct Bulk<'a> {
    client: &'a Client,
    jobs: Vec<NewJob<'a>>,
    options: Options,
}

impl<'a> Bulk<'a> {
    /// Adds jobs of one type.
    pub fn jobs<'j: 'a, J: Job>(mut self, jobs: impl IntoIterator<Item = &'j J>) -> Self {
        self.jobs.extend(jobs.into_iter().map(|job| self.client.job(job)));
        self
    }

    /// Adds one job, with options of its own.
    pub fn job(mut self, job: NewJob<'a>) -> Self {
        self.jobs.push(job);
        self
    }

    options!();

    /// Stores all of the jobs or none, and gives their ids in the order that they were added.
    pub fn enqueue(self) -> Result<Vec<i64>> {
        self.submit(None)
    }

    /// As [`enqueue`](Self::enqueue), through your connection and in your transaction.
    pub fn enqueue_on(self, connection: &mut impl Connection) -> Result<Vec<i64>> {
        self.client.store.check_dialect(connection.link())?;
        self.submit(Some(connection.link_mut()))
    }

    fn submit(self, mut lent: Option<&mut dyn Link>) -> Result<Vec<i64>> {
        let Self { client, jobs, options } = self;
        let mut proofs = Vec::with_capacity(jobs.len());
        let mut rows = Vec::with_capacity(jobs.len());
        let mut sources = Vec::with_capacity(jobs.len());
        for NewJob { mut source, options: own, .. } in jobs {
            let options = own.or(&options);
            let run_at = options.run_at.unwrap_or(When::NOW);
            let due = run_at.check()?;
            let (queue, priority) = client.defaults.route(options, source.job())?;
            let (name, handler, proof) = source.take_draft()?;
            proofs.push(proof);
            rows.push(NewRow { name, handler, queue, priority, run_at });
            sources.push((source, due));
        }
        let prove = || {
            rows.iter()
                .zip(&proofs)
                .try_for_each(|(row, proof)| proof.check(&row.handler).map_err(|why| (row, why)))
        };
        let proves_meanwhile = rows.len() >= MANY_JOBS && client.delay_jobs;
        if !proves_meanwhile {
            prove().map_err(|(row, why)| refusal(&row.name, why))?;
        }
        for (row, (source, due)) in rows.iter().zip(&sources) {
            client.announce(row, source.job(), *due, lent.as_mut().map(|link| &mut **link as _))?;
        }
        if rows.is_empty() || !client.delay_jobs {
            return Ok(vec![0; rows.len()]);
        }
        let insert = |session: &mut Session<'_>| {
            if !proves_meanwhile {
                return session.insert(&rows);
            }
            session.atomically(|session| {
                let (ids, proved) = side_by_side(|| session.insert(&rows), prove);
                proved.map_err(|(row, why)| refusal(&row.name, why)).and(ids)
            })
        };
        match lent {
            Some(link) => insert(&mut client.store.session(link)),
            None => client.store.run(insert),
        }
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

impl Client {
    /// Runs the `enqueue` hook, and then the job itself if jobs are not delayed.
    fn announce<'a>(
        &'a self,
        row: &'a NewRow,
        job: Option<&dyn AnyJob>,
        run_at: DateTime<Utc>,
        lent: Option<&'a mut dyn Link>,
    ) -> Result<()> {
        let Some(job) = job else { return Ok(()) };
        let (queue, priority) = (row.queue.as_deref(), row.priority);
        let ctx =
            Context::unsaved(self, Attempt { id: 0, attempts: 0, queue, priority, run_at }, lent);
        guarded(|| job.enqueue(&ctx)).map_err(Error::Job)?;
        if !self.delay_jobs {
            let decoded = job.decode(&row.handler).map_err(|why| refusal(&row.name, why))?;
            invoke(&*decoded, &ctx).map_err(Error::Job)?;
        }
        Ok(())
    }
}

impl fmt::Debug for NewJob<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.source.job().map(|job| job.name());
        f.debug_struct("NewJob").field("name", &name).field("options", &self.options).finish()
    }
}

impl fmt::Debug for Bulk<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bulk").field("jobs", &self.jobs).field("options", &self.options).finish()
    }
}
