//! Diesel migrations, the heavy ones of which leave the deploy and run through the queue.
//!
//! [`Migrations::run`] applies the ordinary migrations in order. An async one it only records,
//! and a worker runs it later. Async migrations run one at a time across the fleet, in version
//! order. The [`Client`](crate::Client) has calls to look at them and control them.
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
