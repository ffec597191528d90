//! `list`, `show` and `check`.

use std::io::Write;
use std::time::Duration;

use chrono::{DateTime, Utc};
use humantime::format_duration;

use super::args::List;
use super::failure::{CommandResult, Failure};
use super::json;
use crate::store::admin;
use crate::text::{self, command, one_line};
use crate::{Client, JobRow, Status};

/// Rows in memory at once. A handler may be 16 MiB.
const PAGE: usize = 200;
const HEADINGS: [&str; 8] =
    ["id", "state", "name", "queue", "priority", "attempts", "run at (UTC)", "last error"];

pub(super) fn list(client: &Client, args: &List, out: &mut dyn Write) -> CommandResult {
    let mut filter = args.conditions.filter();
    let mut listed = 0;
    loop {
        let wanted = args.limit.map_or(PAGE, |limit| (limit - listed).min(PAGE));
        let page = client.list(filter.clone().limit(wanted))?;
        for job in &page {
            if args.json {
                out.write_all(if listed == 0 { b"[\n" } else { b",\n" })?;
                json::write_job(out, job)?;
            } else {
                if listed == 0 {
                    write_line(out, HEADINGS)?;
                }
                write_summary(out, job)?;
            }
            listed += 1;
        }
        match page.last() {
            Some(last) if page.len() == PAGE => filter = filter.after(last.id),
            _ => break,
        }
    }
    match (args.json, listed) {
        (true, 0) => writeln!(out, "[]")?,
        (true, _) => writeln!(out, "\n]")?,
        (false, 0) => eprintln!("No jobs"),
        (false, _) => {}
    }
    Ok(())
}

fn write_summary(out: &mut dyn Write, job: &JobRow) -> CommandResult {
    let error = text::first_line(job.last_error.as_deref()).unwrap_or_default();
    let run_at = job.run_at.map(|time| time.format("%Y-%m-%d %H:%M:%S").to_string());
    write_line(
        out,
        [
            &job.id.to_string(),
            job.state.as_str(),
            job.name.as_deref().unwrap_or("-"),
            &job.queue,
            &job.priority.to_string(),
            &job.attempts.to_string(),
            run_at.as_deref().unwrap_or("-"),
            error,
        ],
    )
}

fn write_line(out: &mut dyn Write, cells: [&str; 8]) -> CommandResult {
    let [id, state, name, queue, priority, attempts, run_at, error] = cells.map(text::excerpt);
    let line = format!(
        "{id:<8} {state:<9} {name:<20} {queue:<12} {priority:>8} {attempts:>8}  {run_at:<19}  {error}"
    );
    Ok(writeln!(out, "{}", line.trim_end())?)
}

pub(super) fn show(client: &Client, id: i64, as_json: bool, out: &mut dyn Write) -> CommandResult {
    let job = match client.status(id)? {
        Status::InQueue(job) => *job,
        Status::Ended(outcome) if as_json => return Ok(json::write_outcome(out, &outcome)?),
        Status::Ended(outcome) => return show_outcome(*outcome, out),
        Status::Gone => return Err(no_such_job(id)),
    };
    if as_json {
        json::write_job(out, &job)?;
        return Ok(writeln!(out)?);
    }
    let time = |time: Option<DateTime<Utc>>| time.map(|time| time.to_string());
    let unless_zero = |count: u32| (count > 0).then(|| count.to_string());
    let progress = job.progress.map(|so_far| format!("{} of {}", so_far.done, so_far.total));
    let metadata = (!job.metadata.is_empty()).then(|| format!("{:?}", job.metadata));
    let columns = [
        ("id", Some(job.id.to_string())),
        ("name", job.name),
        ("state", Some(job.state.to_string())),
        ("queue", Some(job.queue)),
        ("priority", Some(job.priority.to_string())),
        ("attempts", Some(job.attempts.to_string())),
        ("progress", progress),
        ("metadata", metadata),
        ("unique_key", job.unique_key),
        ("limit_key", job.limit_key),
        ("tenant", job.tenant),
        ("batch_id", job.batch_id.map(|id| id.to_string())),
        ("rescues", unless_zero(job.rescues)),
        ("crashes", unless_zero(job.crashes)),
        ("run_at", time(job.run_at)),
        ("locked_at", time(job.locked_at)),
        ("locked_by", job.locked_by),
        ("failed_at", time(job.failed_at)),
        ("created_at", time(job.created_at)),
        ("updated_at", time(job.updated_at)),
    ];
    write_columns(out, columns, [("handler", Some(job.handler)), ("last_error", job.last_error)])
}

fn show_outcome(outcome: crate::Outcome, out: &mut dyn Write) -> CommandResult {
    let columns = [
        ("id", Some(outcome.id.to_string())),
        ("name", outcome.name),
        ("state", Some(outcome.ending.to_string())),
        ("queue", Some(outcome.queue)),
        ("attempts", Some(outcome.attempts.to_string())),
        ("worker", outcome.worker),
        ("started_at", outcome.started_at.map(|time| time.to_string())),
        ("ended_at", Some(outcome.ended_at.to_string())),
        ("expires_at", Some(outcome.expires_at.to_string())),
    ];
    write_columns(out, columns, [("output", outcome.output), ("error", outcome.error)])
}

type Column = (&'static str, Option<String>);

fn write_columns(
    out: &mut dyn Write,
    short: impl IntoIterator<Item = Column>,
    long: [Column; 2],
) -> CommandResult {
    for (column, value) in short {
        if let Some(value) = value {
            writeln!(out, "{column:<11} {}", one_line(&value))?;
        }
    }
    for (column, value) in long {
        if let Some(value) = value {
            writeln!(out, "{column}")?;
            value.lines().try_for_each(|line| writeln!(out, "    {}", one_line(line)))?;
        }
    }
    Ok(())
}

pub(super) fn find(client: &Client, id: i64) -> CommandResult<JobRow> {
    client.find(id)?.ok_or_else(|| no_such_job(id))
}

fn no_such_job(id: i64) -> Failure {
    Failure::Other(format!(
        "there is no job {id}: one that succeeds is deleted; see {}",
        command("list")
    ))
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
