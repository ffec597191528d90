//! How far a batch has come.

use chrono::{DateTime, Utc};

use crate::Result;
use crate::db::{Session, block_on};
use crate::model::BatchStatus;
use crate::sql::{PlanSession, Tables, columns, constant, select, sql};

#[derive(Debug, Default)]
pub(super) struct Members {
    pub pending: u64,
    pub succeeded: u64,
    pub failed: u64,
    pub cancelled: u64,
}

/// The latest first, from the id `from` down.
pub(crate) fn batches(db: &mut Session, from: i64, most: usize) -> Result<Vec<BatchStatus>> {
    let batch = columns!(BatchStatus {
        id,
        description,
        total,
        succeeded,
        cancelled,
        created_at,
        ended_at,
        pending: constant(0),
        failed: constant(0),
    });
    let latest =
        sql!("FROM {} WHERE id <= {from} ORDER BY id DESC LIMIT {most}", db.tables.batches);
    let rows: Vec<(_, Option<DateTime<Utc>>)> = db.select((batch, "closed_at"), latest)?;
    let with_members = |(mut batch, closed_at): (BatchStatus, Option<_>)| {
        let members = match closed_at {
            Some(_) => Members::default(),
            None => db.by_index(|db| block_on(count_members(&mut db.for_plan(), batch.id)))?,
        };
        batch.succeeded += members.succeeded;
        batch.cancelled += members.cancelled;
        batch.failed = members.failed;
        // It may have closed, and dropped its members, between the two reads: that shows as pending.
        let ended = batch.succeeded + batch.cancelled + batch.failed;
        batch.total = batch.total.max(ended + members.pending);
        Ok(BatchStatus { pending: batch.total - ended, ..batch })
    };
    rows.into_iter().map(with_members).collect()
}

/// The latest batches whose further jobs wait for one that has failed for good, each with that one.
pub(crate) fn held_up_batches(db: &mut Session, most: usize) -> Result<Vec<(i64, i64)>> {
    let (Tables { batches, members, follow_ups, .. }, state) = (db.tables, member_state(db.tables));
    let failed = format!(
        "(SELECT job_id FROM {members} WHERE batch_id = batch.id AND {state} = 'failed' LIMIT 1)"
    );
    let waiting = sql!(
        "FROM {batches} AS batch WHERE closed_at IS NULL AND ended_at IS NOT NULL \
         AND EXISTS (SELECT 1 FROM {follow_ups} WHERE batch_id = batch.id) ORDER BY id DESC LIMIT {most}"
    );
    let rows: Vec<(_, Option<_>)> = db.query_by_index(select(("id", failed), waiting))?;
    Ok(rows.into_iter().filter_map(|(batch, job)| Some((batch, job?))).collect())
}

/// An expression for the state of a member's job, which is NULL once that is gone.
pub(super) fn member_state(tables: &Tables) -> String {
    format!(
        "(SELECT CASE WHEN failed_at IS NULL THEN 'pending' ELSE 'failed' END FROM {} WHERE {}.id = job_id)",
        tables.jobs_by_id(),
        tables.jobs
    )
}

pub(super) async fn count_members(db: &mut PlanSession<'_>, id: i64) -> Result<Members> {
    let groups = sql!("FROM {} WHERE batch_id = {id} GROUP BY 1, 2", db.tables.members);
    let groups = select((member_state(db.tables), "is_cancelled", "COUNT(*)"), groups);
    let (mut counts, groups): (Members, Vec<(Option<String>, _, u64)>) =
        (Members::default(), db.query(groups).await?);
    for (state, is_cancelled, jobs) in groups {
        *match (state.as_deref(), is_cancelled) {
            (Some("pending"), _) => &mut counts.pending,
            (Some(_), _) => &mut counts.failed,
            (None, false) => &mut counts.succeeded,
            (None, true) => &mut counts.cancelled,
        } += jobs;
    }
    Ok(counts)
}
