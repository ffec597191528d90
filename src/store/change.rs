//! What people do to rows: retry, reschedule, cancel, delete.

use std::collections::BTreeSet;

use super::filter::limit;
use super::sql::Sql;
use super::workers::LOCK_IS_OURS;
use super::{Filter, Session, Store, When};
use crate::Result;

const UNLOCK_AND_REVIVE: &str = "failed_at = NULL, locked_at = NULL, locked_by = NULL";

impl Store {
    pub(crate) fn retry(&self, filter: &Filter) -> Result<u64> {
        self.change(filter, &at_rest(), |session| {
            let (jobs, now) = (session.jobs_by_id(), session.now());
            Sql::new(format!(
                "UPDATE {jobs} SET {UNLOCK_AND_REVIVE}, attempts = 0, rescues = 0, crashes = 0, \
                 priority = COALESCE(priority, 0), run_at = {now}, updated_at = {now}"
            ))
        })
    }

    pub(crate) fn reschedule(&self, filter: &Filter, when: When) -> Result<u64> {
        self.change(filter, &at_rest(), |session| {
            let (jobs, now) = (session.jobs_by_id(), session.now());
            Sql::new(format!(
                "UPDATE {jobs} SET {UNLOCK_AND_REVIVE}, updated_at = {now}, run_at = "
            ))
            .append(&session.time(when))
        })
    }

    pub(crate) fn delete(&self, filter: &Filter) -> Result<u64> {
        self.in_parts(filter, |part| self.remove(part, &at_rest(), false))
    }

    /// Batches go first, so that none of them enqueues a follow-up.
    pub(crate) fn clear(&self) -> Result<u64> {
        self.run(|session| session.clear_batches())?;
        self.change(&Filter::all(), "1 = 1", |session| session.delete_jobs())
    }

    /// A running job's worker notices that the row is gone.
    pub(crate) fn cancel(&self, filter: &Filter) -> Result<u64> {
        self.in_parts(filter, |part| self.remove(part, "1 = 1", true))
    }

    fn remove(&self, filter: &Filter, guard: &str, leaves_outcomes: bool) -> Result<u64> {
        let mut touched = BTreeSet::new();
        let removed = self.by_pages(filter, guard, |session, ids, condition| {
            let (held, batches) = session.hold_to_remove(ids, condition)?;
            touched.extend(batches);
            if leaves_outcomes {
                session.record_cancellations(&held)?;
            }
            session.execute_for(&session.delete_jobs(), &held, &Sql::new("1 = 1"))
        })?;
        self.run(|session| session.end_batches(&Vec::from_iter(touched.clone())))?;
        Ok(removed)
    }

    fn change(
        &self,
        filter: &Filter,
        guard: &str,
        statement: impl Fn(&Session<'_>) -> Sql<'static>,
    ) -> Result<u64> {
        self.in_parts(filter, |part| {
            self.by_pages(part, guard, |session, ids, condition| {
                session.execute_for(&statement(session), ids, condition)
            })
        })
    }

    /// Works page by page, by id, so that no transaction is long and workers keep their turn.
    fn by_pages(
        &self,
        filter: &Filter,
        guard: &str,
        mut change: impl FnMut(&mut Session<'_>, &[i64], &Sql<'_>) -> Result<u64>,
    ) -> Result<u64> {
        let mut rest = filter.clone();
        let mut changed = 0;
        loop {
            let page = rest.limit.unwrap_or(usize::MAX).min(self.dialect.max_ids());
            let (ids, count) = self.run(|session| {
                let condition = session.matching(&rest).push(format!(" AND {guard}"));
                let select = Sql::new(format!("SELECT id FROM {} WHERE ", session.tables().jobs))
                    .append(&condition)
                    .push(" ORDER BY id")
                    .push(limit(Some(page)));
                let ids = session.query_ids(&select)?;
                let count = session.transaction(|session| {
                    let count = change(session, &ids, &condition)?;
                    session.wake_workers()?;
                    Ok(count)
                })?;
                Ok((ids, count))
            })?;
            changed += count;
            if ids.is_empty() || ids.len() < page {
                return Ok(changed);
            }
            rest.after = ids.last().copied();
            rest.limit = rest.limit.map(|limit| limit - page);
        }
    }
}

/// No worker is at the row. Ruby leaves its lock on a row that has failed for good.
pub(super) fn at_rest() -> String {
    format!("(locked_at IS NULL OR failed_at IS NOT NULL AND NOT {LOCK_IS_OURS})")
}

impl Session<'_> {
    pub(super) fn delete_jobs(&self) -> Sql<'static> {
        Sql::new(self.dialect().delete_from(&self.tables().jobs))
    }
}
