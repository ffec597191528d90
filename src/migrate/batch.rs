//! One batch. It commits with its cursor, and with its job's return to the queue.
//!
//! So a batch is a run like any other: it has the time limit to itself, and shutdown and other
//! jobs get their turn before the next.

use std::time::{Duration, Instant};

use log::Level;

use super::Batched;
use super::progress::{self, Progress, Superseded};
use super::ranges::Plan;
use super::script::Script;
use super::settings::{Pacing, Ranges};
use super::store::{self, AsyncRow, ChangeSettings};
use crate::db::{Session, pause_after_conflict};
use crate::sql::NamedLock;
use crate::{Context, JobResult, text};

/// How often a batch may lose a deadlock to the application before that counts as a failure.
const CONTENTION_RETRIES: u32 = 5;

pub(super) fn over_ranges(
    db: &mut Session,
    ctx: &Context,
    mut row: AsyncRow,
    script: &Script,
    settings: &Ranges,
) -> JobResult<Progress> {
    // Checked again here: the table may be new, and the server's settings may have changed.
    let (began, keys) = (Instant::now(), settings.keys(db, script.syntax)?);
    let plan = Plan::new(db, script, keys)?;
    if row.rows_total.is_none() {
        row.rows_total = Some(plan.total(db)?);
    }
    retry_on_contention(db, &row, settings.pacing, |db, rows| {
        // Found before the transaction, which then holds its locks for less time.
        let range = plan.range(db, row.cursor.as_deref(), rows)?;
        let counted = Some(range.rows);
        let batch = Batch { ctx, row: &row, pacing: settings.pacing, rows, counted, began };
        let commit = |db: &mut Session, counts_rows: bool| {
            batch.commit(db, &plan.confined.variables, |db| {
                plan.run(db, &range)?;
                if counts_rows {
                    plan.require_rows_kept(db, &range)?;
                }
                Ok(range.last.clone())
            })
        };
        commit(db, true).or_else(|error| {
            let Some(shrunk) = error.downcast_ref() else { return Err(error) };
            plan.require_not_to_blame(db, &range, shrunk)?;
            commit(db, false)
        })
    })
}

pub(super) fn by_steps(
    db: &mut Session,
    ctx: &Context,
    mut row: AsyncRow,
    batched: &Batched,
) -> JobResult<Progress> {
    let began = Instant::now();
    if let (None, Some(total)) = (row.rows_total, &batched.total) {
        row.rows_total = Some(store::without_time_limits(db, |db| total(db.connection()))?);
    }
    retry_on_contention(db, &row, batched.pacing, |db, rows| {
        let batch = Batch { ctx, row: &row, pacing: batched.pacing, rows, counted: None, began };
        batch
            .commit(db, &[], |db| (batched.step)(db.connection(), ctx, row.cursor.as_deref(), rows))
    })
}

/// Tries a batch again, with half of its rows, when it loses a lock to the application.
fn retry_on_contention(
    db: &mut Session,
    row: &AsyncRow,
    pacing: Pacing,
    batch: impl Fn(&mut Session, u64) -> JobResult<Progress>,
) -> JobResult<Progress> {
    let mut lost = 0;
    loop {
        match batch(db, pacing.rows(row.batch_rows).div_ceil(1 << lost)) {
            Err(error) if lost < CONTENTION_RETRIES && store::is_contention(db, &error) => {
                pause_after_conflict()
            }
            result => return result,
        }
        lost += 1;
    }
}

struct Batch<'a> {
    ctx: &'a Context<'a>,
    /// As it was before this batch.
    row: &'a AsyncRow,
    pacing: Pacing,
    /// How many it was to take, and how many it has if that is known.
    rows: u64,
    counted: Option<u64>,
    began: Instant,
}

impl Batch<'_> {
    /// `step` gives the next cursor, or `None` at the end.
    fn commit(
        &self,
        db: &mut Session,
        variables: &[String],
        step: impl FnOnce(&mut Session) -> JobResult<Option<String>>,
    ) -> JobResult<Progress> {
        let timed = |db: &mut Session| {
            let began = Instant::now();
            Ok((step(db)?, began.elapsed()))
        };
        let change = ChangeSettings { variables, ..ChangeSettings::new(NamedLock::Async, true) };
        let row = store::change_and_record(db, change, timed, |db, (cursor, took)| {
            self.record(db, cursor, took)
        })?;
        if row.finished_at.is_some() {
            return Ok(progress::log_done(&row));
        }
        self.log_progress(&row);
        Ok(Progress::Partial)
    }

    fn record(
        &self,
        db: &mut Session,
        cursor: Option<String>,
        took: Duration,
    ) -> JobResult<AsyncRow> {
        let is_unmoved = |latest: &AsyncRow| {
            progress::is_ours(latest, self.ctx) && latest.cursor == self.row.cursor
        };
        let latest = store::lock_unfinished_row(db, &self.row.version)?;
        let mut row = latest.filter(is_unmoved).ok_or(Superseded)?;
        let pause = self.pacing.throttle.max(store::pause_for_writers(db, took));
        self.ctx.requeue_row(db, pause, true)?;

        row.worked += self.began.elapsed();
        (row.rows_done, row.rows_total) = self.progress(row.rows_done, cursor.is_none());
        if cursor.is_none() {
            return Ok(progress::finish(db, row)?);
        }
        row.cursor = cursor;
        row.worked += pause;
        row.batch_rows = Some(self.pacing.next_rows(self.rows, took));
        row.last_error = None;
        store::save_async_row(db, &row)?;
        Ok(row)
    }

    /// The rows that are done with this batch, and the total.
    fn progress(&self, before: u64, is_last: bool) -> (u64, Option<u64>) {
        match (self.counted, self.row.rows_total) {
            (Some(rows), _) if is_last => (before + rows, Some(before + rows)),
            (Some(rows), total) => (before + rows, total),
            // A step may have found fewer rows than it was asked to take.
            (None, Some(total)) if is_last => (total, Some(total)),
            (None, Some(total)) => (total.min(before + self.rows), Some(total)),
            (None, None) => (before + if is_last { 0 } else { self.rows }, None),
        }
    }

    /// Every batch is in the verbose log, and one in ten seconds is in the usual one.
    fn log_progress(&self, row: &AsyncRow) {
        let is_news = row.worked.as_secs() / 10 > self.row.worked.as_secs() / 10;
        let total = row.rows_total.map(|total| format!(" of {total}")).unwrap_or_default();
        log::log!(
            target: "delayed_job",
            if is_news { Level::Info } else { Level::Debug },
            "Async migration {} has done {}{total} rows",
            text::one_line(&row.name),
            row.rows_done
        );
    }
}
