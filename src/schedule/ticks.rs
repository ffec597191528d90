//! Turns ticks into jobs.

use std::iter;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use super::{Definition, Missed};
use crate::db::Session;
use crate::handler::store_value;
use crate::model::NewRow;
use crate::sql::Locking;
use crate::store::enqueue::enqueue_now;
use crate::store::jobs;
use crate::store::schedules::{self, ScheduleRow};
use crate::{Error, Result, When, text};

/// A tick that has waited longer was missed, as is one that the next has overtaken.
const MISSED_AFTER: TimeDelta = TimeDelta::seconds(10);

const MOST_CAUGHT_UP: usize = 1_000;

/// Enqueues what is due, and gives the time until the next tick.
pub(crate) fn fire_due(db: &mut Session) -> Result<Option<Duration>> {
    let mut ticks = schedules::next_ticks(db)?;
    if ticks.is_empty() {
        return Ok(None);
    }
    let (now, mut failure) = (db.clock()?, None);
    for (name, next_at) in ticks.iter_mut().filter(|(_, next_at)| *next_at <= now) {
        match db.transaction(|db| fire(db, name)) {
            Ok(next) => *next_at = next.unwrap_or(*next_at),
            // It must not hold up the others. Its tick stays due.
            Err(Error::Busy { .. }) if db.dialect.facts().is_remote => {}
            Err(error) if error.is_transient() => return Err(error),
            Err(error) => {
                failure =
                    Some(Error::Invalid(format!("the schedule {}: {error}", text::excerpt(name))))
            }
        }
    }
    let (now, next) = (db.clock()?, ticks.into_iter().map(|(_, next_at)| next_at).min());
    failure.map_or(Ok(next.map(|next| (next - now).to_std().unwrap_or_default())), Err)
}

/// Gives its next tick, unless another worker is at it.
fn fire(db: &mut Session, name: &str) -> Result<Option<DateTime<Utc>>> {
    let Some(mut row) = schedules::lock(db, name, Locking::Skip)? else { return Ok(None) };
    let now = db.clock()?;
    if row.is_active && row.next_at <= now {
        let definition = Definition::read(&row.definition)?;
        let (ticks, first) = (definition.timing.ticks().map_err(Error::Invalid)?, row.next_at);
        let due = iter::successors(Some(first), |tick| {
            Some(ticks.after(*tick, *tick)).filter(|next| *next <= now)
        });
        let mut count = match definition.missed {
            Missed::Once => 1,
            Missed::Skip => usize::from(now - first < MISSED_AFTER && due.clone().nth(1).is_none()),
            Missed::All => MOST_CAUGHT_UP,
        };
        if definition.skip_if_unfinished {
            let is_busy = row.last_job_id.map_or(Ok(false), |id| jobs::is_unfinished(db, id))?;
            count = count.min(usize::from(!is_busy));
        }
        row.next_at = ticks.after(first, now);
        enqueue(db, &mut row, &definition, due.take(count))?;
    }
    Ok(Some(row.next_at))
}

/// Enqueues a job that is due at each of `times`, and saves `row`.
pub(super) fn enqueue(
    db: &mut Session,
    row: &mut ScheduleRow,
    definition: &Definition,
    times: impl Iterator<Item = DateTime<Utc>>,
) -> Result<()> {
    for time in times {
        let job = NewRow { run_at: When::At(time), ..definition.job.clone().into() };
        (row.last_at, row.last_job_id) =
            (Some(time), enqueue_now(db, &[job])?.pop().map(|job| job.id));
    }
    schedules::save(db, row)
}

/// Puts `definition` in force. Its next tick stays unless its timing has changed.
pub(crate) fn store_definition(
    db: &mut Session,
    name: &str,
    definition: &Definition,
) -> Result<()> {
    let (old, now) = (schedules::lock(db, name, Locking::Wait)?, db.clock()?);
    let is_unchanged = |old: &&ScheduleRow| {
        Definition::read(&old.definition).is_ok_and(|old| old.timing == definition.timing)
    };
    let next_at = match old.as_ref().filter(is_unchanged) {
        Some(old) => old.next_at,
        None => definition.timing.ticks().map_err(Error::Invalid)?.after(now, now),
    };
    let (last_at, last_job_id) = old.map(|old| (old.last_at, old.last_job_id)).unwrap_or_default();
    let definition = store_value("Schedule", definition)?;
    let name = name.to_owned();
    let row = ScheduleRow { name, definition, is_active: true, next_at, last_at, last_job_id };
    schedules::save(db, &row)
}
