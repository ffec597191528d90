//! PostgreSQL keeps an index whose concurrent build failed, and marks it invalid. A retry then
//! fails because the index exists, or with `IF NOT EXISTS` succeeds without building it.

use crate::store::{AsyncRow, Session, Turn};
use crate::{JobError, JobResult, Result};

/// The invalid indexes, as they are stored.
pub(super) fn ids(session: &mut Session<'_>) -> Result<String> {
    let ids: Vec<_> = session.invalid_indexes()?.iter().map(|index| index.id.to_string()).collect();
    Ok(ids.join(","))
}

/// Drops the invalid indexes that `script` creates.
pub(super) fn drop_those_rebuilt(session: &mut Session<'_>, script: &str) -> JobResult {
    let script = script.to_lowercase().replace('"', " ");
    let words: Vec<&str> = script.split_whitespace().collect();
    for index in session.invalid_indexes()? {
        let name = index.name.to_lowercase();
        let creates = |words: &[&str; 3]| matches!(*words, ["concurrently" | "exists", named, "on"] if named == name);
        if words.array_windows().any(creates) {
            session.run_migration_sql(Turn::Async, &index.removal)?;
        }
    }
    Ok(())
}

/// Fails if an index has become invalid since the migration first began.
pub(super) fn require_sound(session: &mut Session<'_>, row: &AsyncRow) -> JobResult {
    let earlier = row.invalid_indexes.as_deref().unwrap_or_default();
    let is_earlier = |id: i64| earlier.split(',').any(|earlier| earlier.parse() == Ok(id));
    match session.invalid_indexes()?.iter().find(|index| !is_earlier(index.id)) {
        Some(index) => Err(JobError::untraced(format!(
            "a failed build has left the index {} invalid: run `{}`, and retry",
            index.name, index.removal
        ))),
        None => Ok(()),
    }
}
