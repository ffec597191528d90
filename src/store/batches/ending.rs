//! What follows when no member of a batch is left to run. The lock on the batch's row, and the
//! delete of each follow-up with its enqueue, make that happen once.

use std::time::Duration;

use super::Cue;
use super::status::Members;
use crate::Result;
use crate::handler::read_value;
use crate::store::row::Row;
use crate::store::sql::Sql;
use crate::store::tables::Tables;
use crate::store::{Deferred, NewRow, Session, Tied};

/// How long a batch that is over can still be read.
const CLOSED_BATCHES_STAY: Duration = Duration::from_secs(7 * 86_400);

impl Session<'_> {
    /// Goes on with a batch that has no member left to run.
    pub(in crate::store) fn end_batch(&mut self, id: i64) -> Result<Tied> {
        let probe = Sql::new(self.select_member(&id.to_string(), "= 'pending'"));
        match self.read(&probe)?.is_empty() {
            true => self.transaction(|session| session.advance_batch(id)),
            false => Ok(Tied::Unchanged),
        }
    }

    /// The batches whose last job was finished by something that did not say so.
    pub(in crate::store) fn stalled_batches(&mut self) -> Result<Vec<i64>> {
        let batches = &self.tables().batches;
        let [pending, any] =
            ["= 'pending'", "IS NOT NULL"].map(|test| self.select_member("batch.id", test));
        let stalled = Sql::new(format!(
            "SELECT id FROM {batches} AS batch WHERE closed_at IS NULL AND ({pending}) IS NULL \
             AND (ended_at IS NULL OR ({any}) IS NULL)"
        ));
        Ok(self.read(&stalled)?.iter_mut().map(Row::int).collect())
    }

    /// The chains that are between two steps, or at one that is newer than the job `newest`.
    pub(in crate::store) fn chains_past(&mut self, newest: i64) -> Result<Vec<i64>> {
        let (follow_ups, step) = (&self.tables().follow_ups, Cue::Step.as_str());
        let older =
            self.select_member("later.batch_id", &format!("IS NOT NULL AND job_id <= {newest}"));
        self.query_ids(&Sql::new(format!(
            "SELECT batch_id FROM (SELECT DISTINCT batch_id FROM {follow_ups} WHERE cue = '{step}') AS later \
             WHERE ({older}) IS NULL"
        )))
    }

    /// A condition on a row of the jobs' table.
    pub(in crate::store) fn is_member_of(&self, batch: i64) -> String {
        let members = &self.tables().members;
        format!("id IN (SELECT job_id FROM {members} WHERE {members}.batch_id = {batch})")
    }

    pub(crate) fn prune_batches(&mut self) -> Result<bool> {
        let (batches, then) = (&self.tables().batches, self.ago(CLOSED_BATCHES_STAY));
        let old = format!("SELECT id FROM {batches} WHERE closed_at < {then} LIMIT 900");
        let ids = self.query_ids(&Sql::new(old))?;
        let delete = Sql::new(self.dialect().delete_from(batches));
        Ok(!ids.is_empty()
            && self
                .transaction(|session| session.execute_for(&delete, &ids, &Sql::new("1 = 1")))?
                > 0)
    }

    /// From the end, where the members that have yet to run mostly are.
    fn select_member(&self, batch: &str, test: &str) -> String {
        let (members, state) = (&self.tables().members, self.member_state());
        format!(
            "SELECT 1 FROM {members} WHERE batch_id = {batch} AND {state} {test} ORDER BY job_id DESC LIMIT 1"
        )
    }

    pub(in crate::store) fn advance_batch(&mut self, id: i64) -> Result<Tied> {
        if !self.is_open_batch(id, self.dialect().for_update(true))? {
            return Ok(if self.is_open_batch(id, "")? { Tied::Held } else { Tied::Unchanged });
        }
        let Members { pending: 0, succeeded, failed, cancelled } = self.count_members(id)? else {
            return Ok(Tied::Unchanged);
        };
        let mut jobs = Vec::new();
        if failed + cancelled == 0 {
            if let Some(step) = self.take_follow_ups(id, Cue::Step, " LIMIT 1")?.pop() {
                let step = self.insert_unique(&[step])?.into_iter().map(|job| job.id).collect();
                self.retire_members(id, succeeded, "")?;
                return self.insert_members(id, &step).map(|()| Tied::Released);
            }
            jobs = self.take_follow_ups(id, Cue::Success, "")?;
        }
        jobs.append(&mut self.take_follow_ups(id, Cue::End, "")?);
        self.insert_unique(&jobs)?;

        let (batches, now) = (&self.tables().batches, self.now());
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
        Ok(if jobs.is_empty() { Tied::Unchanged } else { Tied::Released })
    }

    /// Keeps the batch as it is until the transaction ends. False when it is over.
    pub(in crate::store) fn lock_batch(&mut self, id: i64) -> Result<bool> {
        self.is_open_batch(id, self.dialect().for_update(false))
    }

    fn is_open_batch(&mut self, id: i64, lock: &str) -> Result<bool> {
        let batches = &self.tables().batches;
        let open = format!("SELECT 1 FROM {batches} WHERE id = {id} AND closed_at IS NULL{lock}");
        Ok(!self.query(&Sql::new(open))?.is_empty())
    }

    /// Drops what a locked batch has yet to enqueue, but for its `on_end`, and stops waiting for the
    /// unique jobs of others. True if there was any of that.
    pub(in crate::store) fn abandon_batch(&mut self, id: i64) -> Result<bool> {
        let Tables { follow_ups, members, jobs, .. } = self.tables();
        let end = Cue::End.as_str();
        let later = format!("DELETE FROM {follow_ups} WHERE batch_id = {id} AND cue <> '{end}'");
        let mut dropped = self.execute(&Sql::new(later))?;
        let twins = self.query_ids(&Sql::new(format!(
            "SELECT job_id FROM {members} JOIN {jobs} ON {jobs}.id = job_id \
             WHERE {members}.batch_id = {id} AND COALESCE({jobs}.batch_id, 0) <> {id}"
        )))?;
        for part in twins.chunks(self.dialect().max_ids()) {
            let among = self.dialect().among("job_id", part);
            let delete = format!("DELETE FROM {members} WHERE batch_id = {id} AND {among}");
            dropped += self.execute(&Sql::new(delete))?;
        }
        Ok(dropped > 0)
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
