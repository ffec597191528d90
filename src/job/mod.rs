//! What a user implements, and what it is given.

mod alarm;
mod any;
mod app;
#[cfg(feature = "tokio")]
pub(crate) mod asynchronous;
mod connection;
mod context;
mod definition;
mod lifecycle;
mod middleware;
mod panic;
mod progress;
mod record;
mod run;
mod unique;

pub(crate) use alarm::Alarm;
pub use alarm::Interrupt;
pub(crate) use any::{AnyJob, decode, is_named};
pub use app::App;
pub(crate) use app::Chore;
pub use connection::ConnectionGuard;
pub use context::Context;
pub use definition::{Job, JobFuture};
pub(crate) use lifecycle::invoke;
#[cfg(feature = "tokio")]
pub(crate) use lifecycle::invoke_async;
pub use middleware::{Enqueue, Enqueuing, Middleware, Perform, Report};
pub use panic::record_panic_backtraces;
pub(crate) use panic::{discard, guarded};
pub use record::{ById, RecordGone};
pub(crate) use run::{Delivery, Run, Settled};
pub use unique::Unique;
