//! `delayed_job_schedules`: each schedule in force, and its next tick.

use chrono::{DateTime, Utc};

use super::Session;
use super::row::Row;
use super::sql::Sql;
use crate::Result;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ScheduleRow {
    pub name: String,
    pub definition: String,
    /// Whether a worker declares it.
    pub is_active: bool,
    pub next_at: DateTime<Utc>,
    pub last_at: Option<DateTime<Utc>>,
    pub last_job_id: Option<i64>,
}

const COLUMNS: &str = "definition, is_active, next_at, last_at, last_job_id, name";

impl Session<'_> {
    /// By name.
    pub(crate) fn schedules(&mut self) -> Result<Vec<ScheduleRow>> {
        let select = format!("SELECT {COLUMNS} FROM {} ORDER BY name", self.tables().schedules);
        Ok(self.query(&Sql::new(select))?.into_iter().map(schedule).collect())
    }

    /// The active ones' names and next ticks.
    pub(crate) fn next_ticks(&mut self) -> Result<Vec<(String, DateTime<Utc>)>> {
        let select =
            format!("SELECT name, next_at FROM {} WHERE is_active = 1", self.tables().schedules);
        let read = |mut row: Row| row.text().zip(row.time());
        Ok(self.query(&Sql::new(select))?.into_iter().filter_map(read).collect())
    }

    /// Reads it, and keeps it as it is until the transaction ends.
    pub(crate) fn lock_schedule(
        &mut self,
        name: &str,
        skip_locked: bool,
    ) -> Result<Option<ScheduleRow>> {
        let (schedules, lock) = (&self.tables().schedules, self.dialect().for_update(skip_locked));
        let select = Sql::new(format!("SELECT {COLUMNS} FROM {schedules} WHERE name = ?{lock}"));
        Ok(self.query(&select.bind(name))?.pop().map(schedule))
    }

    pub(crate) fn save_schedule(&mut self, row: &ScheduleRow) -> Result<()> {
        let schedules = &self.tables().schedules;
        let with_values = |text: String| {
            (Sql::new(text).bind(row.definition.as_str()))
                .bind(i64::from(row.is_active))
                .bind(row.next_at)
                .bind(row.last_at)
                .bind(row.last_job_id)
                .bind(row.name.as_str())
        };
        let update = format!(
            "UPDATE {schedules} SET definition = ?, is_active = ?, next_at = ?, last_at = ?, \
             last_job_id = ? WHERE name = ?"
        );
        if self.execute(&with_values(update))? == 0 {
            self.execute(&with_values(format!(
                "INSERT INTO {schedules} ({COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)"
            )))?;
        }
        Ok(())
    }

    pub(crate) fn delete_schedule(&mut self, name: &str) -> Result<()> {
        let delete = Sql::new(format!("DELETE FROM {} WHERE name = ?", self.tables().schedules));
        self.execute(&delete.bind(name)).map(drop)
    }

    /// Whether the job still waits or runs.
    pub(crate) fn is_unfinished(&mut self, id: i64) -> Result<bool> {
        Ok(self.read_by_id("failed_at", &[id])?.pop().is_some_and(|mut row| row.time().is_none()))
    }
}

fn schedule(mut row: Row) -> ScheduleRow {
    ScheduleRow {
        definition: row.text().unwrap_or_default(),
        is_active: row.int() == 1,
        next_at: row.time().unwrap_or_default(),
        last_at: row.time(),
        last_job_id: row.maybe_int(),
        name: row.text().unwrap_or_default(),
    }
}
