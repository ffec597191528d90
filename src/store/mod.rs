//! Every SQL statement. What the three databases share is written once, as methods of
//! [`Session`]; what differs is behind [`dialect::Dialect`].

mod adoption;
mod batches;
#[cfg(feature = "web")]
mod browse;
mod catalog;
mod census;
mod change;
mod claim;
mod counters;
mod debounce;
mod deferred;
mod dialect;
mod digest;
mod executor;
mod filter;
mod grants;
mod insert;
mod landmark;
mod lane;
mod limits;
mod link;
mod look;
mod loose_ends;
mod merge;
pub(crate) mod migrating;
#[cfg(feature = "mysql")]
mod mysql;
mod namespace;
mod naming;
mod orders;
mod outcomes;
mod outlook;
mod pauses;
mod plugins;
mod pool;
#[cfg(feature = "postgres")]
mod postgres;
mod progress;
mod rescue;
mod row;
mod sample;
mod schedules;
mod schema;
mod scope;
mod session;
mod settings;
mod settle;
#[cfg(feature = "testing")]
mod shift;
mod signal;
mod slices;
mod sql;
#[cfg(feature = "sqlite")]
mod sqlite;
mod survey;
mod tables;
mod transaction;
mod turns;
mod unique;
mod url;
#[cfg(any(feature = "postgres", feature = "mysql"))]
mod version;
mod weights;
mod workers;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::thread;
use std::time::{Duration, Instant};

use diesel::r2d2::{ManageConnection, Pool};

pub use batches::BatchStatus;
pub(crate) use batches::Cue;
pub(crate) use census::{Census, Group};
pub(crate) use claim::{Claim, Claimed, Held, MAX_METADATA_BYTES, Request};
pub(crate) use counters::Counters;
#[cfg(feature = "web")]
pub(crate) use counters::Histogram;
pub(crate) use deferred::Deferred;
pub(crate) use digest::digest;
pub(crate) use executor::{Executor, PerExecutor};
pub use filter::Filter;
pub(crate) use insert::NewRow;
pub use insert::{Receipt, When};

pub(crate) use limits::{Rule, storable_key};
pub use link::Connection;
pub(crate) use link::Link;
pub(crate) use look::StoredRow;
pub(crate) use loose_ends::{LooseEnd, Tied};
pub use migrating::MigrationState;
pub(crate) use migrating::{AsyncRow, Keys, Rows, Turn};
pub(crate) use naming::{Handler, NAMING_ROUND};
pub(crate) use orders::WorkerOrder;
pub use outcomes::{Ending, Outcome};
pub(crate) use outlook::Outlook;
pub(crate) use plugins::is_left_to_ruby;
pub(crate) use pool::Lease;
pub use progress::Progress;
pub(crate) use rescue::{Orphans, Silent};
pub(crate) use schedules::ScheduleRow;
pub(crate) use scope::{Order, Scope};
pub(crate) use session::{Oversight, Session};
pub(crate) use settle::{Change, Failure, Next, Settlement, Written};
#[cfg(feature = "sqlite")]
pub use sqlite::SqliteSetup;
pub(crate) use tables::check_prefix;
pub(crate) use unique::{Hold, UniqueKey};
pub(crate) use url::DatabaseUrl;
pub(crate) use workers::{
    Registration, WorkerKind, WorkerRow, WorkerTrouble, is_our_lock, new_worker_name,
};

use crate::{Error, Result, State};
use dialect::Dialect;
use pool::Lender;
use tables::Tables;

/// What a NULL `queue` is called.
pub(crate) const DEFAULT_QUEUE: &str = "default";

/// How long a call waits for locks that others hold.
const LOCK_PATIENCE: Duration = Duration::from_secs(60);

/// One queue's tables, and a way to reach them. Clones share a pool.
#[derive(Clone)]
#[expect(missing_debug_implementations, reason = "public only to seal `Connection`")]
pub struct Store {
    dialect: &'static dyn Dialect,
    /// The database as messages show it.
    label: Arc<str>,
    tables: Arc<Tables>,
    /// The schema that the URL or a setting names.
    chosen_schema: Option<Arc<str>>,
    findings: Arc<Findings>,
    #[cfg(feature = "postgres")]
    route: Arc<postgres::Route>,
    pool: Arc<dyn Lender>,
    url: Option<DatabaseUrl>,
    /// How long to wait for a connection, in place of the pool's own time.
    patience: Option<Duration>,
}

/// What a look at the tables has shown.
#[derive(Debug, Default)]
struct Findings {
    /// This version can work with them.
    are_sound: AtomicBool,
    has_zoned_times: AtomicBool,
    has_plugin_columns: AtomicBool,
}

impl Store {
    pub(crate) fn open(url: DatabaseUrl) -> Result<Self> {
        // Made here rather than by the pool, which would hide a wrong URL behind a timeout.
        let first = url.connect()?;
        let dialect = first.dialect();
        let pool = pool::own(url.clone(), Some(first), pool::CLIENT_CONNECTIONS);
        let store = Self::new(dialect, &url.to_string(), pool, Some(url));
        store.run_unchecked(|session| dialect.check_server(session))?;
        store.with_prefix("")
    }

    pub(crate) fn over<M>(pool: Pool<M>) -> Self
    where
        M: ManageConnection<Connection: Connection>,
    {
        let dialect = <M::Connection as link::Sealed>::DIALECT;
        let label = format!("the application's {} database", dialect.name());
        Self::new(dialect, &label, pool::lent(pool), None)
    }

    fn new(
        dialect: &'static dyn Dialect,
        label: &str,
        pool: Arc<dyn Lender>,
        url: Option<DatabaseUrl>,
    ) -> Self {
        let (tables, findings) = Default::default();
        Self {
            dialect,
            label: label.into(),
            tables,
            chosen_schema: url
                .as_ref()
                .and_then(|url| url.options().schema.as_deref())
                .map(Arc::from),
            findings,
            #[cfg(feature = "postgres")]
            route: Arc::default(),
            pool,
            url,
            patience: None,
        }
    }

    /// The store for a worker of `threads` threads, which makes `own` connections of its own.
    pub(crate) fn for_worker(
        &self,
        threads: usize,
        own: u32,
        url: Option<DatabaseUrl>,
    ) -> Result<Self> {
        let mut store = Self {
            #[cfg(feature = "postgres")]
            route: Arc::default(),
            findings: Arc::default(),
            ..self.clone()
        };
        if let Some(ours) = &self.url {
            // A job may hold a connection while it enqueues on another.
            let size = u32::try_from(threads * 2).unwrap_or(u32::MAX);
            store.pool = pool::own(ours.clone(), None, size);
        }
        if let Some(url) = url {
            self.check_dialect(&*url.connect()?)?;
            store.chosen_schema =
                store.chosen_schema.or(url.options().schema.as_deref().map(Arc::from));
            store.url = Some(url);
            store = store.with_prefix(&self.tables.prefix)?;
        }
        if store.url.is_none() && self.pool.size() <= own {
            return Err(Error::Invalid(format!(
                "a pool of {} is too small: a worker keeps {own} connections and its jobs need \
                 more; enlarge the pool, or give the worker the URL with `Worker::database_url`",
                self.pool.size()
            )));
        }
        Ok(store)
    }

    #[cfg(feature = "web")]
    pub(crate) fn with_patience(&self, patience: Duration) -> Self {
        Self { patience: Some(patience), ..self.clone() }
    }

    pub(crate) fn label(&self) -> &str {
        &self.label
    }

    /// Whether a silent connection may be dead. A wait for a local file is only ever a wait.
    pub(crate) fn is_remote(&self) -> bool {
        self.dialect.is_remote()
    }

    pub(crate) fn lease(&self) -> Result<Lease> {
        self.pool.lend(self.patience).map_err(|cause| self.unreachable(&cause))
    }

    /// A connection to keep, made outside the pool where the URL is known.
    pub(crate) fn dedicated(&self) -> Result<Lease> {
        self.url.as_ref().map_or_else(|| self.lease(), |url| url.connect().map(Lease::unpooled))
    }

    pub(crate) fn session<'a>(&'a self, link: &'a mut dyn Link) -> Session<'a> {
        Session::new(self, link)
    }

    /// Runs `work` on a pooled connection, once the tables are known to be right.
    pub(crate) fn run<T>(&self, mut work: impl FnMut(&mut Session<'_>) -> Result<T>) -> Result<T> {
        self.run_unchecked(|session| session.check_schema().and_then(|()| work(session)))
    }

    /// Runs `work` on a pooled connection, and again whenever it loses a contest for a lock.
    pub(crate) fn run_unchecked<T>(
        &self,
        mut work: impl FnMut(&mut Session<'_>) -> Result<T>,
    ) -> Result<T> {
        let mut lease = self.lease()?;
        let give_up = Instant::now() + LOCK_PATIENCE;
        loop {
            match work(&mut self.session(lease.link_mut())) {
                Err(Error::Busy { .. }) if Instant::now() < give_up => pause_for_rival(),
                // After a failover, a connection can be alive and refuse every write.
                Err(error @ (Error::Connection { .. } | Error::Database(_))) => {
                    lease.spoil();
                    return Err(error);
                }
                result => return result,
            }
        }
    }

    pub(crate) fn check_dialect(&self, link: &dyn Link) -> Result<()> {
        let (ours, theirs) = (self.dialect.name(), link.dialect().name());
        if ours == theirs {
            return Ok(());
        }
        Err(Error::Invalid(format!(
            "the queue is in {ours}, and that connection is to {theirs}: use the queue's database"
        )))
    }

    pub(crate) fn unreachable(&self, cause: &str) -> Error {
        url::unreachable(&self.label, cause)
    }
}

/// Random, so that two losers do not meet again.
pub(crate) fn pause_for_rival() {
    thread::sleep(Duration::from_millis(rand::random_range(1..20)));
}
