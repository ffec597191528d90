//! Runs statements: connections, pools, transactions, locks, errors and notifications. Each driver
//! has a folder.

mod contention;
mod database;
mod diesel;
mod grants;
mod listen;
mod meanwhile;
mod named_lock;
mod pool;
mod session;
mod transaction;
mod url;

pub(crate) use contention::*;
pub(crate) use database::*;
pub(crate) use pool::PooledConnection;
pub(crate) use session::*;
pub(crate) use url::DatabaseUrl;

pub use self::diesel::*;
pub(crate) use meanwhile::Timed;
