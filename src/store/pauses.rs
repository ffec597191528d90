//! Paused queues.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};

use super::Session;
use super::row::Row;
use super::sql::Sql;
use crate::{Error, Result, pattern, text};

impl Session<'_> {
    /// Names and prefixes, each with when it was paused.
    pub(crate) fn paused_queues(&mut self) -> Result<BTreeMap<String, Option<DateTime<Utc>>>> {
        let select = Sql::new(format!("SELECT queue, paused_at FROM {}", self.tables().pauses));
        let read = |mut row: Row| (row.text().unwrap_or_default(), row.time());
        Ok(self.query_often(select)?.into_iter().map(read).collect())
    }

    /// False when it already was so. Resuming a prefix ends every pause that it selects.
    pub(crate) fn set_paused(&mut self, queue: &str, is_paused: bool) -> Result<bool> {
        self.in_turn(|session| {
            let (pauses, paused) = (&session.tables().pauses, session.paused_queues()?);
            let (own, others): (Vec<&str>, Vec<_>) =
                paused.keys().map(String::as_str).partition(|name| pattern::matches(queue, name));
            let change = if is_paused && !paused.contains_key(queue) {
                let now = session.now();
                Sql::new(format!("INSERT INTO {pauses} (queue, paused_at) VALUES (?, {now})"))
                    .bind(queue)
            } else if is_paused {
                return Ok(false);
            } else if let Some(wider) = others.iter().find(|name| pattern::matches(name, queue)) {
                let (queue, wider) = (text::excerpt(queue), text::excerpt(wider));
                return Err(Error::Invalid(format!(
                    "the queue {queue} is paused as one of {wider}: resume {wider}"
                )));
            } else if own.is_empty() {
                return Ok(false);
            } else {
                Sql::new(format!("DELETE FROM {pauses} WHERE queue IN ")).list(&own)
            };
            session.execute(&change)?;
            session.wake_workers().map(|()| true)
        })
    }

    /// A transaction that changes pauses, limits or schedules, while no other does.
    pub(crate) fn in_turn<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.transaction(|session| session.lock_keys(&["rules"]).and_then(|_| work(session)))
    }
}
