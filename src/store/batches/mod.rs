//! Batches. A member's state is read from its job's row, so a success writes nothing here, and
//! a job that Ruby or plain SQL finishes counts too. Where a unique job is a duplicate, the job that
//! holds its key is the member.

mod ending;
mod status;

use std::collections::{BTreeMap, BTreeSet};

pub use status::BatchStatus;

use super::insert::Receipt;
use super::session::FEW_ROWS;
use super::sql::Sql;
use super::{Deferred, LooseEnd, NewRow, Session};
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
            if enqueued.is_empty() {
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

    pub(super) fn add_members(&mut self, rows: &[NewRow], enqueued: &[Receipt]) -> Result<()> {
        let joining = || rows.iter().zip(enqueued).filter_map(|(row, job)| Some((row.batch?, job)));
        let twins = joining().filter(|(_, job)| job.is_duplicate).map(|(_, job)| job.id);
        let known = self.memberships(&twins.collect::<Vec<_>>())?;
        for (batch, mut ids) in by_batch(joining().map(|(batch, job)| (batch, job.id))) {
            ids.retain(|id| known.get(&batch).is_none_or(|members| !members.contains(id)));
            self.insert_members(batch, &ids)?;
            self.add_to_total(batch, ids.len() as i64)?;
        }
        Ok(())
    }

    fn insert_members(&mut self, batch: i64, ids: &BTreeSet<i64>) -> Result<()> {
        let members = &self.tables().members;
        let rows = ids.iter().map(|id| Sql::new(format!("{batch}, {id}")));
        // The caller's snapshot may not show that a job is a member already.
        let ending = self.dialect().or_add(members, "batch_id, job_id", "is_cancelled");
        self.insert_rows(&format!("{members} (batch_id, job_id)"), rows, &ending)
    }

    fn add_to_total(&mut self, batch: i64, jobs: i64) -> Result<()> {
        let batches = &self.tables().batches;
        let update = format!("UPDATE {batches} SET total = total + {jobs} WHERE id = {batch}");
        self.execute(&Sql::new(update)).map(drop)
    }

    /// The batches that any of `ids` are members of, each with those.
    pub(super) fn memberships(&mut self, ids: &[i64]) -> Result<Memberships> {
        let (members, mut rows) = (&self.tables().members, Vec::new());
        if let (true, Some(first), Some(last)) =
            (ids.len() > FEW_ROWS, ids.iter().min(), ids.iter().max())
        {
            let any =
                format!("SELECT 1 FROM {members} WHERE job_id BETWEEN {first} AND {last} LIMIT 1");
            if self.query(&Sql::new(any))?.is_empty() {
                return Ok(Memberships::new());
            }
        }
        for part in ids.chunks(self.dialect().max_ids()) {
            let among = self.dialect().among("job_id", part);
            let select = format!("SELECT batch_id, job_id FROM {members} WHERE {among}");
            rows.append(&mut self.query(&Sql::new(select))?);
        }
        Ok(by_batch(rows.into_iter().map(|mut row| (row.int(), row.int()))))
    }

    /// Makes the batches that wait for `old` wait for `new`.
    pub(super) fn move_memberships(&mut self, old: i64, new: i64) -> Result<()> {
        for (batch, ids) in self.memberships(&[old, new])? {
            if ids.contains(&old) {
                let members = &self.tables().members;
                let delete =
                    format!("DELETE FROM {members} WHERE batch_id = {batch} AND job_id = {old}");
                self.execute(&Sql::new(delete))?;
                match ids.contains(&new) {
                    true => self.add_to_total(batch, -1)?,
                    false => self.insert_members(batch, &[new].into())?,
                }
            }
        }
        Ok(())
    }

    /// Locks those of `ids` that meet `condition`, which are about to go without having succeeded,
    /// and marks them in their batches. Gives the jobs, and what may go on without them.
    pub(super) fn hold_to_remove(
        &mut self,
        ids: &[i64],
        condition: &Sql<'_>,
    ) -> Result<(Vec<i64>, Vec<LooseEnd>)> {
        let rows = self.hold("id, unique_key", ids, condition, false)?;
        let (held, keys): (Vec<_>, Vec<_>) =
            rows.into_iter().map(|mut row| (row.int(), row.text())).unzip();
        let gates =
            self.gates_in_use(Some(&Vec::from_iter(keys.iter().filter_map(Option::as_deref))))?;
        let batches = self.memberships(&held)?;
        for (batch, ids) in &batches {
            for part in Vec::from_iter(ids.iter().copied()).chunks(self.dialect().max_ids()) {
                let members = self.dialect().through(&self.tables().members, "PRIMARY");
                let among = self.dialect().among("job_id", part);
                let mark = format!(
                    "UPDATE {members} SET is_cancelled = 1 WHERE batch_id = {batch} AND {among}"
                );
                self.execute(&Sql::new(mark))?;
            }
        }
        let batches = batches.into_keys().map(LooseEnd::Batch);
        Ok((held, batches.chain(gates.into_iter().map(LooseEnd::Gate)).collect()))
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

/// Ids of jobs, by batch.
type Memberships = BTreeMap<i64, BTreeSet<i64>>;

fn by_batch(members: impl Iterator<Item = (i64, i64)>) -> Memberships {
    let mut batches = Memberships::new();
    for (batch, job) in members {
        batches.entry(batch).or_default().insert(job);
    }
    batches
}
