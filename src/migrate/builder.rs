//! What an application says about its migrations.

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use diesel::migration::MigrationSource;

use super::Batched;
use super::code::{DieselSource, Source};
use super::migration::version_of;
use crate::Connection;

/// An application's migrations: where they are, which are async, and how to run them.
///
/// A version is written as in a folder's name or as diesel stores it, with no dashes.
#[derive(Clone, Default)]
#[must_use]
pub struct Migrations {
    pub(super) dir: Option<PathBuf>,
    pub(super) sources: Vec<Arc<dyn Source>>,
    pub(super) batched: Vec<Batched>,
    pub(super) marked: BTreeSet<String>,
    /// Each version with one that it requires.
    pub(super) gates: Vec<(String, String)>,
    pub(super) queue: Option<String>,
    pub(super) priority: Option<i32>,
    pub(super) waits: bool,
    pub(super) inline: bool,
}

impl Migrations {
    /// No migrations yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads a folder of diesel migrations. One whose name ends in `.async` is async. Its SQL is
    /// stored in the database, so workers need no copy of the folder.
    pub fn dir(self, dir: impl Into<PathBuf>) -> Self {
        Self { dir: Some(dir.into()), ..self }
    }

    /// Adds migrations that are in the program, for connections of type `C`: those of
    /// `embed_migrations!`, a `RustMigrationSource`, or any other source of diesel's. It takes a
    /// function because diesel's sources cannot be shared between threads.
    ///
    /// ```
    /// # use delayed_job::migrate::Migrations;
    /// # use diesel_migrations::{EmbeddedMigrations, embed_migrations};
    /// const MIGRATIONS: EmbeddedMigrations = embed_migrations!("examples/backfill/migrations");
    ///
    /// # #[cfg(feature = "sqlite")]
    /// let migrations = Migrations::new()
    ///     .source::<diesel::SqliteConnection, _>(|| MIGRATIONS)
    ///     .mark_async("2026-01-01-000002");
    /// ```
    pub fn source<C, S>(mut self, source: impl Fn() -> S + Send + Sync + 'static) -> Self
    where
        C: Connection + diesel::Connection<Backend: 'static>,
        S: MigrationSource<C::Backend>,
    {
        self.sources.push(Arc::new(DieselSource::<C>(Box::new(move || source().migrations()))));
        self
    }

    /// Makes a migration async, as `.async` at the end of its name does.
    pub fn mark_async(mut self, version: &str) -> Self {
        self.marked.insert(version_of(version));
        self
    }

    /// Adds an async migration that is written in Rust and goes batch by batch.
    pub fn batched(mut self, migration: Batched) -> Self {
        self.batched.push(migration);
        self
    }

    /// Keeps the migration `version` from being applied until the earlier `required` is done.
    pub fn requires(mut self, version: &str, required: &str) -> Self {
        self.gates.push((version_of(version), version_of(required)));
        self
    }

    /// The queue of the async migrations' jobs. The default is the client's.
    pub fn queue(self, queue: impl Into<String>) -> Self {
        Self { queue: Some(queue.into()), ..self }
    }

    /// The priority of their jobs. The default is the client's.
    pub fn priority(self, priority: i32) -> Self {
        Self { priority: Some(priority), ..self }
    }

    /// Makes [`run`](Self::run) wait at a gate for the workers, where it would stop with
    /// [`Error::MigrationUnfinished`](crate::Error::MigrationUnfinished).
    pub fn wait(self, waits: bool) -> Self {
        Self { waits, ..self }
    }

    /// Makes [`run`](Self::run) run the async migrations too, each in its place and with no
    /// throttle: for development, tests and a new database.
    pub fn inline(self, inline: bool) -> Self {
        Self { inline, ..self }
    }
}

impl fmt::Debug for Migrations {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Migrations").field("dir", &self.dir).finish_non_exhaustive()
    }
}
