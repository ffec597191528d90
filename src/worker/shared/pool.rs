//! A pool: one set of runner threads, with its own claimer, completer and heartbeat. A worker has
//! one, plus one for each queue that has threads of its own. Each thread is given its `Pool`.

use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Weak};
use std::{fmt, thread};

use log::Level;
use parking_lot::Mutex;

use super::connection::TimedConnection;
use super::pools::Pools;
use super::settings::{Mode, Settings};
use super::state::{SharedState, State, max_prefetch};
use crate::db::{Session, Spares};
use crate::job::JobFuture;
use crate::model::{PerExecutor, Scope};
use crate::trace::TraceScope;
use crate::{Client, Error, JobResult, Result, text};

/// The threads that decode async jobs and spawn them, so that none waits for a blocking job.
const TASK_RUNNERS: usize = 2;

/// As much as a main thread has, so that code which works there works in a job.
const STACK_BYTES: usize = 8 * 1024 * 1024;

pub(crate) struct Pool {
    /// The client that jobs are given.
    pub client: Client,
    pub settings: Settings,
    pub mode: Mode,
    pub scope: Scope,
    /// How many runner threads each executor has.
    pub runners: PerExecutor<usize>,
    pub shared: Arc<SharedState>,
    pub pools: Arc<Pools>,
    /// Its position in `pools`.
    pub index: usize,
    /// Shared by every thread that has no connection of its own, so nothing on it may wait for
    /// another transaction's lock.
    pub conn: Mutex<TimedConnection>,
    /// The completer's, where one more costs nothing while it is not in use.
    completer_conn: Option<Mutex<TimedConnection>>,
    /// The connections of all the worker's pools.
    pub spares: Weak<Spares>,
    #[cfg(feature = "tokio")]
    pub own_runtime: super::runtime::OwnRuntime,
}

impl Pool {
    pub(crate) fn new(
        client: Client,
        settings: Settings,
        mode: Mode,
        pools: &Arc<Pools>,
        spares: &Weak<Spares>,
    ) -> Arc<Self> {
        let app = client.registry();
        let keyed = app.limits().into_iter().filter(|(_, rule)| rule.limit().is_keyed);
        let scope = Scope {
            names: app.names(),
            queues: settings.queues.only(),
            except_queues: settings.queues.except.clone(),
            order: settings.queues.order(),
            tenant_weights: settings.tenant_weights.clone(),
            keyed_names: keyed.map(|(name, _)| name).collect(),
            async_names: if settings.is_serial { Vec::new() } else { app.async_names() },
            rescues_below: None,
            min_priority: settings.min_priority,
            max_priority: settings.max_priority,
            foreign_locks_expire: settings.run.max_run_time,
            only: if let Mode::OneJob(id) = mode { Some(id) } else { None },
        };
        let task_runners = if scope.async_names.is_empty() { 0 } else { TASK_RUNNERS };
        let runners = PerExecutor([settings.threads, task_runners]);
        let max_prefetch = max_prefetch(client.database().is_remote());
        let shared = Arc::new(SharedState::new(State::new(&settings, runners, max_prefetch, mode)));
        let conn = || TimedConnection::for_queries(client.database(), spares, settings.dead_after);
        Arc::new(Self {
            conn: Mutex::new(conn()),
            completer_conn: Some(conn()).filter(TimedConnection::borrows).map(Mutex::new),
            spares: Weak::clone(spares),
            index: pools.join(&shared),
            pools: Arc::clone(pools),
            client,
            settings,
            mode,
            scope,
            runners,
            shared,
            #[cfg(feature = "tokio")]
            own_runtime: Default::default(),
        })
    }

    /// Runs `work` on the shared connection.
    pub(crate) fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Session) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.conn.lock().call(work)
    }

    /// Runs `work` for the completer, which so waits for no other thread's call.
    pub(crate) fn complete<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Session) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.completer_conn.as_ref().unwrap_or(&self.conn).lock().call(work)
    }

    pub(crate) fn close_connections(&self) {
        self.completer_conn.iter().chain([&self.conn]).for_each(|conn| conn.lock().close());
    }

    /// Where its async jobs and hooks run.
    #[cfg(feature = "tokio")]
    pub(crate) fn runtime(&self) -> Result<tokio::runtime::Handle> {
        self.settings.runtime.clone().map_or_else(|| self.own_runtime.handle(), Ok)
    }

    /// Awaits a job's code. If that waits for a runtime which the worker's caller holds up, it is
    /// dropped, and the worker stops with the cure.
    #[cfg(feature = "tokio")]
    pub(crate) async fn watch(&self, code: impl Future<Output = JobResult>) -> Option<JobResult> {
        let Some(blocked) = &self.settings.blocked_runtime else { return Some(code.await) };
        let cure = "`work_off_async`, `perform_enqueued_async` or `run_one_async`";
        blocked.watch(code, cure).await.map_err(|error| self.shared.stop_with(error)).ok()
    }

    /// Awaits an async hook of the job `id` on one of the worker's threads.
    #[cfg_attr(not(feature = "tokio"), expect(unused_variables))]
    pub(crate) fn block_on(&self, id: i64, hook: JobFuture<'_>) -> JobResult {
        #[cfg(feature = "tokio")]
        {
            let runtime = self.runtime()?;
            let _entered = (runtime.enter(), self.client.local_tasks.add(id, &runtime));
            let stopped = || Err(crate::JobError::untraced(crate::Interrupt::Shutdown));
            pollster::block_on(self.watch(hook)).unwrap_or_else(stopped)
        }
        #[cfg(not(feature = "tokio"))]
        pollster::block_on(hook)
    }

    /// Starts a thread whose end the shutdown waits for.
    pub(crate) fn spawn(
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

    pub(crate) fn spawn_detached(
        self: &Arc<Self>,
        name: &'static str,
        run: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> Result<()> {
        let pool = Arc::clone(self);
        let thread = thread::Builder::new().name(format!("jobs-{name}")).stack_size(STACK_BYTES);
        let spawned = thread.spawn(move || {
            if panic::catch_unwind(AssertUnwindSafe(|| pool.settings.trace.enter(|| run(&pool))))
                .is_err()
            {
                pool.shared.stop_with(Error::Worker(format!("the worker's {name} panicked")));
            }
        });
        spawned.map(drop).map_err(|error| {
            Error::Worker(format!("cannot start a {name} thread: {error}; use fewer threads"))
        })
    }

    pub(crate) fn info(&self, message: impl fmt::Display) {
        self.log(Level::Info, &[], message);
    }

    pub(crate) fn warn(&self, message: impl fmt::Display) {
        self.log(Level::Warn, &[], message);
    }

    /// Logs under the worker's name. Line breaks in users' text do not start a new line.
    pub(crate) fn log(
        &self,
        level: Level,
        fields: &[(&str, log::kv::Value<'_>)],
        message: impl fmt::Display,
    ) {
        if TraceScope::is_logged(level) {
            let (name, message) = (self.shared.name(), message.to_string());
            let fields: [&dyn log::kv::Source; 2] = [&("worker", &*name), &fields];
            let line = format_args!("[Worker({name})] {}", text::one_line(&message));
            TraceScope::log(level, &fields, line);
        }
    }
}
