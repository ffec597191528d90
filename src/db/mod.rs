//! Runs statements: connections, pools, transactions, locks, errors and notifications. `diesel` is what
//! workers and clients run on, and `driver` is the application's own library.

mod calls;
mod connect;
mod contention;
mod database;
mod diesel;
#[cfg(feature = "tokio")]
pub(crate) mod driver;
mod faults;
mod grants;
mod lease;
mod listen;
mod lone;
mod meanwhile;
mod named_lock;
mod pool;
#[cfg(feature = "tokio")]
mod relay;
mod session;
mod spares;
mod transaction;
mod url;

pub(crate) use contention::*;
pub(crate) use database::*;
pub(crate) use pool::PooledConnection;
#[cfg(feature = "tokio")]
pub(crate) use relay::{RelayedPlan, Safeguards};
pub(crate) use session::*;
pub(crate) use spares::Spares;
pub(crate) use url::DatabaseUrl;

pub use self::diesel::*;
pub(crate) use meanwhile::Timed;
