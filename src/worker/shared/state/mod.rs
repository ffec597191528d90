//! The in-memory state through which the threads of one pool pass jobs to each other.

mod buffer;
mod data;
mod prefetch;
mod stalls;
mod sync;

pub(crate) use data::{NextStep, Phase, State};
pub(crate) use prefetch::max_prefetch;
pub(crate) use sync::SharedState;
