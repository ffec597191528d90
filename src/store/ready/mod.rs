//! The rows that are ready to run: reading their lanes, naming them, and locking them.

mod conditions;
mod lanes;
mod lock;
mod naming;
mod scan;

pub(crate) use conditions::*;
pub(crate) use lanes::*;
pub(crate) use lock::*;
pub(crate) use naming::*;
pub(crate) use scan::*;
