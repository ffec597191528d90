//! `delayed_job_pauses`: the queues in which no job starts.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};

use crate::db::Session;
use crate::sql::{Usage, lenient, select, sql};
use crate::store::enqueue;
use crate::{Error, Result, pattern, text};

/// Names and prefixes, each with when it was paused.
pub(crate) type Pauses = BTreeMap<String, Option<DateTime<Utc>>>;

pub(crate) fn paused_queues(db: &mut Session) -> Result<Pauses> {
    let all = select(("queue", lenient("paused_at")), sql!("FROM {}", db.tables.pauses));
    Ok(db.query(all.used(Usage::Often))?.into_iter().collect())
}

/// False when it already was so. Resuming a prefix ends every pause that it selects.
pub(crate) fn set_paused(db: &mut Session, queue: &str, is_paused: bool) -> Result<bool> {
    enqueue::one_at_a_time(db, |db| {
        let (pauses, paused) = (&db.tables.pauses, paused_queues(db)?);
        let (own, others): (Vec<&str>, Vec<_>) =
            paused.keys().map(String::as_str).partition(|name| pattern::matches(queue, name));
        let change = if is_paused && !paused.contains_key(queue) {
            let now = db.tables.now();
            sql!("INSERT INTO {pauses} (queue, paused_at) VALUES (?, {now})").bind(queue)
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
            sql!("DELETE FROM {pauses} WHERE queue IN ").list(&own)
        };
        db.execute(change)?;
        db.wake_workers().map(|()| true)
    })
}
