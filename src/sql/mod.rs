//! Statements as values, the rows that they give, and each database's syntax. Nothing here runs a
//! statement, or knows a driver.

mod columns;
mod dialect;
mod plan;
mod row;
mod statement;
mod tables;

pub(crate) use columns::*;
pub(crate) use dialect::*;
pub(crate) use plan::*;
pub(crate) use row::*;
pub(crate) use statement::*;
pub(crate) use tables::*;
