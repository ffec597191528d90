//! Text that comes from people, or goes to them.

mod encoding;
mod likeness;
mod program;
mod safety;
mod words;

pub(crate) use encoding::*;
pub(crate) use likeness::*;
pub(crate) use program::*;
pub(crate) use safety::*;
pub(crate) use words::*;
