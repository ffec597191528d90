//! `list` and `check`.

use std::io::Write;
use std::time::Duration;

use chrono::{DateTime, Utc};
use humantime::format_duration;

use super::failure::{CommandResult, Failure};
use super::json;
use super::selection::List;
use crate::store::admin;
use crate::text::{self, command};
use crate::{Client, Filter, JobRow, Outcome, Result, State, handler};

/// Rows in memory at once. A handler may be 16 MiB.
const PAGE: usize = 200;

/// A job in the queue, or the outcome of one.
trait Listed: Sized {
    const HEADINGS: [&str; 8];
    const NONE: &str;

    fn page(client: &Client, filter: Filter) -> Result<Vec<Self>>;
    /// `filter`, for those that come after this one.
    fn rest(&self, filter: Filter) -> Filter;
    fn cells(&self) -> [String; 8];
    fn write_json(&self, out: &mut dyn Write) -> std::io::Result<()>;
}

pub(super) fn list(client: &Client, args: &List, out: &mut dyn Write) -> CommandResult {
    let filter = args.conditions.filter();
    match filter.endings {
        Some(_) => write_all::<Outcome>(client, filter, args, out),
        None => write_all::<JobRow>(client, filter, args, out),
    }
}

fn write_all<T: Listed>(
    client: &Client,
    mut filter: Filter,
    args: &List,
    out: &mut dyn Write,
) -> CommandResult {
    let (mut listed, is_of_failed) = (0, filter.state == Some(State::Failed));
    loop {
        let wanted = args.limit.map_or(PAGE, |limit| (limit - listed).min(PAGE));
        let page = T::page(client, filter.clone().limit(wanted))?;
        for job in &page {
            if args.json {
                out.write_all(if listed == 0 { b"[\n" } else { b",\n" })?;
                job.write_json(out)?;
            } else {
                if listed == 0 {
                    write_line(out, T::HEADINGS.map(str::to_owned))?;
                }
                write_line(out, job.cells())?;
            }
            listed += 1;
        }
        match page.last() {
            // Outcomes that reach the end of their time meanwhile leave a page short.
            Some(last) if page.len() > PAGE / 2 => filter = last.rest(filter),
            _ => break,
        }
    }
    match (args.json, listed) {
        (true, 0) => writeln!(out, "[]")?,
        (true, _) => writeln!(out, "\n]")?,
        (false, 0) if is_of_failed => eprintln!(
            "No jobs in the queue match. `--state retrying` lists those that have failed and will run again"
        ),
        (false, 0) => eprintln!("{}", T::NONE),
        (false, _) => {}
    }
    Ok(())
}

impl Listed for JobRow {
    const HEADINGS: [&str; 8] =
        ["id", "state", "name", "queue", "priority", "attempts", "run at (UTC)", "last error"];
    const NONE: &str = "No jobs in the queue match. `--state ended` lists those that have left it";

    fn page(client: &Client, filter: Filter) -> Result<Vec<Self>> {
        client.list(filter)
    }

    fn rest(&self, filter: Filter) -> Filter {
        filter.after(self.id)
    }

    fn cells(&self) -> [String; 8] {
        [
            self.id.to_string(),
            self.state.to_string(),
            self.name.as_deref().unwrap_or("-").to_owned(),
            self.queue.clone(),
            self.priority.to_string(),
            self.attempts.to_string(),
            self.run_at.map_or("-".to_owned(), to_the_second),
            text::first_line(self.last_error.as_deref()).unwrap_or_default().to_owned(),
        ]
    }

    fn write_json(&self, out: &mut dyn Write) -> std::io::Result<()> {
        json::write_job(out, self)
    }
}

impl Listed for Outcome {
    const HEADINGS: [&str; 8] =
        ["id", "state", "name", "queue", "priority", "attempts", "ended at (UTC)", "payload"];
    const NONE: &str =
        "No outcomes match. A success is kept only where --keep-outcomes or its job's type says so";

    fn page(client: &Client, filter: Filter) -> Result<Vec<Self>> {
        client.outcomes(filter)
    }

    fn rest(&self, filter: Filter) -> Filter {
        filter.older_than(self)
    }

    fn cells(&self) -> [String; 8] {
        let payload = self.handler.as_deref().and_then(handler::payload_of).map(handler::to_json);
        [
            self.id.to_string(),
            self.ending.to_string(),
            self.name.as_deref().unwrap_or("-").to_owned(),
            self.queue.clone(),
            self.priority.to_string(),
            self.attempts.to_string(),
            to_the_second(self.ended_at),
            handler::summary(&payload.unwrap_or_default(), str::to_owned),
        ]
    }

    fn write_json(&self, out: &mut dyn Write) -> std::io::Result<()> {
        Ok(serde_json::to_writer(out, self)?)
    }
}

fn to_the_second(time: DateTime<Utc>) -> String {
    time.format("%Y-%m-%d %H:%M:%S").to_string()
}

fn write_line(out: &mut dyn Write, cells: [String; 8]) -> CommandResult {
    let [id, state, name, queue, priority, attempts, time, rest] =
        cells.map(|cell| text::excerpt(&cell));
    let line = format!(
        "{id:<8} {state:<9} {name:<20} {queue:<12} {priority:>8} {attempts:>8}  {time:<19}  {rest}"
    );
    Ok(writeln!(out, "{}", line.trim_end())?)
}

pub(super) fn check(client: &Client, max_age: Duration, out: &mut dyn Write) -> CommandResult {
    let age = format_duration(max_age);
    match client.database().run(|db| admin::count_overdue(db, max_age))? {
        0 => Ok(writeln!(out, "No job has waited longer than {age}")?),
        count => Err(Failure::Other(format!(
            "{} waited longer than {age} without being tried: start a worker, or see {}",
            text::jobs(count),
            command("why")
        ))),
    }
}
