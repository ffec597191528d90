//! The queue's tables: finding, checking, adopting and installing them.

mod adoption;
mod catalog;
mod check;
mod install;
mod namespace;
mod open;
mod plugins;
mod steps;

pub(crate) use adoption::*;
pub(crate) use catalog::*;
pub(crate) use check::*;
pub(crate) use install::*;
pub(crate) use plugins::*;
