//! What is kept of jobs that have ended: their outcomes, and the fleet's counters.

mod counters;
mod outcomes;

pub(crate) use counters::*;
pub(crate) use outcomes::*;
