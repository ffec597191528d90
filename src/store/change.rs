//! What people do to rows: retry, reschedule, cancel, delete.

use std::collections::BTreeSet;

use super::filter::limit;
use super::sql::Sql;
use super::workers::LOCK_IS_OURS;
use super::{Ending, Filter, Session, Store, When};
use crate::Result;

/// A job that must still wait at its gate goes back there when it is claimed.
const UNLOCK_AND_REVIVE: &str =
    "failed_at = NULL, locked_at = NULL, locked_by = NULL, waits_at = NULL";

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

    fn remove(&self, filter: &Filter, guard: &str, is_cancel: bool) -> Result<u64> {
        let mut ends = BTreeSet::new();
        let mut remove = |session: &mut Session<'_>, ids: &[i64], condition: &Sql<'_>| {
            let (held, loose) = session.hold_to_remove(ids, condition)?;
            ends.extend(loose);
            if is_cancel {
                session.record_removals(&held, Ending::Cancelled, None)?;
            }
            session.execute_for(&session.delete_jobs(), &held, &Sql::new("1 = 1"))
        };
        let newest = self.run(|session| session.newest_id())?;
        // A batch keeps others' unique jobs, and the follow-up that this very removal brings about.
        let own = filter.batch.map(|batch| format!(" AND batch_id = {batch} AND id <= {newest}"));
        let mut removed =
            self.by_pages(filter, &format!("{guard}{}", own.unwrap_or_default()), &mut remove)?;
        let moving = match filter.batch {
            _ if !filter.is_open_ended() => Vec::new(),
            Some(batch) => vec![batch],
            None if is_cancel => self.run(|session| session.chains_past(newest))?,
            None => Vec::new(),
        };
        for batch in moving {
            let (more, has_dropped) = self.run(|session| {
                session
                    .transaction(|session| session.catch_up_with(batch, filter, guard, &mut remove))
            })?;
            // Between two steps, a chain's next job has no row yet.
            removed = (removed + more).max(has_dropped.into());
        }
        self.run(|session| ends.iter().try_for_each(|end| session.tie(end).map(drop)))?;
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
    fn by_pages(&self, filter: &Filter, guard: &str, mut change: impl PageChange) -> Result<u64> {
        every_page(filter, |rest| self.run(|session| session.change_page(rest, guard, &mut change)))
    }
}

/// Changes those of some ids that meet a condition, and counts them.
trait PageChange: FnMut(&mut Session<'_>, &[i64], &Sql<'_>) -> Result<u64> {}

impl<F: FnMut(&mut Session<'_>, &[i64], &Sql<'_>) -> Result<u64>> PageChange for F {}

/// `page` gives its count, and the filter for the rest if there may be more.
fn every_page(
    filter: &Filter,
    mut page: impl FnMut(&Filter) -> Result<(u64, Option<Filter>)>,
) -> Result<u64> {
    let (mut changed, mut rest) = page(filter)?;
    while let Some(filter) = rest {
        let count;
        (count, rest) = page(&filter)?;
        changed += count;
    }
    Ok(changed)
}

/// No worker is at the row. Ruby leaves its lock on a row that has failed for good.
pub(super) fn at_rest() -> String {
    format!("(locked_at IS NULL OR failed_at IS NOT NULL AND NOT {LOCK_IS_OURS})")
}

impl Session<'_> {
    fn change_page(
        &mut self,
        filter: &Filter,
        guard: &str,
        change: &mut impl PageChange,
    ) -> Result<(u64, Option<Filter>)> {
        let page = filter.limit.unwrap_or(usize::MAX).min(self.dialect().max_ids());
        let condition = self.matching(filter).push(format!(" AND {guard}"));
        let select = Sql::new(format!("SELECT id FROM {} WHERE ", self.tables().jobs))
            .append(&condition)
            .push(" ORDER BY id")
            .push(limit(Some(page)));
        let ids = self.query_ids(&select)?;
        let count = self.transaction(|session| {
            let count = change(session, &ids, &condition)?;
            session.wake_workers().map(|()| count)
        })?;
        let rest = ids.last().filter(|_| ids.len() == page).map(|&last| {
            let mut rest = filter.clone().after(last);
            rest.limit = filter.limit.map(|limit| limit - page);
            rest
        });
        Ok((count, rest))
    }

    fn newest_id(&mut self) -> Result<i64> {
        Ok(self.query_one(&Sql::new(format!("SELECT MAX(id) FROM {}", self.tables().jobs)))?.int())
    }

    /// Removes the members that a batch has got meanwhile. With its row in hand, no other can come.
    /// Gives their number, and whether it dropped what was yet to be enqueued.
    fn catch_up_with(
        &mut self,
        batch: i64,
        filter: &Filter,
        guard: &str,
        remove: &mut impl PageChange,
    ) -> Result<(u64, bool)> {
        if !self.lock_batch(batch)? {
            return Ok((0, false));
        }
        let guard = format!("{guard} AND batch_id = {batch} AND {}", self.is_member_of(batch));
        let mut pass = |session: &mut Self| {
            every_page(filter, |rest| session.change_page(rest, &guard, remove))
        };
        let (mut removed, is_whole) = (pass(self)?, filter.is_whole_batch());
        if removed == 0 && !is_whole {
            self.advance_batch(batch)?;
            removed = pass(self)?;
        }
        let has_dropped = is_whole && self.abandon_batch(batch)?;
        self.advance_batch(batch).map(|_| (removed, has_dropped))
    }

    pub(super) fn delete_jobs(&self) -> Sql<'static> {
        Sql::new(self.dialect().delete_from(&self.tables().jobs))
    }
}
