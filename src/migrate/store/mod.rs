//! The queries of an application's migrations.

mod change;
mod dialect;
mod history;
mod keys;
mod names;
mod note;
mod rows;
mod syntax;

pub(crate) use change::*;
pub(crate) use dialect::*;
pub(crate) use history::*;
pub(crate) use keys::*;
pub(crate) use names::Identifier;
pub(crate) use note::*;
pub use rows::*;
pub(crate) use syntax::*;
