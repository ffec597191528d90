//! `delayed_job_schedules`: each schedule in force, and its next tick.

use chrono::{DateTime, Utc};

use crate::Result;
use crate::db::Session;
use crate::sql::{Columns, Fields, Locking, columns, lenient, sql};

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

fn schedule() -> Columns<'static, ScheduleRow> {
    columns!(ScheduleRow {
        name,
        definition,
        is_active: lenient("is_active"),
        next_at: lenient("next_at"),
        last_at: lenient("last_at"),
        last_job_id: lenient("last_job_id")
    })
}

/// By name.
pub(crate) fn all(db: &mut Session) -> Result<Vec<ScheduleRow>> {
    db.select(schedule(), sql!("FROM {} ORDER BY name", db.tables.schedules))
}

/// The active ones' names and next ticks.
pub(crate) fn next_ticks(db: &mut Session) -> Result<Vec<(String, DateTime<Utc>)>> {
    let active = sql!("FROM {} WHERE is_active = 1", db.tables.schedules);
    let ticks: Vec<(_, Option<_>)> = db.select(("name", lenient("next_at")), active)?;
    Ok(ticks.into_iter().filter_map(|(name, at)| Some((name, at?))).collect())
}

/// Reads it, and keeps it as it is until the transaction ends.
pub(crate) fn lock(db: &mut Session, name: &str, locking: Locking) -> Result<Option<ScheduleRow>> {
    let (schedules, lock) = (&db.tables.schedules, db.dialect.locking(locking));
    Ok(db.select(schedule(), sql!("FROM {schedules} WHERE name = ?{lock}").bind(name))?.pop())
}

pub(crate) fn save(db: &mut Session, row: &ScheduleRow) -> Result<()> {
    let schedules = &db.tables.schedules;
    let fields = Fields::default()
        .set("definition", &row.definition)
        .set("is_active", row.is_active)
        .set("next_at", row.next_at)
        .set("last_at", row.last_at)
        .set("last_job_id", row.last_job_id);
    if db.execute(fields.update(schedules).push(" WHERE name = ?").bind(&row.name))? == 0 {
        db.execute(fields.set("name", &row.name).insert(schedules))?;
    }
    Ok(())
}

pub(crate) fn delete(db: &mut Session, name: &str) -> Result<()> {
    db.execute(sql!("DELETE FROM {} WHERE name = ?", db.tables.schedules).bind(name)).map(drop)
}
