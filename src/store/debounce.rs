//! What a duplicate does to the debounced job that waits.

use chrono::{DateTime, TimeDelta, Utc};

use super::row::Row;
use super::sql::Sql;
use super::{NewRow, Session, When};
use crate::{Result, time};

impl Session<'_> {
    /// Makes the waiting job `id` what `row` would have been.
    pub(super) fn replace(&mut self, id: i64, row: &NewRow) -> Result<()> {
        let times = format!("{}, run_at, created_at", self.now());
        let mut times = self
            .hold(&times, &[id], &Sql::new("1 = 1"), false)?
            .pop()
            .unwrap_or_else(|| Row::new(Vec::new()));
        let [now, due, enqueued] = [(); 3].map(|()| times.time());
        let now = now.unwrap_or_default();
        let wanted = match row.run_at {
            When::At(time) => time,
            When::In(wait) => time::after(now, wait),
        };
        let max_wait =
            row.unique.as_ref().and_then(|key| TimeDelta::try_milliseconds(key.max_wait_ms?));
        let latest = enqueued.zip(max_wait).and_then(|(from, wait)| from.checked_add_signed(wait));
        let run_at = debounced(now, due.unwrap_or(now), wanted, latest);

        let update = Sql::new(format!(
            "UPDATE {} SET queue = ?, priority = ?, metadata = ?, limit_key = ?, attempts = 0, \
             last_error = NULL, rescues = 0, crashes = 0, checkpoint = NULL, progress_done = NULL, \
             progress_total = NULL, updated_at = {}, run_at = ?",
            self.jobs_by_id(),
            self.now()
        ))
        .bind(row.queue.as_deref())
        .bind(i64::from(row.priority))
        .bind(row.metadata.as_deref())
        .bind(row.limit_key.as_deref())
        .bind(run_at);
        self.execute_for(&update, &[id], &Sql::new("1 = 1"))?;
        self.dialect().replace_handler(self, id, row)
    }
}

/// When a job that was `due` runs after a duplicate that has `wanted` its own time. One that asks
/// for no delay does not send it to the back, and none puts it off beyond `latest`.
fn debounced(
    now: DateTime<Utc>,
    due: DateTime<Utc>,
    wanted: DateTime<Utc>,
    latest: Option<DateTime<Utc>>,
) -> DateTime<Utc> {
    let bound = if wanted <= now { Some(due) } else { latest.map(|latest| latest.max(due)) };
    bound.map_or(wanted, |bound| bound.min(wanted))
}
