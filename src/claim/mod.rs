//! Decides which jobs are next. It has no SQL and no threads: it reads and locks rows through a
//! [`Source`](source::Source), which its tests replace with a list in memory.

mod backlog;
mod cursors;
mod limited;
mod merge;
mod order;
mod overtaking;
mod scan;
mod source;
mod steps;
#[cfg(test)]
mod tests;
mod weights;

pub(crate) use cursors::{LaneCursors, Request};
pub(crate) use steps::*;
