//! Decides which jobs are next. It has no SQL and no threads: it reads and locks rows through a
//! [`Source`](source::Source), which its tests replace with a list in memory.
//!
//! Begin with [`steps`], which has one claim from top to bottom.

mod draft;
mod ending;
mod held;
mod lanes;
mod limits;
mod locking;
mod parking;
mod picker;
mod reading;
mod request;
mod scan;
mod source;
mod steps;
#[cfg(test)]
mod tests;

pub(crate) use draft::MANY_JOBS;
pub(crate) use request::{Claim, InDoubt, Next, Pace, Request};
pub(crate) use source::LATEST_LOCK;
pub(crate) use steps::{Cursors, claim};
