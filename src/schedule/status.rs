//! Look at the schedules in force, and run one out of turn.

use chrono::{DateTime, Utc};

use super::{Definition, ticks};
use crate::model::DEFAULT_QUEUE;
use crate::sql::Locking;
use crate::store::schedules::{self, ScheduleRow};
use crate::text::command;
use crate::{Client, Error, Result, text};

/// A schedule as the database has it, from [`Client::schedules`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScheduleStatus {
    /// Its name.
    pub name: String,
    /// The name of its job.
    pub job: String,
    /// That job's queue.
    pub queue: String,
    /// Its cron line and zone, or its interval, in words.
    pub timing: String,
    /// Its next tick, or `None` while the workers that run do not declare it.
    pub next_at: Option<DateTime<Utc>>,
    /// The last tick that got a job.
    pub last_at: Option<DateTime<Utc>>,
    /// That job.
    pub last_job_id: Option<i64>,
}

impl Client {
    /// The schedules that workers have declared, by name.
    pub fn schedules(&self) -> Result<Vec<ScheduleStatus>> {
        let status = |row: ScheduleRow| {
            let Definition { timing, job, .. } = Definition::read(&row.definition)?;
            Ok(ScheduleStatus {
                name: row.name,
                job: job.name,
                queue: job.queue.unwrap_or_else(|| DEFAULT_QUEUE.to_owned()),
                timing: timing.to_string(),
                next_at: row.is_active.then_some(row.next_at),
                last_at: row.last_at,
                last_job_id: row.last_job_id,
            })
        };
        self.database().run(schedules::all)?.into_iter().map(status).collect()
    }

    /// Enqueues a schedule's job now, and gives its id. The next tick stays as it is.
    pub fn run_schedule(&self, name: &str) -> Result<i64> {
        let id = self.database().run(|db| {
            db.transaction(|db| {
                let row = if name.contains('\0') {
                    None
                } else {
                    schedules::lock(db, name, Locking::Wait)?
                };
                let Some(mut row) = row else { return Ok(None) };
                let (definition, now) = (Definition::read(&row.definition)?, db.clock()?);
                ticks::enqueue(db, &mut row, &definition, [now].into_iter())?;
                Ok(row.last_job_id)
            })
        })?;
        id.ok_or_else(|| {
            Error::NotFound(format!(
                "no worker has declared a schedule named {}: see {}",
                text::excerpt(name),
                command("schedules")
            ))
        })
    }
}
