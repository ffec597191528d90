//! What a user implements, and what it is given.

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
mod stop_signal;
mod unique;

pub(crate) use any::{AnyJob, decode, is_named};
pub use app::App;
pub use connection::ConnectionGuard;
pub use context::Context;
pub use definition::{Job, JobFuture};
pub(crate) use lifecycle::invoke;
#[cfg(feature = "tokio")]
pub(crate) use lifecycle::invoke_async;
pub use middleware::{Enqueue, Enqueuing, Middleware, Perform, Report};
pub use panic::record_panic_backtraces;
pub(crate) use panic::{catch_panic, discard};
pub use record::{ById, RecordGone};
pub(crate) use run::{ClaimInfo, Run, SelfCompletion};
pub use stop_signal::Interrupt;
pub(crate) use stop_signal::StopSignal;
pub use unique::Unique;
