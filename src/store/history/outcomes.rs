//! `delayed_job_outcomes`: how jobs ended, for as long as somebody wants to know.

use std::time::Duration;

use crate::Result;
use crate::db::{Session, block_on};
use crate::model::{DEFAULT_QUEUE, Ending, Outcome};
use crate::sql::{ANY_ROW, Locking, PlanSession, Sql, by_size, columns, lenient, mapped, sql};
use crate::store::jobs::{ids_in, owned_by, sorted};

const COLUMNS: &str =
    "id, name, queue, ending, attempts, worker, output, error, started_at, ended_at, expires_at";

/// How long a cancelled or superseded job's record stays.
const CANCELLATIONS_STAY: Duration = Duration::from_secs(86_400);

/// Rows that one statement writes or prunes.
const PAGE: usize = 500;

pub(crate) fn outcome(db: &mut Session, id: i64) -> Result<Option<Outcome>> {
    let ending = |text: String| {
        let all = [Ending::Succeeded, Ending::Discarded, Ending::Cancelled];
        all.into_iter().find(|ending| ending.as_str() == text).unwrap_or(Ending::Failed)
    };
    let outcome = columns!(Outcome {
        id,
        name,
        queue: format!("COALESCE(queue, '{DEFAULT_QUEUE}')"),
        ending: mapped("ending", ending),
        attempts: lenient("attempts"),
        worker,
        output,
        error,
        started_at: lenient("started_at"),
        ended_at,
        expires_at,
    });
    let (table, now) = (&db.tables.outcomes, db.tables.now());
    Ok(db.select(outcome, sql!("FROM {table} WHERE id = {id} AND expires_at > {now}"))?.pop())
}

/// Writes those of `outcomes` whose job the worker still holds.
pub(crate) async fn record_outcomes(
    db: &mut PlanSession<'_>,
    worker: &str,
    outcomes: &[&Outcome],
) -> Result<()> {
    if outcomes.is_empty() {
        return Ok(());
    }
    let ids = Vec::from_iter(outcomes.iter().map(|outcome| outcome.id));
    let owned = db.tables.select_jobs("id", &ids, owned_by(worker), Locking::Wait);
    let owned = sorted(db.query(owned).await?);
    forget_outcomes(db, &owned).await?;

    let outcomes =
        Vec::from_iter(outcomes.iter().copied().filter(|one| owned.binary_search(&one.id).is_ok()));
    let target = format!("{} ({COLUMNS})", db.tables.outcomes);
    let bytes =
        |one: &&Outcome| [&one.error, &one.output].into_iter().flatten().map(String::len).sum();
    for part in by_size(&outcomes, PAGE, bytes) {
        let insert = db.tables.insert(&target, part.iter().copied().map(values), "");
        db.execute(insert).await?;
    }
    Ok(())
}

/// For jobs that this transaction holds, and is about to delete.
pub(crate) fn record_removals(
    db: &mut Session,
    ids: &[i64],
    ending: Ending,
    why: Option<&str>,
) -> Result<()> {
    block_on(forget_outcomes(&mut db.for_plan(), ids))?;
    let (table, jobs) = (&db.tables.outcomes, db.tables.jobs_by_id());
    let (now, expiry) = (db.tables.now(), db.tables.now_plus(CANCELLATIONS_STAY));
    let copy = sql!(
        "INSERT INTO {table} ({COLUMNS}) SELECT id, name, queue, '{ending}', \
         COALESCE(attempts, 0), locked_by, NULL, ?, locked_at, {now}, {expiry} FROM {jobs}"
    );
    db.execute(db.tables.by_id(copy.bind(why), ids, ANY_ROW)).map(drop)
}

/// A job that failed for good can be retried, and so end twice. On MySQL, deleting a row that
/// is not there would lock the gap in which others insert.
async fn forget_outcomes(db: &mut PlanSession<'_>, ids: &[i64]) -> Result<()> {
    let tables = db.tables;
    let earlier = sorted(db.query(ids_in(tables, &tables.outcomes, ids)).await?);
    db.execute(tables.delete(&tables.outcomes, &earlier, ANY_ROW)).await.map(drop)
}

/// Deletes a page of the expired ones, and says whether there may be more.
pub(crate) fn prune_outcomes(db: &mut Session) -> Result<bool> {
    let (table, expired) = (&db.tables.outcomes, format!("expires_at <= {}", db.tables.now()));
    let page = sql!("FROM {table} WHERE {expired} ORDER BY expires_at LIMIT {}", PAGE * 10);
    let ids = db.select("id", page)?;
    let delete = db.tables.delete(table, &ids, expired);
    Ok(!ids.is_empty() && db.transaction_for(ids.len(), |db| db.execute(delete))? > 0)
}

fn values(one: &Outcome) -> Sql<'_> {
    Sql::new("?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?")
        .bind(one.id)
        .bind(&one.name)
        .bind(Some(one.queue.as_str()).filter(|queue| *queue != DEFAULT_QUEUE))
        .bind(one.ending.as_str())
        .bind(one.attempts)
        .bind(&one.worker)
        .bind(&one.output)
        .bind(&one.error)
        .bind(one.started_at)
        .bind(one.ended_at)
        .bind(one.expires_at)
}
