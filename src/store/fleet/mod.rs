//! `delayed_job_workers`: who is alive, what each says of itself, and what becomes of a dead one's locks.

mod commands;
mod rescue;
mod workers;

pub(crate) use commands::*;
pub(crate) use rescue::*;
pub(crate) use workers::*;
