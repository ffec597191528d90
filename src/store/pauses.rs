//! Paused queues.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};

use super::Session;
use super::row::Row;
use super::sql::Sql;
use crate::Result;

impl Session<'_> {
    /// Each with when it was paused.
    pub(crate) fn paused_queues(&mut self) -> Result<BTreeMap<String, Option<DateTime<Utc>>>> {
        let select = Sql::new(format!("SELECT queue, paused_at FROM {}", self.tables().pauses));
        let read = |mut row: Row| (row.text().unwrap_or_default(), row.time());
        Ok(self.query_often(select)?.into_iter().map(read).collect())
    }

    /// False when it already was so.
    pub(crate) fn set_paused(&mut self, queue: &str, is_paused: bool) -> Result<bool> {
        self.in_turn(|session| {
            let pauses = &session.tables().pauses;
            let change = match (session.paused_queues()?.contains_key(queue), is_paused) {
                (false, true) => {
                    format!("INSERT INTO {pauses} (queue, paused_at) VALUES (?, {})", session.now())
                }
                (true, false) => format!("DELETE FROM {pauses} WHERE queue = ?"),
                _ => return Ok(false),
            };
            session.execute(&Sql::new(change).bind(queue))?;
            session.wake_workers().map(|()| true)
        })
    }

    /// A transaction that changes pauses, limits or schedules, while no other does.
    pub(crate) fn in_turn<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.transaction(|session| session.lock_keys(&["rules"]).and_then(|_| work(session)))
    }
}
