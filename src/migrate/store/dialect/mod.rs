//! How the databases differ in what migrations need. As the queue's own dialects, these only return text.

use self::interface::MigrationDialect;
use crate::db::Session;
use crate::sql::{Family, Mysql, Postgres, Sqlite};

mod interface;
mod mysql;
mod postgres;
mod sqlite;

pub(crate) use interface::*;

pub(crate) fn migration_dialect(db: &Session) -> &'static dyn MigrationDialect {
    match db.dialect.facts().family {
        Family::Sqlite => &Sqlite,
        Family::Postgres => &Postgres,
        Family::Mysql => &Mysql,
    }
}
