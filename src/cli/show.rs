//! `show`.

use std::io::Write;

use chrono::{DateTime, Utc};

use super::failure::{CommandResult, Failure};
use super::json;
use crate::text::{command, excerpt, one_line};
use crate::time::exact;
use crate::{
    Client, GraphJob, HistoryEntry, JobRow, KeptSignal, Outcome, Status, StepRecord, Workflow,
    handler, time,
};

pub(super) fn run(client: &Client, id: i64, as_json: bool, out: &mut dyn Write) -> CommandResult {
    let (status, history, workflow) =
        (client.status(id)?, client.history(id)?, client.workflow(id)?);
    match status {
        Status::InQueue(job) if as_json => {
            return Ok(json::write_job_with(out, &job, &history, &workflow)?);
        }
        Status::Ended(outcome) if as_json => {
            return Ok(json::write_with(out, outcome, &history, &workflow)?);
        }
        Status::InQueue(job) => show_job(*job, out)?,
        Status::Ended(outcome) => show_outcome(*outcome, out)?,
        Status::Gone => return Err(no_such_job(id)),
    }
    show_workflow(&workflow, out)?;
    history.into_iter().try_for_each(|entry| show_entry(entry, out))
}

pub(super) fn no_such_job(id: i64) -> Failure {
    Failure::Other(format!(
        "there is no job {id}: one that succeeds is deleted; see {}",
        command("list")
    ))
}

fn show_job(job: JobRow, out: &mut dyn Write) -> CommandResult {
    let time = |time: Option<DateTime<Utc>>| time.map(|time| time.to_string());
    let unless_zero = |count: u32| (count > 0).then(|| count.to_string());
    let progress = job.progress.map(|so_far| format!("{} of {}", so_far.done, so_far.total));
    let metadata = (!job.metadata.is_empty()).then(|| format!("{:?}", job.metadata));
    let columns = [
        ("id", Some(job.id.to_string())),
        ("name", job.name),
        ("state", Some(job.state.to_string())),
        ("waits_for", job.waits_for),
        ("queue", Some(job.queue)),
        ("priority", Some(job.priority.to_string())),
        ("attempts", Some(job.attempts.to_string())),
        ("progress", progress),
        ("metadata", metadata),
        ("unique_key", job.unique_key),
        ("limit_key", job.limit_key),
        ("tenant", job.tenant),
        ("batch_id", job.batch_id.map(|id| id.to_string())),
        ("sequence", job.sequence),
        ("rescues", unless_zero(job.rescues)),
        ("crashes", unless_zero(job.crashes)),
        ("run_at", time(job.run_at)),
        ("start_by", time(job.start_by)),
        ("locked_at", time(job.locked_at)),
        ("locked_by", job.locked_by),
        ("failed_at", time(job.failed_at)),
        ("created_at", time(job.created_at)),
        ("updated_at", time(job.updated_at)),
    ];
    write_columns(out, columns, [("handler", Some(job.handler)), ("last_error", job.last_error)])
}

fn show_outcome(outcome: Outcome, out: &mut dyn Write) -> CommandResult {
    let columns = [
        ("id", Some(outcome.id.to_string())),
        ("name", outcome.name),
        ("state", Some(outcome.ending.to_string())),
        ("queue", Some(outcome.queue)),
        ("priority", Some(outcome.priority.to_string())),
        ("tenant", outcome.tenant),
        ("batch_id", outcome.batch_id.map(|id| id.to_string())),
        ("attempts", Some(outcome.attempts.to_string())),
        ("worker", outcome.worker),
        ("started_at", outcome.started_at.map(|time| time.to_string())),
        ("ended_at", Some(outcome.ended_at.to_string())),
        ("expires_at", Some(outcome.expires_at.to_string())),
    ];
    write_columns(
        out,
        columns,
        [("handler", outcome.handler), ("output", outcome.output), ("error", outcome.error)],
    )
}

fn show_workflow(workflow: &Workflow, out: &mut dyn Write) -> CommandResult {
    let job = |job: &GraphJob| {
        format!("{} {}: {}", job.id, job.name.as_deref().unwrap_or("-"), job.standing())
    };
    let step = |step: &StepRecord| {
        let time = match (step.ended_at, step.wakes_at) {
            (Some(ended_at), _) => format!(" at {}", exact(ended_at)),
            (None, Some(wakes_at)) if wakes_at < time::LATEST => {
                format!(" until {}", exact(wakes_at))
            }
            (None, _) => String::new(),
        };
        let result = step.result.as_deref().and_then(handler::payload_of).map(handler::to_json);
        let result = result
            .filter(|data| !data.is_null())
            .map(|data| format!(": {}", excerpt(&data.to_string())));
        format!(
            "{} {}: {}{time}{}",
            step.kind,
            step.name,
            step.standing(),
            result.unwrap_or_default()
        )
    };
    let signal =
        |signal: &KeptSignal| format!("{}: sent at {}", signal.name, exact(signal.sent_at));
    let lists = [
        ("parents", Vec::from_iter(workflow.parents.iter().map(job))),
        ("children", workflow.children.iter().map(job).collect()),
        ("steps", workflow.steps.iter().map(step).collect()),
        ("kept signals", workflow.signals.iter().map(signal).collect()),
    ];
    let one_each = |lines: Vec<String>| {
        (!lines.is_empty())
            .then(|| Vec::from_iter(lines.iter().map(|line| one_line(line))).join("\n"))
    };
    write_columns(out, [], lists.map(|(title, lines)| (title, one_each(lines))))
}

fn show_entry(entry: HistoryEntry, out: &mut dyn Write) -> CommandResult {
    let HistoryEntry { event, started_at, ended_at, .. } = entry;
    let (began, took) = (exact(started_at), time::between(started_at, ended_at));
    match entry.number {
        Some(number) => writeln!(
            out,
            "\nattempt {number} began at {began}, and {event} after {}",
            time::finely(took)
        )?,
        None => writeln!(out, "\n{event} at {began}")?,
    }
    let log = if entry.number.is_some() { "log" } else { "changes" };
    let texts =
        [("error", entry.error), (log, entry.log), ("previous handler", entry.previous_handler)];
    write_columns(out, [("worker", entry.worker)], texts)
}

type Column = (&'static str, Option<String>);

fn write_columns(
    out: &mut dyn Write,
    short: impl IntoIterator<Item = Column>,
    long: impl IntoIterator<Item = Column>,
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
