//! What a running job writes to its own row, and how its worker learns that the row is gone.

use std::time::Duration;

use super::row::Row;
use super::settle::owned_by;
use super::sql::Sql;
use super::{Oversight, Session};
use crate::{Error, Result};

/// How far a job says that it has come, in units of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// How many are done.
    pub done: u64,
    /// How many there are.
    pub total: u64,
}

impl Progress {
    pub(crate) fn new(done: u64, total: u64) -> Self {
        let total = total.min(i64::MAX as u64);
        Self { done: done.min(total), total }
    }

    /// From 0 to 100. A total of 0 is complete.
    pub fn percent(self) -> u8 {
        (u128::from(self.done) * 100)
            .checked_div(self.total.into())
            .map_or(100, |share| share as u8)
    }

    pub(super) fn read(row: &mut Row) -> Option<Self> {
        let [done, total] = [(); 2].map(|()| u64::try_from(row.maybe_int()?).ok());
        Some(Self::new(done?, total?))
    }
}

impl Session<'_> {
    /// False when the job's own transaction holds the row, or the row is not the worker's.
    pub(crate) fn save_progress(
        &mut self,
        worker: &str,
        id: i64,
        progress: Progress,
    ) -> Result<bool> {
        let (jobs, Progress { done, total }) = (self.jobs_by_id(), progress);
        let update =
            Sql::new(format!("UPDATE {jobs} SET progress_done = {done}, progress_total = {total}"));
        Ok(!self.execute_for_free(&update, &[id], &owned_by(worker))?.is_empty())
    }

    /// Saves it with the counts of `rescues` and `crashes`. False when the row is not the worker's.
    pub(crate) fn save_checkpoint(
        &mut self,
        worker: &str,
        id: i64,
        checkpoint: &str,
        [rescues, crashes]: [u32; 2],
    ) -> Result<bool> {
        let jobs = self.jobs_by_id();
        let update = Sql::new(format!(
            "UPDATE {jobs} SET checkpoint = ?, rescues = {rescues}, crashes = {crashes}"
        ));
        Ok(self.execute_for(&update.bind(checkpoint), &[id], &owned_by(worker))? > 0)
    }

    pub(crate) fn has_strict_snapshots(&mut self) -> Result<bool> {
        let Some(query) = self.dialect().strict_snapshots() else { return Ok(false) };
        Ok(!self.query(&Sql::new(query))?.is_empty())
    }

    /// For our last statements in a job's own transaction.
    pub(crate) fn prefer_indexes(&mut self) -> Result<()> {
        self.dialect().prefer_indexes().map_or(Ok(()), |setting| self.script(setting))
    }

    pub(crate) fn checkpoint(&mut self, id: i64) -> Result<Option<String>> {
        let select = format!("SELECT checkpoint FROM {} WHERE id = {id}", self.tables().jobs);
        Ok(self.query_one(&Sql::new(select))?.text())
    }

    /// Those of `ids` that still have a row, in order.
    pub(crate) fn existing(&mut self, ids: &[i64]) -> Result<Vec<i64>> {
        self.ids_in(&self.jobs_by_id(), ids)
    }

    /// Whether an open transaction holds the job's row. It takes a moment's hold of it to find out.
    pub(crate) fn is_held(&mut self, id: i64) -> Result<bool> {
        if !self.is_remote() {
            return Ok(false);
        }
        let patience = Oversight { abandoned: false.into(), frozen_after: Duration::from_secs(5) };
        let store = self.store;
        let mut probe = store.session(self.link()).overseen(&patience);
        match probe.transaction(|session| session.hold_if_free(&[id])) {
            Err(Error::Busy { .. }) => Ok(true),
            held => Ok(!held?.is_empty()),
        }
    }

    pub(super) fn ids_in(&mut self, table: &str, ids: &[i64]) -> Result<Vec<i64>> {
        let mut found = Vec::new();
        for part in ids.chunks(self.dialect().max_ids()) {
            let select = format!("SELECT id FROM {table} WHERE {}", self.dialect().id_in(part));
            found.append(&mut self.query_ids(&Sql::new(select))?);
        }
        found.sort_unstable();
        Ok(found)
    }
}
