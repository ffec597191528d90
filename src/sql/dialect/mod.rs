//! What differs between the databases. A dialect returns text, and never runs it or decides anything.

mod facts;
mod interface;
mod migrations;
mod mysql;
mod mysql_settings;
mod postgres;
mod postgres_insert;
mod sqlite;
mod version;

pub(crate) use facts::*;
pub(crate) use interface::*;
pub(crate) use migrations::Migration;
pub(crate) use mysql::Mysql;
pub(crate) use postgres::Postgres;
pub(crate) use sqlite::Sqlite;
#[cfg(feature = "sqlite")]
pub(crate) use sqlite::{is_sqlite_busy, sqlite_time};
