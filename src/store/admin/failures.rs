//! Groups of like failures. SQL cannot tell which errors are alike, so a filter for a group is
//! turned into filters for its jobs' ids.

use super::filter::matching;
use crate::db::Session;
use crate::model::{Filter, digest};
use crate::sql::{Tables, sql};
use crate::store::jobs::state_of;
use crate::{Error, Result, text};

const KEY_LENGTH: usize = 12;

const READ_AT_ONCE: usize = 2_000;

/// Names the group of a job with this name, and with this [start](error_head) of an error.
pub(super) fn failure_key(name: Option<&str>, error: Option<&str>) -> String {
    let wording = text::wording(error.unwrap_or_default());
    let mut key = digest(&[name.unwrap_or_default().as_bytes(), wording.as_bytes()]);
    key.truncate(KEY_LENGTH);
    key
}

/// An expression for as much of the last error as decides a job's group.
pub(super) fn error_head(tables: &Tables) -> String {
    tables.dialect.exact(&format!("SUBSTR(last_error, 1, {})", text::ERROR_HEAD))
}

/// Filters that [`matching`] can express, and that together take what this one
/// takes, in the order of the ids.
pub(super) fn filter_parts(db: &mut Session, filter: &Filter) -> Result<Vec<Filter>> {
    let Some(key) = &filter.failure else { return Ok(vec![filter.clone()]) };
    if key.len() != KEY_LENGTH || !key.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(Error::Invalid(format!(
            "\"{}\" is not a group of failures: {} lists their keys",
            text::excerpt(key),
            text::command("stats")
        )));
    }
    let mut rest = Filter { failure: None, ..filter.clone() };
    let (most, mut ids) = (filter.limit.unwrap_or(usize::MAX), Vec::new());
    while ids.len() < most {
        let (jobs, state) = (db.tables.jobs_by_id(), state_of(db.tables));
        let page = sql!("FROM {jobs} WHERE ").append(&matching(db.tables, &rest)).push(format!(
            " AND {state} IN ('failed', 'retrying') ORDER BY id LIMIT {READ_AT_ONCE}"
        ));
        let rows: Vec<(_, Option<String>, Option<String>)> =
            db.select(("id", "name", error_head(db.tables)), page)?;
        let is_last = rows.len() < READ_AT_ONCE;
        for (id, name, error) in rows {
            if failure_key(name.as_deref(), error.as_deref()).eq_ignore_ascii_case(key) {
                ids.push(id);
            }
            rest.after = Some(id);
        }
        if is_last {
            break;
        }
    }
    ids.truncate(most);
    // Each part keeps the other conditions, for a job that changes before its turn.
    let rest = Filter { after: None, limit: None, ids: None, ..rest };
    let parts = ids.chunks(db.dialect.facts().max_ids);
    Ok(parts.map(|ids| rest.clone().ids(ids.iter().copied())).collect())
}
