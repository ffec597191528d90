//! All of one job, or of its outcome.

use axum::http::StatusCode;
use chrono::{DateTime, Utc};
use maud::{Markup, html};

use crate::web::actions::JOB_ACTIONS;
use crate::web::components::{self, button, findings, form, time};
use crate::web::request::{self, Answer, Problem, Reply, Request, number};
use crate::web::secrets::Masked;
use crate::{JobRow, Outcome, State, Status};

const MOST_SHOWN_BYTES: usize = 100_000;

pub(in crate::web) fn page(req: &Request) -> Answer {
    let id = number(req.path.rsplit('/').next().unwrap_or_default())?;
    let now = req.now()?;
    match req.client().status(id)? {
        Status::InQueue(job) => in_queue(req, *job, now),
        Status::Ended(outcome) => ended(req, &outcome, now),
        Status::Gone => Err(Problem::new(
            StatusCode::NOT_FOUND,
            "No such job",
            format!("Job {id} is not in the queue: it succeeded, was deleted, or never was."),
        )),
    }
}

fn in_queue(req: &Request, mut job: JobRow, now: DateTime<Utc>) -> Answer {
    let secrets = &req.dashboard.secrets;
    let masked = secrets.mask(&job.handler);
    job.last_error = job.last_error.map(|error| masked.clean(&error));
    let mut why = req.client().explain(&job)?;
    why.iter_mut().for_each(|finding| finding.message = masked.clean(&finding.message));
    let actions =
        JOB_ACTIONS.iter().filter(|(action, _)| job.state != State::Running || *action == "cancel");
    let body = html! {
        #why { (findings(&why)) }
        (form(req, "jobs", &[("id", &job.id.to_string())], html! {
            @for (action, label) in actions { (button(action, label)) }
        }))
        dl.card {
            (fact("State", components::state(job.state)))
            (fact("Queue", html! { a href=(req.url("/jobs", &[request::in_queue(&job.queue)])) { (job.queue) } }))
            (fact("Priority", job.priority))
            (fact("Attempts", job.attempts))
            @if job.failed_at.is_some() { (fact("Failed", time(job.failed_at, now))) }
            @else { (fact("Next run", time(job.run_at, now))) }
            (fact("Enqueued", time(job.created_at, now)))
            @if let Some(worker) = &job.locked_by {
                (fact("Worker", worker)) (fact("Locked", time(job.locked_at, now)))
            }
            @if let Some(so_far) = job.progress { (fact("Progress", components::progress(so_far))) }
            @if let Some(batch) = job.batch_id {
                (fact("Batch", html! { a href=(req.url("/batches", &[("from", &batch.to_string())])) { (batch) } }))
            }
            @if let Some(key) = &job.limit_key { (fact("Limit key", masked.clean(key))) }
            @if let Some(tenant) = &job.tenant { (fact("Tenant", masked.clean(tenant))) }
            @if job.rescues > 0 { (fact("Rescues", job.rescues)) }
            @for (key, value) in job.metadata.iter().filter(|(key, _)| !secrets.is_secret(key)) {
                (fact(key, masked.clean(value)))
            }
        }
        @if let Some(error) = &job.last_error { (block("Last error", error)) }
        (payload("Payload", &masked))
        @if masked.has_secrets {
            h2 { "Handler" }
            p.muted { "It has a secret, so only " code { (crate::text::program()) " show " (job.id) } " prints it." }
        } @else { (block("Handler", &job.handler)) }
    };
    let title = format!("{} {}", job.name.as_deref().unwrap_or("Job"), job.id);
    if job.handler.len() > MOST_SHOWN_BYTES {
        Reply::still(title, body)
    } else {
        Reply::live(title, body)
    }
}

fn ended(req: &Request, outcome: &Outcome, now: DateTime<Utc>) -> Answer {
    let masked = req.dashboard.secrets.mask(outcome.output.as_deref().unwrap_or_default());
    let body = html! {
        dl.card {
            (fact("State", html! { span.badge.(outcome.ending.as_str()) { (outcome.ending) } }))
            (fact("Queue", &outcome.queue))
            (fact("Attempts", outcome.attempts))
            @if let Some(worker) = &outcome.worker { (fact("Worker", worker)) }
            (fact("Started", time(outcome.started_at, now)))
            (fact("Ended", time(outcome.ended_at, now)))
            (fact("Kept until", time(outcome.expires_at, now)))
        }
        @if let Some(error) = &outcome.error { (block("Error", error)) }
        (payload("Output", &masked))
    };
    Reply::still(format!("{} {}", outcome.name.as_deref().unwrap_or("Job"), outcome.id), body)
}

fn fact(name: &str, value: impl maud::Render) -> Markup {
    html! { div { dt { (name) } dd { (value) } } }
}

fn payload(title: &str, masked: &Masked) -> Markup {
    let data = masked.payload.as_ref().filter(|data| !data.is_null());
    html! { @if let Some(data) = data { (block(title, &masked.clean(&format!("{data:#}")))) } }
}

fn block(title: &str, text: &str) -> Markup {
    let shown = &text[..text.floor_char_boundary(MOST_SHOWN_BYTES)];
    html! {
        h2 { (title) }
        pre.card tabindex="0" { (shown) }
        @if shown.len() < text.len() {
            p.muted { "This is the start of " (components::number(text.len() as u64)) " bytes." }
        }
    }
}
