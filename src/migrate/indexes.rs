//! PostgreSQL keeps an index whose concurrent build failed, and marks it invalid. A retry then
//! fails because the index exists, or with `IF NOT EXISTS` succeeds without building it.

use super::script::Build;
use super::store::{self, InvalidIndex};
use crate::db::Session;
use crate::sql::NamedLock;
use crate::{JobError, JobResult, Result, text};

/// How things stand before a first attempt, as it is stored: the ids of the invalid indexes, and
/// that of the newest index as a negative number.
pub(super) fn baseline(db: &mut Session) -> Result<String> {
    let mut ids: Vec<_> = store::invalid_indexes(db)?.iter().map(|index| index.id).collect();
    ids.push(-store::newest_index(db)?);
    Ok(Vec::from_iter(ids.iter().map(i64::to_string)).join(","))
}

/// Tells one migration's invalid indexes from other people's.
pub(super) struct Indexes<'a> {
    /// `None` for code, which could build any.
    pub builds: Option<Vec<Build>>,
    /// `None` for a migration in a transaction, which leaves none behind.
    pub baseline: Option<&'a str>,
}

impl Indexes<'_> {
    /// Drops what earlier attempts have left, so that this one builds them again.
    pub(super) fn drop_leftovers(&self, db: &mut Session, lock: NamedLock) -> JobResult {
        let newest = self.earlier().min().map_or(0, |id| -id);
        let mut leftovers = self.own(db)?;
        // Code may also have been dropping an older index, and would now miss it.
        leftovers.retain(|index| {
            self.builds.is_some() || index.id > newest || Build::Reindex.may_have_left(index)
        });
        for index in leftovers {
            let name = text::one_line(&index.name);
            log::warn!(target: "delayed_job", "Dropping the index {name}, which a failed build left invalid");
            store::outside_transaction(db, lock, |db| {
                store::run_migration_sql(db, lock, &index.removal)
            })?;
        }
        Ok(())
    }

    pub(super) fn require_valid(&self, db: &mut Session) -> JobResult {
        match self.own(db)?.first() {
            Some(index) => Err(JobError::untraced(format!(
                "a failed build has left the index {} invalid: run `{}`, and retry",
                index.name, index.removal
            ))),
            None => Ok(()),
        }
    }

    fn own(&self, db: &mut Session) -> Result<Vec<InvalidIndex>> {
        if self.builds.as_ref().map_or(self.baseline.is_none(), Vec::is_empty) {
            return Ok(Vec::new());
        }
        let mut all = store::invalid_indexes(db)?;
        all.retain(|index| {
            let is_new = self.baseline.is_some()
                && !index.is_busy
                && self.earlier().all(|id| id != index.id);
            let is_its =
                |build: &Build| build.names(index) || (is_new && build.may_have_left(index));
            self.builds.as_ref().map_or(is_new, |builds| builds.iter().any(is_its))
        });
        Ok(all)
    }

    fn earlier(&self) -> impl Iterator<Item = i64> {
        self.baseline.unwrap_or_default().split(',').filter_map(|id| id.parse().ok())
    }
}
