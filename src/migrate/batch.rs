//! One batch. It commits with its cursor, and with its job's return to the queue.
//!
//! So a batch is a run like any other: it has the time limit to itself, and shutdown and other
//! jobs get their turn before the next.

use std::time::{Duration, Instant};

use log::Level;

use super::attempt::{self, Progress, Superseded};
use super::settings::{Pacing, Ranges};
use super::{Batched, chain, script};
use crate::store::{AsyncRow, Keys, Rows, Session, Turn, pause_for_rival};
use crate::{Context, JobError, JobResult, text};

/// How often a batch may lose a deadlock to the application before that counts as a failure.
const CONTESTS: u32 = 5;

pub(super) fn over_ranges(
    session: &mut Session<'_>,
    ctx: &Context,
    mut row: AsyncRow,
    script: &str,
    settings: &Ranges,
) -> JobResult<Progress> {
    let (keys, began) = (settings.keys(), Instant::now());
    if row.rows_total.is_none() {
        row.rows_total = Some(keys.count(session).map_err(JobError::untraced)?);
    }
    let after = row.cursor.as_deref();
    contend(session, &row, settings.pacing, |session, rows| {
        // Found before the transaction, which then holds its locks for less time.
        let last = keys.advance(session, after, rows).map_err(JobError::untraced)?;
        let batch = Batch { ctx, row: &row, pacing: settings.pacing, rows, began };
        batch.commit(session, |session| {
            let sql =
                script::fill(script, keys.key, |key| Keys::range(key, after, last.as_deref()));
            session.run_migration_sql(Turn::Async, &sql)?;
            if last.is_none() && keys.has_missing(session).map_err(JobError::untraced)? {
                session.run_migration_sql(
                    Turn::Async,
                    &script::fill(script, keys.key, Keys::missing),
                )?;
            }
            Ok(last)
        })
    })
}

pub(super) fn by_steps(
    session: &mut Session<'_>,
    ctx: &Context,
    mut row: AsyncRow,
    batched: &Batched,
) -> JobResult<Progress> {
    let began = Instant::now();
    if let (None, Some(total)) = (row.rows_total, &batched.total) {
        row.rows_total = Some(total(session.link())?);
    }
    contend(session, &row, batched.pacing, |session, rows| {
        let batch = Batch { ctx, row: &row, pacing: batched.pacing, rows, began };
        batch.commit(session, |session| {
            (batched.step)(session.link(), ctx, row.cursor.as_deref(), rows)
        })
    })
}

/// Tries a batch again, with half of its rows, when it loses a contest for a lock.
fn contend(
    session: &mut Session<'_>,
    row: &AsyncRow,
    pacing: Pacing,
    batch: impl Fn(&mut Session<'_>, u64) -> JobResult<Progress>,
) -> JobResult<Progress> {
    let mut lost = 0;
    loop {
        match batch(session, pacing.rows(row.batch_rows).div_ceil(1 << lost)) {
            Err(error) if lost < CONTESTS && session.is_contention(&error) => pause_for_rival(),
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
    rows: u64,
    began: Instant,
}

impl Batch<'_> {
    /// `step` gives the next cursor, or `None` at the end.
    fn commit(
        &self,
        session: &mut Session<'_>,
        step: impl FnOnce(&mut Session<'_>) -> JobResult<Option<String>>,
    ) -> JobResult<Progress> {
        let timed = |session: &mut Session<'_>| {
            let began = Instant::now();
            Ok((step(session)?, began.elapsed()))
        };
        let row = session.change_and_record(true, timed, |session, (cursor, took)| {
            self.record(session, cursor, took)
        })?;
        if row.finished_at.is_some() {
            return Ok(attempt::announce_done(&row));
        }
        self.announce(&row);
        Ok(Progress::Partial)
    }

    fn record(
        &self,
        session: &mut Session<'_>,
        cursor: Option<String>,
        took: Duration,
    ) -> JobResult<AsyncRow> {
        let is_unmoved = |latest: &AsyncRow| {
            attempt::is_ours(latest, self.ctx) && latest.cursor == self.row.cursor
        };
        let latest = chain::unfinished(session.lock_async_rows(Rows::One(&self.row.version))?);
        let mut row = latest.filter(is_unmoved).ok_or(Superseded)?;
        let pause = self.pacing.throttle.max(session.courtesy(took));
        self.ctx.requeue_row(session, pause, true)?;

        row.worked += self.began.elapsed();
        row.rows_total = self.row.rows_total;
        if cursor.is_none() {
            row.rows_done = row.rows_total.unwrap_or(0).max(row.rows_done);
            return Ok(attempt::finish(session, row)?);
        }
        row.cursor = cursor;
        row.rows_done += self.rows;
        row.worked += pause;
        row.batch_rows = Some(self.pacing.next_rows(self.rows, took));
        row.last_error = None;
        session.save_async_row(&row)?;
        Ok(row)
    }

    /// Every batch is in the verbose log, and one in ten seconds is in the usual one.
    fn announce(&self, row: &AsyncRow) {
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
