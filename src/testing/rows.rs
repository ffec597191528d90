//! Reads a test's queue, and describes it for a failed assertion.

use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::job::is_named;
use crate::{Client, Filter, Job, JobRow, text};

const MOST_LISTED: usize = 30;

pub(super) fn is_a<J: Job>(row: &JobRow) -> bool {
    row.name.as_deref().is_some_and(is_named::<J>)
}

#[track_caller]
pub(super) fn succeed<T>(result: Result<T, impl std::fmt::Display>) -> T {
    match result {
        Ok(value) => value,
        Err(error) => panic!("{error}"),
    }
}

#[track_caller]
pub(super) fn rows(client: &Client) -> Vec<JobRow> {
    succeed(client.list(Filter::all()))
}

#[track_caller]
pub(super) fn now(client: &Client) -> DateTime<Utc> {
    succeed(client.database().run(|db| db.clock()))
}

pub(super) fn listing(client: &Client) -> String {
    let (rows, now) = (rows(client), now(client));
    let mut listing = format!("the queue has {}", text::jobs(rows.len()));
    for row in rows.iter().take(MOST_LISTED) {
        let JobRow { id, queue, priority, state, .. } = row;
        let (name, fields) = (row.name.as_deref().unwrap_or("?"), fields(&row.handler));
        listing += &format!("\n  {id}: {name} {fields} in {queue}, priority {priority}, {state}");
        if let Some(wait) = row.run_at.and_then(|at| (at - now).to_std().ok()) {
            let wait = Duration::from_secs(wait.as_secs_f64().round() as u64);
            listing += &format!(", due in {}", humantime::format_duration(wait));
        }
        if let Some(error) = text::first_line(row.last_error.as_deref()) {
            listing += &format!(": {}", text::excerpt(error));
        }
    }
    listing + if rows.len() > MOST_LISTED { "\n  ..." } else { "" }
}

/// A handler's fields on one line.
pub(super) fn fields(handler: &str) -> String {
    let lines: Vec<_> =
        handler.lines().skip(usize::from(handler.contains('\n'))).map(str::trim).collect();
    format!("{{{}}}", text::excerpt(&lines.join(", ").replace(":, ", ": ")))
}
