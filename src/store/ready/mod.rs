//! The rows that are ready to run: reading their lanes, naming, parking and locking them.

mod conditions;
mod lanes;
mod lock;
mod naming;
mod parking;
mod scan;

pub(crate) use lanes::*;
pub(crate) use lock::*;
pub(crate) use naming::*;
pub(crate) use parking::*;
pub(crate) use scan::*;
