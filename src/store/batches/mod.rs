//! Batches. A member's state is read from its job's row, so a success writes nothing here, and
//! a job that Ruby or plain SQL finishes counts too.

mod ending;
mod status;

use std::collections::BTreeMap;

pub use status::BatchStatus;

use super::insert::Receipt;
use super::sql::Sql;
use super::{Deferred, NewRow, Session};
use crate::handler::store_value;
use crate::{Error, Result};

/// When a job of a new batch is enqueued.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Cue {
    Now,
    /// As a member, when those before it have succeeded.
    Step,
    Success,
    End,
}

impl Cue {
    fn as_str(self) -> &'static str {
        match self {
            Self::Now => "now",
            Self::Step => "step",
            Self::Success => "success",
            Self::End => "end",
        }
    }
}

impl Session<'_> {
    /// Gives its id, and what became of the rows whose cue is now, which come first.
    pub(crate) fn create_batch(
        &mut self,
        description: Option<&str>,
        rows: &[NewRow],
        cues: &[Cue],
    ) -> Result<(i64, Vec<Receipt>)> {
        let (batches, follow_ups) = (&self.tables().batches, &self.tables().follow_ups);
        self.transaction(|session| {
            let steps = cues.iter().filter(|cue| **cue == Cue::Step).count();
            let insert = Sql::new(format!(
                "INSERT INTO {batches} (description, total, created_at) VALUES (?, {steps}, {})",
                session.now()
            ));
            let id = session.dialect().insert_one(session, insert.bind(description))?;
            let now = cues.partition_point(|cue| *cue == Cue::Now);
            for (place, (row, cue)) in rows.iter().zip(cues).enumerate().skip(now) {
                let job = store_value("Follow-up", &Deferred::from(row.clone()))?;
                let values = Sql::new(format!("{id}, '{}', {place}, ?", cue.as_str()));
                let target = format!("{follow_ups} (batch_id, cue, place, job)");
                session.insert_rows(&target, [values.bind(job.as_str())], "")?;
            }
            let join = |row: &NewRow| NewRow { batch: Some(id), ..row.clone() };
            let enqueued = session.enqueue(&rows[..now].iter().map(join).collect::<Vec<_>>())?;
            if enqueued.iter().all(|job| job.is_duplicate) {
                session.advance_batch(id)?;
            }
            Ok((id, enqueued))
        })
    }

    /// Keeps the batches that `rows` join from ending before this transaction does.
    pub(super) fn hold_batches_open(&mut self, rows: &[NewRow]) -> Result<()> {
        let mut ids: Vec<i64> = rows.iter().filter_map(|row| row.batch).collect();
        ids.sort_unstable();
        ids.dedup();
        for id in ids {
            let batches = &self.tables().batches;
            let touch =
                format!("UPDATE {batches} SET total = total WHERE id = {id} AND closed_at IS NULL");
            if self.execute(&Sql::new(touch))? == 0 {
                return Err(Error::NotFound(format!(
                    "batch {id} has ended, or never was: add to a batch from one of its own jobs"
                )));
            }
        }
        Ok(())
    }

    /// A duplicate of a unique job is no member.
    pub(super) fn add_members(&mut self, rows: &[NewRow], enqueued: &[Receipt]) -> Result<()> {
        let added = rows.iter().zip(enqueued).filter(|(_, job)| !job.is_duplicate);
        for (batch, ids) in by_batch(added.map(|(row, job)| (job.id, row.batch))) {
            self.insert_members(batch, &ids)?;
            let (batches, count) = (&self.tables().batches, ids.len());
            self.execute(&Sql::new(format!(
                "UPDATE {batches} SET total = total + {count} WHERE id = {batch}"
            )))?;
        }
        Ok(())
    }

    fn insert_members(&mut self, batch: i64, ids: &[i64]) -> Result<()> {
        let rows = ids.iter().map(|id| Sql::new(format!("{batch}, {id}")));
        self.insert_rows(&format!("{} (batch_id, job_id)", self.tables().members), rows, "")
    }

    /// Locks those of `ids` that meet `condition`, which are about to go without having succeeded,
    /// and marks them in their batches. Gives the jobs, and those batches.
    pub(super) fn hold_to_remove(
        &mut self,
        ids: &[i64],
        condition: &Sql<'_>,
    ) -> Result<(Vec<i64>, Vec<i64>)> {
        let held = self.hold("id, batch_id", ids, condition, false)?;
        let held: Vec<_> = held.into_iter().map(|mut row| (row.int(), row.maybe_int())).collect();
        let batches = by_batch(held.iter().copied());
        for (batch, ids) in &batches {
            for part in ids.chunks(self.dialect().max_ids()) {
                let (members, among) =
                    (&self.tables().members, self.dialect().among("job_id", part));
                let mark = format!(
                    "UPDATE {members} SET is_cancelled = 1 WHERE batch_id = {batch} AND {among}"
                );
                self.execute(&Sql::new(mark))?;
            }
        }
        Ok((held.into_iter().map(|(id, _)| id).collect(), batches.into_keys().collect()))
    }

    pub(super) fn clear_batches(&mut self) -> Result<()> {
        let tables = self.tables();
        self.transaction(|session| {
            [&tables.batches, &tables.follow_ups, &tables.members].iter().try_for_each(|table| {
                session.execute(&Sql::new(format!("DELETE FROM {table}"))).map(drop)
            })
        })
    }
}

fn by_batch(jobs: impl Iterator<Item = (i64, Option<i64>)>) -> BTreeMap<i64, Vec<i64>> {
    let mut batches = BTreeMap::<_, Vec<_>>::new();
    for (id, batch) in jobs {
        if let Some(batch) = batch {
            batches.entry(batch).or_default().push(id);
        }
    }
    batches
}
