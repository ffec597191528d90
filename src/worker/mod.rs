//! The worker: the threads that run jobs, keep it in the fleet, and do maintenance.
//!
//! The files here build, start and stop it. Each folder uses only those after it: `jobs`,
//! `maintenance`, `fleet`, `shared`.

mod builder;
mod fleet;
mod jobs;
mod launch;
mod maintenance;
mod running;
mod shared;
mod shutdown;
#[cfg(unix)]
mod signals;

pub use builder::Worker;
#[cfg(feature = "cli")]
pub(crate) use fleet::heartbeat::hostname;
pub use running::{RunningWorker, WorkerControl};
pub use shared::Summary;
pub(crate) use shared::suspects::SEPARATED;
