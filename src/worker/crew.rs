//! What the parts of one worker share, and how they are started.

use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use log::Level;
use parking_lot::Mutex;

use super::board::SharedState;
use super::heartbeat::Heartbeat;
use super::line::TimedConnection;
use super::queues::Queues;
use super::settings::{Mode, Settings};
use super::team::Pools;
use super::{
    RunningWorker, chores, claimer, completer, declarations, overseer, rescuer, runner, scheduler,
    waker, watcher,
};
use crate::store::{DatabaseUrl, Executor, PerExecutor, Scope};
use crate::{Client, Error, Result, text};

/// The claimer's, the heartbeat's, the waker's, and one for everything else.
const OWN_CONNECTIONS: u32 = 4;

/// The threads that decode async jobs and spawn them, so that none waits for a blocking job.
const TASK_RUNNERS: usize = 2;

/// As much as a main thread has, so that code which works there works in a job.
const STACK_BYTES: usize = 8 * 1024 * 1024;

pub(super) struct Pool {
    /// The client that jobs are given.
    pub client: Client,
    pub settings: Settings,
    pub mode: Mode,
    pub scope: Scope,
    pub shared: Arc<SharedState>,
    pub pools: Arc<Pools>,
    pub index: usize,
    /// For the completer, the rescuer, and what runners need read or written. Nothing on it
    /// waits for another's lock.
    pub conn: Mutex<TimedConnection>,
    #[cfg(feature = "tokio")]
    pub own_runtime: super::tasks::OwnRuntime,
}

/// Gives what the worker declares.
pub(super) fn check(client: &Client, settings: &Settings) -> Result<String> {
    settings.check()?;
    client.known_jobs().check()?;
    if client.known_jobs().names().is_empty() {
        return Err(Error::Invalid("the app has no jobs: register them with `App::job`".into()));
    }
    declarations::encode(client)
}

pub(super) fn launch(client: Client, settings: Settings, mode: Mode) -> Result<RunningWorker> {
    let declarations = check(&client, &settings)?;
    let plans = match mode {
        Mode::OneJob(_) => vec![(Queues::default(), Some(1))],
        Mode::UntilStopped | Mode::UntilEmpty => settings.queues.per_pool(),
    };
    let (pools, own_connections) = (Arc::default(), OWN_CONNECTIONS * plans.len() as u32);
    let build = |(queues, threads): (Queues, Option<usize>)| {
        let settings =
            Settings { queues, threads: threads.unwrap_or(settings.threads), ..settings.clone() };
        settings.check()?;
        let url =
            settings.database_url.as_ref().map(|url| DatabaseUrl::parse(&url.0)).transpose()?;
        let store = client.store().for_worker(settings.threads, own_connections, url)?;
        Ok(Pool::new(client.clone().with_store(store), settings, mode, &pools))
    };
    let built = plans.into_iter().map(build).collect::<Result<Vec<_>>>()?;
    // Dropping this ends the parts that did start.
    let mut worker = RunningWorker::new();
    built.iter().try_for_each(|pool| pool.start(&declarations, &mut worker))?;
    Ok(worker)
}

pub(super) fn new_connection(client: &Client, settings: &Settings) -> TimedConnection {
    let answer_within = settings.dead_after.max(Duration::from_secs(5));
    TimedConnection::new(client.store(), settings.dead_after, answer_within..=answer_within * 16)
}

fn runners(settings: &Settings, scope: &Scope) -> PerExecutor<usize> {
    PerExecutor([settings.threads, if scope.async_names.is_empty() { 0 } else { TASK_RUNNERS }])
}

impl Pool {
    fn new(client: Client, settings: Settings, mode: Mode, pools: &Arc<Pools>) -> Arc<Self> {
        let keyed =
            client.known_jobs().limits().into_iter().filter(|(_, rule)| rule.limit().is_keyed);
        let scope = Scope {
            names: client.known_jobs().names(),
            queues: settings.queues.only(),
            except_queues: settings.queues.except.clone(),
            order: settings.queues.order(),
            keyed_names: keyed.map(|(name, _)| name).collect(),
            async_names: if settings.is_serial {
                Vec::new()
            } else {
                client.known_jobs().async_names()
            },
            rescues_below: None,
            min_priority: settings.min_priority,
            max_priority: settings.max_priority,
            foreign_locks_expire: settings.run.max_run_time,
            only: if let Mode::OneJob(id) = mode { Some(id) } else { None },
        };
        let max_prefetch = super::pace::max_prefetch(client.store().is_remote());
        let shared =
            Arc::new(SharedState::new(&settings, runners(&settings, &scope), max_prefetch, mode));
        Arc::new(Self {
            conn: Mutex::new(new_connection(&client, &settings)),
            index: pools.join(&shared),
            pools: Arc::clone(pools),
            client,
            settings,
            mode,
            scope,
            shared,
            #[cfg(feature = "tokio")]
            own_runtime: Default::default(),
        })
    }

    fn start(self: &Arc<Self>, declarations: &str, worker: &mut RunningWorker) -> Result<()> {
        #[cfg(unix)]
        let signals =
            (self.settings.handle_signals.then(|| super::signals::listen(self)).transpose())
                .map_err(|error| Error::Worker(format!("cannot handle signals: {error}")))?;
        let heartbeat = Heartbeat::begin(self, declarations)?;
        self.log(Level::Info, format_args!("Starting job worker: {}", self.describe()));

        self.spawn_detached("overseer", move |pool| {
            #[cfg(unix)]
            let _listening = signals;
            overseer::run(pool);
        })?;
        worker.add(Arc::clone(&self.shared));
        self.spawn("heartbeat", |pool| heartbeat.run(pool))?;
        self.spawn("completer", |pool| completer::run(pool))?;
        self.spawn("watcher", |pool| watcher::run(pool))?;
        if self.scope.only.is_none() {
            self.spawn("rescuer", |pool| rescuer::run(pool))?;
            self.spawn("chores", chores::run)?;
            // Awaited, because a process that exits while libpq connects can crash in OpenSSL.
            self.spawn("waker", |pool| waker::run(pool))?;
        }
        if self.mode == Mode::UntilStopped {
            self.spawn("scheduler", |pool| scheduler::run(pool))?;
        }
        for executor in Executor::ALL {
            let threads = runners(&self.settings, &self.scope)[executor];
            (0..threads).try_for_each(|_| self.spawn_runner(executor))?;
        }
        self.spawn("claimer", claimer::run)
    }

    pub(super) fn spawn_runner(self: &Arc<Self>, executor: Executor) -> Result<()> {
        self.spawn_detached("runner", move |pool| runner::run(pool, executor))
    }

    /// Starts a part whose end the shutdown waits for.
    fn spawn(
        self: &Arc<Self>,
        name: &'static str,
        run: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> Result<()> {
        struct LiveThread(Arc<SharedState>);
        impl Drop for LiveThread {
            fn drop(&mut self) {
                self.0.update(|state| state.live_threads -= 1);
            }
        }
        self.shared.update(|state| state.live_threads += 1);
        let live = LiveThread(Arc::clone(&self.shared));
        self.spawn_detached(name, move |pool| {
            let _live = live;
            run(pool);
        })
    }

    pub(super) fn spawn_detached(
        self: &Arc<Self>,
        name: &'static str,
        run: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> Result<()> {
        let pool = Arc::clone(self);
        let thread = thread::Builder::new().name(format!("jobs-{name}")).stack_size(STACK_BYTES);
        let spawned = thread.spawn(move || {
            if panic::catch_unwind(AssertUnwindSafe(|| run(&pool))).is_err() {
                pool.shared.stop_with(Error::Worker(format!("the worker's {name} panicked")));
            }
        });
        spawned.map(drop).map_err(|error| {
            Error::Worker(format!("cannot start a {name} thread: {error}; use fewer threads"))
        })
    }

    /// Logs one line under the worker's name. Users' text in it stays on that line.
    pub(super) fn log(&self, level: Level, message: fmt::Arguments<'_>) {
        self.log_with(level, &[], message);
    }

    pub(super) fn log_with(
        &self,
        level: Level,
        fields: &[(&str, log::kv::Value<'_>)],
        message: fmt::Arguments<'_>,
    ) {
        if log::log_enabled!(target: "delayed_job", level) {
            let (name, message) = (self.shared.name(), message.to_string());
            let fields: [&dyn log::kv::Source; 2] = [&("worker", &*name), &fields];
            let mut record = log::Record::builder();
            record.level(level).target("delayed_job").key_values(&fields);
            log::logger().log(
                &record.args(format_args!("[Worker({name})] {}", text::one_line(&message))).build(),
            );
        }
    }

    fn describe(&self) -> String {
        let Settings { threads, queues, min_priority, max_priority, .. } = &self.settings;
        let bounds = [("min_priority", min_priority), ("max_priority", max_priority)];
        let bounds: String = bounds
            .iter()
            .filter_map(|(name, bound)| Some(format!(" {name}={}", (**bound)?)))
            .collect();
        let (database, jobs) = (self.client.store().label(), self.scope.names.join(","));
        format!(
            "database={database} threads={threads} queues={}{bounds} jobs={jobs}",
            queues.describe()
        )
    }
}
