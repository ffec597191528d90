//! Groups of like failures. SQL cannot tell which errors are alike, so a filter for a group is
//! turned into filters for its jobs' ids.

use super::Filter;
use crate::store::sql::Sql;
use crate::store::{Session, Store, digest};
use crate::{Error, Result, text};

const KEY_LENGTH: usize = 12;
const READ_AT_ONCE: usize = 2_000;

/// Names the group of a job with this name, and with this [start](Session::error_head) of an error.
pub(in crate::store) fn failure_key(name: Option<&str>, error: Option<&str>) -> String {
    let wording = text::wording(error.unwrap_or_default());
    let mut key = digest(&[name.unwrap_or_default().as_bytes(), wording.as_bytes()]);
    key.truncate(KEY_LENGTH);
    key
}

impl Store {
    /// Makes a change for each of the filter's [parts](Session::parts), and adds up their counts.
    pub(in crate::store) fn in_parts(
        &self,
        filter: &Filter,
        change: impl FnMut(&Filter) -> Result<u64>,
    ) -> Result<u64> {
        self.run(|session| session.parts(filter))?.iter().map(change).sum()
    }
}

impl Session<'_> {
    /// An expression for as much of the last error as decides a job's group.
    pub(in crate::store) fn error_head(&self) -> String {
        self.dialect().exact(&format!("SUBSTR(last_error, 1, {})", text::ERROR_HEAD))
    }

    /// Filters that [`matching`](Self::matching) can express, and that together take what this one
    /// takes, in the order of the ids.
    pub(in crate::store) fn parts(&mut self, filter: &Filter) -> Result<Vec<Filter>> {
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
            let (error, jobs, state) = (self.error_head(), self.jobs_by_id(), self.state());
            let select = Sql::new(format!("SELECT id, name, {error} FROM {jobs} WHERE "))
                .append(&self.matching(&rest))
                .push(format!(" AND {state} IN ('failed', 'retrying') ORDER BY id"))
                .push(super::limit(Some(READ_AT_ONCE)));
            let rows = self.query(&select)?;
            let is_last = rows.len() < READ_AT_ONCE;
            for mut row in rows {
                let (id, name, error) = (row.int(), row.text(), row.text());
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
        let parts = ids.chunks(self.dialect().max_ids());
        Ok(parts.map(|ids| rest.clone().ids(ids.iter().copied())).collect())
    }
}
