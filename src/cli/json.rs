//! What `--json` prints. The keys are a contract.

use std::collections::BTreeMap;
use std::io::{self, Write};

use chrono::{DateTime, SecondsFormat, Utc};
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value as Json, json};

use crate::handler::{JsonText, to_json};
use crate::migrate::MigrationStatus;
use crate::{JobRow, Outcome, handler};

#[derive(Serialize)]
struct Job<'a> {
    id: i64,
    name: Option<&'a str>,
    state: &'a str,
    queue: &'a str,
    priority: i32,
    attempts: u32,
    payload: Option<Box<RawValue>>,
    handler: &'a str,
    last_error: Option<&'a str>,
    run_at: Option<String>,
    locked_at: Option<String>,
    locked_by: Option<&'a str>,
    failed_at: Option<String>,
    created_at: Option<String>,
    updated_at: Option<String>,
    rescues: u32,
    crashes: u32,
    progress_done: Option<u64>,
    progress_total: Option<u64>,
    metadata: &'a BTreeMap<String, String>,
    unique_key: Option<&'a str>,
    limit_key: Option<&'a str>,
    tenant: Option<&'a str>,
    batch_id: Option<i64>,
}

pub(super) fn write_job(out: &mut dyn Write, row: &JobRow) -> io::Result<()> {
    let job = Job {
        id: row.id,
        name: row.name.as_deref(),
        state: row.state.as_str(),
        queue: &row.queue,
        priority: row.priority,
        attempts: row.attempts,
        payload: row.whole_handler().ok().and_then(data),
        handler: &row.handler,
        last_error: row.last_error.as_deref(),
        run_at: time(row.run_at),
        locked_at: time(row.locked_at),
        locked_by: row.locked_by.as_deref(),
        failed_at: time(row.failed_at),
        created_at: time(row.created_at),
        updated_at: time(row.updated_at),
        rescues: row.rescues,
        crashes: row.crashes,
        progress_done: row.progress.map(|progress| progress.done),
        progress_total: row.progress.map(|progress| progress.total),
        metadata: &row.metadata,
        unique_key: row.unique_key.as_deref(),
        limit_key: row.limit_key.as_deref(),
        tenant: row.tenant.as_deref(),
        batch_id: row.batch_id,
    };
    Ok(serde_json::to_writer(out, &job)?)
}

/// Only a tree reads the tags below the root.
fn data(handler: &str) -> Option<Box<RawValue>> {
    let text = handler::decode(handler, |_| true).ok().map(|JsonText(json)| json);
    text.or_else(|| to_raw_value(&to_json(handler::payload_of(handler)?)).ok())
}

pub(super) fn write_outcome(out: &mut dyn Write, outcome: &Outcome) -> io::Result<()> {
    let object = json!({
        "id": outcome.id,
        "name": outcome.name,
        "state": outcome.ending.as_str(),
        "queue": outcome.queue,
        "attempts": outcome.attempts,
        "worker": outcome.worker,
        "output": outcome.output.as_deref().and_then(handler::payload_of).map(to_json),
        "error": outcome.error,
        "started_at": time(outcome.started_at),
        "ended_at": time(outcome.ended_at),
        "expires_at": time(outcome.expires_at),
    });
    writeln!(out, "{object}")
}

pub(super) fn write_migrations(out: &mut dyn Write, all: &[MigrationStatus]) -> io::Result<()> {
    let describe = |migration: &MigrationStatus| {
        json!({
            "version": migration.version,
            "name": migration.name,
            "state": migration.state.as_str(),
            "paused": migration.is_paused,
            "skipped": migration.is_skipped(),
            "job_id": migration.job_id,
            "queue": migration.queue,
            "rows_done": migration.rows_done,
            "rows_total": migration.rows_total,
            "rows_per_second": migration.rows_per_second,
            "seconds_left": migration.time_left.map(|left| left.as_secs_f64()),
            "last_error": migration.last_error,
            "created_at": time(migration.created_at),
            "started_at": time(migration.started_at),
            "finished_at": time(migration.finished_at),
        })
    };
    writeln!(out, "{}", all.iter().map(describe).collect::<Json>())
}

pub(super) fn time(time: impl Into<Option<DateTime<Utc>>>) -> Option<String> {
    time.into().map(|time| time.to_rfc3339_opts(SecondsFormat::Micros, true))
}

pub(super) fn finding(finding: &crate::Finding) -> Json {
    json!({"cause": finding.cause.as_str(), "message": finding.message, "advice": finding.advice})
}
