//! Makes time seem to have passed, for tests.

use std::time::Duration;

use chrono::TimeDelta;

use super::Session;
use super::row::Row;
use super::sql::Sql;
use crate::{Result, time};

impl Session<'_> {
    /// Moves every time that is waited for back by `passed`.
    pub(crate) fn shift_back(&mut self, passed: Duration) -> Result<()> {
        let (tables, passed) =
            (self.tables(), TimeDelta::from_std(passed).unwrap_or(TimeDelta::MAX));
        self.transaction(|session| {
            for (table, column) in [(&tables.jobs, "run_at"), (&tables.outcomes, "expires_at")] {
                let lock = session.dialect().for_update(false);
                for mut row in
                    session.query(&Sql::new(format!("SELECT id, {column} FROM {table}{lock}")))?
                {
                    let (id, Some(then)) = (row.int(), row.time()) else { continue };
                    let earlier = then.checked_sub_signed(passed).max(Some(time::EARLIEST));
                    let update =
                        Sql::new(format!("UPDATE {table} SET {column} = ? WHERE id = {id}"));
                    session.execute(&update.bind(earlier))?;
                }
            }
            for mut schedule in session.schedules()? {
                let earlier = schedule.next_at.checked_sub_signed(passed);
                schedule.next_at = earlier.unwrap_or(time::EARLIEST).max(time::EARLIEST);
                session.save_schedule(&schedule)?;
            }
            let (starts, millis) = (&tables.starts, passed.num_milliseconds());
            let counted =
                session.query(&Sql::new(format!("SELECT bucket, until_ms, jobs FROM {starts}")))?;
            session.execute(&Sql::new(format!("DELETE FROM {starts}")))?;
            let earlier = |mut row: Row| (row.int(), row.int().saturating_sub(millis), row.int());
            session.count_starts(counted.into_iter().map(earlier))?;
            session.wake_workers()
        })
    }
}
