//! Finds the [gates](Gate) that a job's end may open, and tries them.

use super::batches::{end_batch, stalled_batches};
use super::turns::{keys_with_waiters, pass_turn};
use crate::Result;
use crate::db::{Session, block_on};
use crate::model::{Gate, GateCheck};
use crate::sql::{Locking, Sql, sql};
use crate::store::enqueue;

/// For unique jobs, each with its key: the batches that wait for them, and their keys' gates.
pub(crate) fn gates_behind(db: &mut Session, jobs: &[(i64, String)]) -> Result<Vec<Gate>> {
    let (ids, keys): (Vec<i64>, Vec<&str>) = jobs.iter().map(|(id, key)| (*id, &**key)).unzip();
    let batches = block_on(enqueue::memberships(&mut db.for_plan(), &ids))?;
    Ok(gates(batches.into_keys(), keys_with_waiters(db, Some(&keys))?))
}

/// For the sweep: those that may be due to open.
pub(crate) fn all_gates(db: &mut Session) -> Result<Vec<Gate>> {
    Ok(gates(stalled_batches(db)?, keys_with_waiters(db, None)?))
}

pub(crate) fn try_open(db: &mut Session, gate: &Gate) -> Result<GateCheck> {
    match gate {
        Gate::Batch(id) => end_batch(db, *id),
        Gate::Key(digest) => pass_turn(db, digest),
    }
}

/// Locks those of `ids` that meet `condition`, which are about to go without having succeeded,
/// and marks them in their batches. Gives the jobs, and the gates to try once they are gone.
pub(crate) fn lock_for_removal(
    db: &mut Session,
    ids: &[i64],
    condition: &Sql<'_>,
) -> Result<(Vec<i64>, Vec<Gate>)> {
    let rows: Vec<(i64, Option<String>)> =
        db.select_jobs(("id", "unique_key"), ids, condition, Locking::Wait)?;
    let (locked, keys): (Vec<_>, Vec<_>) = rows.into_iter().unzip();
    let keys =
        keys_with_waiters(db, Some(&Vec::from_iter(keys.iter().filter_map(Option::as_deref))))?;
    let batches = block_on(enqueue::memberships(&mut db.for_plan(), &locked))?;
    let members = db.dialect.through(&db.tables.members, "PRIMARY");
    for (batch, ids) in &batches {
        let mark = |among| {
            sql!("UPDATE {members} SET is_cancelled = 1 WHERE batch_id = {batch} AND {among}")
        };
        db.execute(db.tables.among("job_id", &Vec::from_iter(ids.iter().copied()), mark))?;
    }
    Ok((locked, gates(batches.into_keys(), keys)))
}

fn gates(batches: impl IntoIterator<Item = i64>, keys: Vec<String>) -> Vec<Gate> {
    batches.into_iter().map(Gate::Batch).chain(keys.into_iter().map(Gate::Key)).collect()
}
