//! Diesel migrations, the heavy ones of which leave the deploy and run through the queue.
//!
//! [`Migrations::run`] applies the ordinary migrations in order. An async one it only records,
//! and a worker runs it later. Async migrations run one at a time across the fleet, in version
//! order. The [`Client`] has calls to look at them and control them.
//!
//! ```no_run
//! use delayed_job::migrate::Migrations;
//! use delayed_job::{App, Client, Worker};
//!
//! let jobs = Client::connect("app.sqlite3")?;
//! let migrations = Migrations::new().dir("migrations"); // a folder named `*.async` is async
//! migrations.run(&jobs)?;
//! let worker = Worker::new(&jobs, App::new().migrations(migrations)).start()?;
//! # Ok::<(), delayed_job::Error>(())
//! ```

mod admin;
mod apply;
mod attempt;
mod batch;
mod batched;
mod builder;
mod chain;
mod code;
mod folder;
mod indexes;
mod job;
mod listing;
mod migration;
mod progress;
mod ranges;
mod record;
mod revert;
mod script;
mod settings;
mod store;
mod whole;

pub use admin::MigrationStatus;
#[cfg(feature = "cli")]
pub(crate) use apply::Event;
pub use apply::Migrated;
pub use batched::{Batch, Batched};
pub use builder::Migrations;
#[cfg(feature = "cli")]
pub(crate) use folder::read_toml;
#[cfg(feature = "cli")]
pub(crate) use migration::version_of;
pub use revert::Reverted;
pub use store::MigrationState;
#[cfg(feature = "cli")]
pub(crate) use store::applied_migrations;

use crate::{Client, Result};

impl Migrations {
    /// Installs the queue, applies the ordinary migrations in order, and records and enqueues the
    /// async ones. An async one that is not done gets today's SQL and settings.
    ///
    /// Many processes may call it at once, at every start. On PostgreSQL it uses two connections.
    pub fn run(&self, client: &Client) -> Result<Migrated> {
        self.run_with(client, &mut |event| log::info!(target: "delayed_job", "{event}"))
    }

    /// Reverts the latest migration, here and now, or gives `None` when none is applied. For an
    /// async one that has never had an effect, `down` is skipped.
    pub fn revert(&self, client: &Client) -> Result<Option<Reverted>> {
        self.revert_with(client, &mut |event| log::info!(target: "delayed_job", "{event}"))
    }
}
