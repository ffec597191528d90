//! `__diesel_schema_migrations`: the application's history, kept as diesel keeps it.

use std::collections::BTreeSet;

use diesel::migration::CREATE_MIGRATIONS_TABLE;

use super::dialect::migration_dialect;
use crate::Result;
use crate::db::Session;
use crate::sql::sql;
use crate::store::schema;

pub(super) const HISTORY: &str = "__diesel_schema_migrations";

pub(crate) fn create_history(db: &mut Session) -> Result<()> {
    if schema::has_table(db, HISTORY)? { Ok(()) } else { db.script(CREATE_MIGRATIONS_TABLE) }
}

pub(crate) fn applied_migrations(db: &mut Session) -> Result<BTreeSet<String>> {
    if !schema::has_table(db, HISTORY)? {
        return Ok(BTreeSet::new());
    }
    Ok(db.select("version", sql!("FROM {HISTORY}"))?.into_iter().collect())
}

pub(crate) fn record_applied(db: &mut Session, version: &str) -> Result<()> {
    let insert = sql!("INSERT INTO {HISTORY} (version) VALUES (?)");
    db.execute(insert.bind(version)).map(drop)
}

/// `run_on` tells this record from one that diesel makes after a revert. It may hold only
/// whole seconds, so ours is put a second back.
pub(super) fn record_deferred(db: &mut Session, version: &str) -> Result<()> {
    let then = migration_dialect(db).a_second_ago();
    let insert = sql!("INSERT INTO {HISTORY} (version, run_on) VALUES (?, {then})");
    db.execute(insert.bind(version)).map(drop)
}

pub(crate) fn record_reverted(db: &mut Session, version: &str) -> Result<()> {
    let delete = sql!("DELETE FROM {HISTORY} WHERE version = ?");
    db.execute(delete.bind(version)).map(drop)
}
