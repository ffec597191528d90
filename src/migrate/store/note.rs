//! What an ordinary migration must remember from its first attempt until one succeeds: the indexes
//! that were invalid before it.
//!
//! It is a row of `async_schema_migrations`. No async version is a word, and a row that is done
//! and not in diesel's history is passed by in every release.

use super::rows::delete_async_row;
use crate::Result;
use crate::db::Session;
use crate::sql::sql;

const VERSION: &str = "ordinary";

/// The note of `subject`, which is `first` unless an earlier attempt has left one.
pub(crate) fn keep_note(db: &mut Session, subject: &str, first: String) -> Result<String> {
    let (table, now) = (&db.tables.async_migrations, db.tables.now());
    let row = sql!("FROM {table} WHERE version = ? AND name = ?").bind(VERSION).bind(subject);
    if let Some(Some(note)) = db.select("invalid_indexes", row)?.pop() {
        return Ok(note);
    }
    drop_note(db)?;
    let insert = sql!(
        "INSERT INTO {table} (version, state, name, job_name, invalid_indexes, created_at, \
         updated_at) VALUES (?, 'done', ?, '', ?, {now}, {now})"
    );
    db.execute(insert.bind(VERSION).bind(subject).bind(first.as_str()))?;
    Ok(first)
}

pub(crate) fn drop_note(db: &mut Session) -> Result<()> {
    delete_async_row(db, VERSION)
}
