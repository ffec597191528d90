//! What may follow when a job has stopped: its batch goes on, or the next job of its key does.
//!
//! Each is looked at after the commit that stopped the job, so that of two such looks one sees both
//! commits. A sweep finds those that nobody looked at, as after a crash or plain SQL.

use super::Session;
use crate::Result;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum LooseEnd {
    Batch(i64),
    Gate(String),
}

/// What a look at a loose end came to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tied {
    /// There may be a new job to claim.
    Released,
    Unchanged,
    /// Another transaction holds a row that it needs, so it is to be looked at again.
    Held,
}

impl Session<'_> {
    /// For unique jobs, each with its key: the batches that wait for them, and their gates.
    pub(crate) fn loose_ends_of(&mut self, jobs: &[(i64, String)]) -> Result<Vec<LooseEnd>> {
        let (ids, keys): (Vec<i64>, Vec<&str>) = jobs.iter().map(|(id, key)| (*id, &**key)).unzip();
        let batches = self.memberships(&ids)?.into_keys().map(LooseEnd::Batch);
        Ok(batches.chain(self.gates_in_use(Some(&keys))?.into_iter().map(LooseEnd::Gate)).collect())
    }

    pub(crate) fn all_loose_ends(&mut self) -> Result<Vec<LooseEnd>> {
        let batches = self.stalled_batches()?.into_iter().map(LooseEnd::Batch);
        Ok(batches.chain(self.gates_in_use(None)?.into_iter().map(LooseEnd::Gate)).collect())
    }

    pub(crate) fn tie(&mut self, end: &LooseEnd) -> Result<Tied> {
        match end {
            LooseEnd::Batch(id) => self.end_batch(*id),
            LooseEnd::Gate(digest) => self.pass_turn(digest),
        }
    }
}
