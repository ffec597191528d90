//! What the parts of one worker share, and how they are started.

use std::fmt;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use log::Level;
use parking_lot::Mutex;

use super::board::Board;
use super::heartbeat::Heartbeat;
use super::line::Line;
use super::settings::{Goal, Settings};
use super::{RunningWorker, chores, claimer, completer, overseer, rescuer, runner, waker, watcher};
use crate::store::{DatabaseUrl, Scope};
use crate::{Client, Error, Result, text};

/// The claimer's, the heartbeat's, the waker's, and one for everything else.
const OWN_CONNECTIONS: u32 = 4;

/// As much as a main thread has, so that code which works there works in a job.
const STACK_BYTES: usize = 8 * 1024 * 1024;

pub(super) struct Crew {
    /// The client that jobs are given.
    pub client: Client,
    pub settings: Settings,
    pub goal: Goal,
    pub scope: Scope,
    pub board: Arc<Board>,
    /// For the completer, the rescuer, and what runners need read or written.
    pub line: Mutex<Line>,
    #[cfg(feature = "tokio")]
    pub own_runtime: super::tasks::OwnRuntime,
}

pub(super) fn launch(client: Client, mut settings: Settings, goal: Goal) -> Result<RunningWorker> {
    settings.check()?;
    client.known_jobs().check()?;
    let scope = Scope {
        names: client.known_jobs().names(),
        queues: settings.queues.clone(),
        min_priority: settings.min_priority,
        max_priority: settings.max_priority,
        foreign_locks_expire: settings.terms.max_run_time,
        only: if let Goal::One(id) = goal { Some(id) } else { None },
    };
    if scope.names.is_empty() {
        return Err(Error::Invalid("the app has no jobs: register them with `App::job`".into()));
    }
    if scope.only.is_some() {
        settings.threads = 1;
    }
    let url = settings.database_url.as_ref().map(|url| DatabaseUrl::parse(&url.0)).transpose()?;
    let store = client.store().for_worker(settings.threads, OWN_CONNECTIONS, url)?;
    let client = client.with_store(store);

    let most_ahead = super::pace::most_ahead(client.store().is_remote());
    let board = Arc::new(Board::new(settings.threads, most_ahead, goal));
    let line = Mutex::new(bookkeeping_line(&client, &settings));
    let crew = Arc::new(Crew {
        client,
        settings,
        goal,
        scope,
        board,
        line,
        #[cfg(feature = "tokio")]
        own_runtime: Default::default(),
    });

    #[cfg(unix)]
    let signals = (crew.settings.handle_signals.then(|| super::signals::listen(&crew)).transpose())
        .map_err(|error| Error::Worker(format!("cannot handle signals: {error}")))?;
    let heartbeat = Heartbeat::begin(&crew)?;
    crew.log(Level::Info, format_args!("Starting job worker: {}", crew.describe()));

    crew.spawn_unawaited("overseer", move |crew| {
        #[cfg(unix)]
        let _listening = signals;
        overseer::run(crew);
    })?;
    // From here on, dropping this ends the parts that did start.
    let worker = RunningWorker::new(Arc::clone(&crew.board));
    crew.spawn("heartbeat", |crew| heartbeat.run(crew))?;
    crew.spawn("completer", |crew| completer::run(crew))?;
    crew.spawn("watcher", |crew| watcher::run(crew))?;
    if crew.scope.only.is_none() {
        crew.spawn("rescuer", |crew| rescuer::run(crew))?;
        crew.spawn("chores", chores::run)?;
        // Awaited, because a process that exits while libpq connects can crash in OpenSSL.
        crew.spawn("waker", |crew| waker::run(crew))?;
    }
    (0..crew.settings.threads).try_for_each(|_| crew.spawn_runner())?;
    crew.spawn("claimer", claimer::run)?;
    Ok(worker)
}

pub(super) fn bookkeeping_line(client: &Client, settings: &Settings) -> Line {
    let answer_within = settings.dead_after.max(Duration::from_secs(5));
    Line::new(client.store(), settings.dead_after, answer_within..=answer_within * 16)
}

impl Crew {
    pub(super) fn spawn_runner(self: &Arc<Self>) -> Result<()> {
        self.spawn_unawaited("runner", runner::run)
    }

    /// Starts a part whose end the shutdown waits for.
    fn spawn(
        self: &Arc<Self>,
        part: &'static str,
        run: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> Result<()> {
        struct Presence(Arc<Board>);
        impl Drop for Presence {
            fn drop(&mut self) {
                self.0.update(|state| state.parts -= 1);
            }
        }
        self.board.update(|state| state.parts += 1);
        let presence = Presence(Arc::clone(&self.board));
        self.spawn_unawaited(part, move |crew| {
            let _presence = presence;
            run(crew);
        })
    }

    pub(super) fn spawn_unawaited(
        self: &Arc<Self>,
        part: &'static str,
        run: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> Result<()> {
        let crew = Arc::clone(self);
        let thread = thread::Builder::new().name(format!("jobs-{part}")).stack_size(STACK_BYTES);
        let spawned = thread.spawn(move || {
            if panic::catch_unwind(AssertUnwindSafe(|| run(&crew))).is_err() {
                crew.board.give_up(Error::Worker(format!("the worker's {part} panicked")));
            }
        });
        spawned.map(drop).map_err(|error| {
            Error::Worker(format!("cannot start a {part} thread: {error}; use fewer threads"))
        })
    }

    /// Logs one line under the worker's name. Users' text in it stays on that line.
    pub(super) fn log(&self, level: Level, message: fmt::Arguments<'_>) {
        if log::log_enabled!(target: "delayed_job", level) {
            let (name, message) = (self.board.name(), message.to_string());
            log::log!(target: "delayed_job", level, "[Worker({name})] {}", text::one_line(&message));
        }
    }

    fn describe(&self) -> String {
        let Settings { threads, queues, .. } = &self.settings;
        let queues = if queues.is_empty() { "all".to_owned() } else { format!("{queues:?}") };
        let (database, jobs) = (self.client.store().label(), self.scope.names.join(","));
        format!("database={database} threads={threads} queues={queues} jobs={jobs}")
    }
}
