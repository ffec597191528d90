//! What follows when no member of a batch is left to run. The lock on the batch's row, and the
//! delete of each follow-up with its enqueue, make that happen once.

use std::time::Duration;

use super::Cue;
use super::status::Members;
use crate::Result;
use crate::handler::read_value;
use crate::store::row::Row;
use crate::store::sql::Sql;
use crate::store::{Deferred, NewRow, Session};

/// How long a batch that is over can still be read.
const CLOSED_BATCHES_STAY: Duration = Duration::from_secs(7 * 86_400);

impl Session<'_> {
    /// Call it after the commit that ended a member, so that of two such calls one sees both ends.
    /// True if it enqueued a job.
    pub(crate) fn end_batches(&mut self, ids: &[i64]) -> Result<bool> {
        let mut has_enqueued = false;
        for &id in ids {
            let probe = Sql::new(self.select_member(&id.to_string(), "= 'pending'"));
            if self.read(&probe)?.is_empty() {
                has_enqueued |= self.transaction(|session| session.advance_batch(id))?;
            }
        }
        Ok(has_enqueued)
    }

    /// Ends the batches whose last job was finished by something that did not say so.
    pub(crate) fn sweep_batches(&mut self) -> Result<bool> {
        let batches = &self.tables().batches;
        let [pending, any] =
            ["= 'pending'", "IS NOT NULL"].map(|test| self.select_member("batch.id", test));
        let stalled = Sql::new(format!(
            "SELECT id FROM {batches} AS batch WHERE closed_at IS NULL AND ({pending}) IS NULL \
             AND (ended_at IS NULL OR ({any}) IS NULL)"
        ));
        let ids: Vec<i64> = self.read(&stalled)?.iter_mut().map(Row::int).collect();
        self.end_batches(&ids)
    }

    pub(crate) fn prune_batches(&mut self) -> Result<bool> {
        let (batches, then) = (&self.tables().batches, self.ago(CLOSED_BATCHES_STAY));
        let old = format!("SELECT id FROM {batches} WHERE closed_at < {then} LIMIT 900");
        let ids = self.query_ids(&Sql::new(old))?;
        let delete = Sql::new(self.dialect().delete_from(batches));
        Ok(self.execute_for(&delete, &ids, &Sql::new("1 = 1"))? > 0)
    }

    /// From the end, where the members that have yet to run mostly are.
    fn select_member(&self, batch: &str, test: &str) -> String {
        let (members, state) = (&self.tables().members, self.member_state());
        format!(
            "SELECT 1 FROM {members} WHERE batch_id = {batch} AND {state} {test} ORDER BY job_id DESC LIMIT 1"
        )
    }

    pub(super) fn advance_batch(&mut self, id: i64) -> Result<bool> {
        let (batches, lock) = (&self.tables().batches, self.dialect().for_update(true));
        let open = format!("SELECT 1 FROM {batches} WHERE id = {id} AND closed_at IS NULL{lock}");
        if self.query(&Sql::new(open))?.is_empty() {
            return Ok(false);
        }
        let Members { pending: 0, mut succeeded, failed, cancelled } = self.count_members(id)?
        else {
            return Ok(false);
        };
        let mut jobs = Vec::new();
        if failed + cancelled == 0 {
            while let Some(step) = self.take_follow_ups(id, Cue::Step, " LIMIT 1")?.pop() {
                match self.insert_unique(&[step])?.pop().filter(|job| !job.is_duplicate) {
                    Some(job) => {
                        self.retire_members(id, succeeded, "")?;
                        return self.insert_members(id, &[job.id]).map(|()| true);
                    }
                    None => succeeded += 1,
                }
            }
            jobs = self.take_follow_ups(id, Cue::Success, "")?;
        }
        jobs.append(&mut self.take_follow_ups(id, Cue::End, "")?);
        self.insert_unique(&jobs)?;

        let now = self.now();
        let ended =
            format!("UPDATE {batches} SET ended_at = {now} WHERE id = {id} AND ended_at IS NULL");
        self.execute(&Sql::new(ended))?;
        // One that has failed may yet be retried.
        if failed == 0 {
            // MySQL would read a `succeeded` that the same statement has already changed.
            let closing =
                format!("cancelled = total - succeeded - {succeeded}, closed_at = {now}, ");
            self.retire_members(id, succeeded, &closing)?;
            self.execute(&Sql::new(format!(
                "DELETE FROM {} WHERE batch_id = {id}",
                self.tables().follow_ups
            )))?;
        }
        Ok(!jobs.is_empty())
    }

    fn retire_members(&mut self, id: i64, succeeded: u64, changes: &str) -> Result<()> {
        let (batches, members) = (&self.tables().batches, &self.tables().members);
        let count = format!(
            "UPDATE {batches} SET {changes}succeeded = succeeded + {succeeded} WHERE id = {id}"
        );
        self.execute(&Sql::new(count))?;
        self.execute(&Sql::new(format!("DELETE FROM {members} WHERE batch_id = {id}"))).map(drop)
    }

    fn take_follow_ups(&mut self, id: i64, cue: Cue, limit: &str) -> Result<Vec<NewRow>> {
        let these = format!(
            "FROM {} WHERE batch_id = {id} AND cue = '{}'",
            self.tables().follow_ups,
            cue.as_str()
        );
        let mut jobs = Vec::new();
        for mut row in
            self.query(&Sql::new(format!("SELECT place, job {these} ORDER BY place{limit}")))?
        {
            self.execute(&Sql::new(format!("DELETE {these} AND place = {}", row.int())))?;
            let job: Deferred = read_value("Follow-up", &row.text().unwrap_or_default())?;
            jobs.push(NewRow { batch: Some(id), ..job.into() });
        }
        Ok(jobs)
    }
}
