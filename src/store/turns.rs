//! Jobs that share a unique key run one at a time.
//!
//! A key has two jobs when a failed one is retried, or when a debounce follows one that runs. The
//! key's row says whose turn it is. A claim only reads that, and leaves any other job at the key's
//! gate. The turn is passed on, under the row's lock, when a job of the key arrives there or stops.

use std::collections::HashMap;

use super::change::at_rest;
use super::claim::Claimed;
use super::loose_ends::Tied;
use super::row::Row;
use super::session::FEW_ROWS;
use super::settle::{UNLOCK, owned_by};
use super::sql::Sql;
use super::{Change, Ending, Session, Settlement};
use crate::Result;

/// A row of `delayed_job_keys`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct KeyRow {
    /// The job that last took the key, or 0.
    pub holder: i64,
    pub turn: Option<i64>,
    pub superseded: Option<i64>,
    pub may_overlap: bool,
}

impl KeyRow {
    pub(super) const COLUMNS: &str = "job_id, turn_id, superseded_id, may_overlap";

    pub(super) fn read(row: &mut Row) -> Self {
        Self {
            holder: row.int(),
            turn: row.maybe_int(),
            superseded: row.maybe_int(),
            may_overlap: row.int() == 1,
        }
    }

    /// The one job that a claim may start.
    fn entitled(self) -> Option<i64> {
        self.superseded.is_none().then(|| self.turn.unwrap_or(self.holder))
    }

    fn admits(self, id: i64) -> bool {
        self.may_overlap || self.entitled() == Some(id)
    }

    pub(super) fn jobs(self) -> Vec<i64> {
        [Some(self.holder), self.turn, self.superseded].into_iter().flatten().collect()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Standing {
    Running,
    /// Due, and at no gate.
    Ready,
    Waiting,
    /// Failed for good, or gone.
    Ended,
}

impl Session<'_> {
    /// Takes out of a claim the jobs whose turn it is not, and gives the gates where they now wait.
    pub(super) fn hold_back_twins(&mut self, rows: &mut Vec<Claimed>) -> Result<Vec<String>> {
        let digests: Vec<&str> = rows.iter().filter_map(|row| row.unique_key.as_deref()).collect();
        let keys = self.read_keys(&digests, "")?;
        let must_wait = |row: &mut Claimed| {
            let admits = |digest| keys.get(digest).is_some_and(|key| key.admits(row.held.id));
            row.unique_key.as_ref().is_some_and(|digest| !admits(digest))
        };
        let twins: Vec<Claimed> = rows.extract_if(.., must_wait).collect();
        let ids: Vec<i64> = twins.iter().map(|row| row.held.id).collect();
        let slots: Vec<i64> = twins.iter().filter_map(|row| row.held.slot).map(i64::from).collect();
        let (jobs, waits) = (self.jobs_by_id(), &self.tables().waits);

        let park = Sql::new(format!("UPDATE {jobs} SET {UNLOCK}, waits_at = unique_key"));
        self.execute_for(&park, &ids, &Sql::new("1 = 1"))?;
        self.refund_slots(&slots)?;
        let listed = self.ids_in(waits, &ids)?;
        let unlisted = twins.iter().filter(|row| listed.binary_search(&row.held.id).is_err());
        let values = unlisted
            .map(|row| Sql::new(format!("{}, ?", row.held.id)).bind(row.unique_key.as_deref()));
        self.insert_rows(&format!("{waits} (id, gate)"), values, "")?;
        Ok(twins.into_iter().filter_map(|row| row.unique_key).collect())
    }

    /// Those of `gates` at which jobs wait, or all such gates.
    pub(super) fn gates_in_use(&mut self, gates: Option<&[&str]>) -> Result<Vec<String>> {
        let select = format!("SELECT DISTINCT gate FROM {}", self.tables().waits);
        let among = |part| Sql::new(&select).push(" WHERE gate IN ").list(part);
        // Mostly no job waits at all, which is cheaper to learn than that none of many does.
        let any = Sql::new(format!("SELECT 1 FROM {} LIMIT 1", self.tables().waits));
        if gates.is_some_and(|gates| gates.len() > FEW_ROWS) && self.query(&any)?.is_empty() {
            return Ok(Vec::new());
        }
        let selects = match gates {
            Some(gates) => gates.chunks(self.dialect().max_ids()).map(among).collect(),
            None => vec![Sql::new(&select)],
        };
        let mut found = Vec::new();
        for select in selects {
            found.extend(self.query(&select)?.iter_mut().filter_map(Row::text));
        }
        Ok(found)
    }

    /// The job that keeps `id` waiting at its gate. `None` when it is at none.
    pub(crate) fn twin_in_the_way(&mut self, id: i64) -> Result<Option<i64>> {
        let gate = self.read_by_id("waits_at", &[id])?.pop().and_then(|mut row| row.text());
        let Some(gate) = gate else { return Ok(None) };
        let key = self.read_keys(&[&gate], "")?.remove(&gate).unwrap_or_default();
        Ok(key.superseded.or(key.entitled()))
    }

    /// Gives the turn to the key's first waiting job, unless another runs or has just been given it.
    pub(super) fn pass_turn(&mut self, digest: &str) -> Result<Tied> {
        let seen = self.read_keys(&[digest], "")?.remove(digest);
        let is_running = |standings: &HashMap<i64, Standing>| {
            standings.values().any(|standing| *standing == Standing::Running)
        };
        if seen.is_some_and(|key| key.may_overlap) {
            let tied = self.transaction(|session| session.let_first_through(digest))?;
            return Ok(tied.map_or(Tied::Held, |_| Tied::Released));
        }
        if is_running(&self.standings(&seen.unwrap_or_default().jobs())?) {
            return Ok(Tied::Unchanged);
        }
        self.transaction(|session| {
            if seen.is_none() {
                session.lock_keys(&[digest])?;
            }
            let lock = session.dialect().for_update(true);
            let Some(mut key) = session.read_keys(&[digest], lock)?.remove(digest) else {
                return Ok(Tied::Held);
            };
            // With their rows in hand, none of them is half claimed.
            if !session.hold_if_free(&key.jobs())?.is_empty() {
                return Ok(Tied::Held);
            }
            let standings = session.standings(&key.jobs())?;
            let standing = |id: i64| standings.get(&id).copied().unwrap_or(Standing::Ended);
            if is_running(&standings)
                || (key.superseded.is_none() && key.turn.map(standing) == Some(Standing::Ready))
            {
                return Ok(Tied::Unchanged);
            }
            let has_holder = standing(key.holder) != Standing::Ended;
            if let Some(old) = key.superseded.take()
                && has_holder
                && standings.contains_key(&old)
            {
                session.supersede(old, key.holder)?;
            }
            let tied = session.let_first_through(digest)?;
            key.turn = tied.ok().flatten();
            if !has_holder {
                key.holder = key.turn.unwrap_or(key.holder);
            }
            session.save_key(
                digest,
                KeyRow { turn: key.turn.filter(|id| *id != key.holder), ..key },
            )?;
            session.wake_workers()?;
            Ok(tied.map_or(Tied::Held, |_| Tied::Released))
        })
    }

    /// Gives the job, if one waited. The error is a job whose row another transaction holds.
    fn let_first_through(&mut self, gate: &str) -> Result<Result<Option<i64>, i64>> {
        let (jobs, waits) = (self.jobs_by_id(), &self.tables().waits);
        let first = Sql::new(format!("SELECT id FROM {waits} WHERE gate = ? ORDER BY id LIMIT 1"));
        while let Some(id) = self.query_ids(&first.clone().bind(gate))?.pop() {
            if !self.hold_if_free(&[id])?.is_empty() {
                return Ok(Err(id));
            }
            let (all, unlist) = (Sql::new("1 = 1"), Sql::new(self.dialect().delete_from(waits)));
            self.execute_for(&unlist, &[id], &all)?;
            self.execute_for(&Sql::new(format!("UPDATE {jobs} SET waits_at = NULL")), &[id], &all)?;
            if self.is_unfinished(id)? {
                return Ok(Ok(Some(id)));
            }
        }
        Ok(Ok(None))
    }

    /// Takes the turn for a job that is run by hand. False while another of its key runs.
    pub(super) fn take_turn(&mut self, digest: &str, id: i64) -> Result<bool> {
        let key = self.lock_keys(&[digest])?.remove(digest).unwrap_or_default();
        let twins = Vec::from_iter(key.jobs().into_iter().filter(|twin| *twin != id));
        self.hold("id", &twins, &Sql::new("1 = 1"), false)?;
        if self.standings(&twins)?.values().any(|standing| *standing == Standing::Running) {
            return Ok(key.may_overlap);
        }
        self.save_key(digest, KeyRow { turn: Some(id), superseded: None, ..key }).map(|()| true)
    }

    /// Removes the jobs that have stopped without success and that a debounce has superseded, before
    /// any batch can see their end. Gives their ids.
    pub(super) fn remove_superseded(
        &mut self,
        worker: &str,
        outcomes: &[Settlement],
    ) -> Result<Vec<i64>> {
        let stopped = outcomes.iter().filter(|one| {
            one.has_stopped() && !matches!(one.change, Change::Delete | Change::Nothing)
        });
        let (ids, digests): (Vec<i64>, Vec<&str>) =
            stopped.filter_map(|one| Some((one.held.id, one.unique_key.as_deref()?))).unzip();
        let mut removed = Vec::new();
        for key in self.read_keys(&digests, "")?.into_values() {
            if let Some(old) = key.superseded.filter(|old| ids.contains(old))
                && !self.hold("id", &[old], &owned_by(worker), false)?.is_empty()
                && self.can_take_over(key.holder, old)?
            {
                self.supersede(old, key.holder)?;
                removed.push(old);
            }
        }
        Ok(removed)
    }

    fn can_take_over(&mut self, new: i64, old: i64) -> Result<bool> {
        if self.memberships(&[old])?.is_empty() {
            return self.is_unfinished(new);
        }
        // A batch must not miss its end.
        Ok(!self.hold("id", &[new], &Sql::new("failed_at IS NULL"), false)?.is_empty())
    }

    /// Another run of `old` would write older data than that of `new`, which takes its place.
    fn supersede(&mut self, old: i64, new: i64) -> Result<()> {
        self.move_memberships(old, new)?;
        self.record_removals(&[old], Ending::Discarded, Some(&format!("superseded by job {new}")))?;
        self.execute_for(&self.delete_jobs(), &[old], &Sql::new("1 = 1")).map(drop)
    }

    pub(super) fn save_key(&mut self, digest: &str, key: KeyRow) -> Result<()> {
        let keys = &self.tables().keys;
        let update = Sql::new(format!(
            "UPDATE {keys} SET job_id = ?, turn_id = ?, superseded_id = ?, may_overlap = ? WHERE digest = ?"
        ));
        let update = update
            .bind(key.holder)
            .bind(key.turn)
            .bind(key.superseded)
            .bind(i64::from(key.may_overlap))
            .bind(digest);
        self.execute(&update).map(drop)
    }

    fn standings(&mut self, ids: &[i64]) -> Result<HashMap<i64, Standing>> {
        let columns = format!(
            "id, CASE WHEN NOT {} THEN 'running' WHEN failed_at IS NOT NULL THEN 'ended' \
             WHEN waits_at IS NULL AND run_at <= {} THEN 'ready' END",
            at_rest(),
            self.now()
        );
        let read = |mut row: Row| {
            let (id, standing) = (row.int(), row.text());
            let standing = match standing.as_deref() {
                Some("running") => Standing::Running,
                Some("ended") => Standing::Ended,
                Some(_) => Standing::Ready,
                None => Standing::Waiting,
            };
            (id, standing)
        };
        Ok(self.read_by_id(&columns, ids)?.into_iter().map(read).collect())
    }
}
