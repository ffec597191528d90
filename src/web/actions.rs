//! Every change. Each is a call of the client, and then a redirect to the page that asked for it.

use axum::response::Redirect;
use chrono::DateTime;
use maud::{Markup, html};

use super::components::{self, button, form};
use super::layout::section_of;
use super::request::{Answer, Problem, Reply, Request, number};
use crate::store::admin;
use crate::{Error, Filter, When};

pub(super) const JOB_ACTIONS: [(&str, &str); 4] =
    [("retry", "Retry"), ("run", "Run now"), ("cancel", "Cancel"), ("delete", "Delete")];

pub(super) fn on_jobs(req: &Request) -> Answer {
    let (client, params) = (req.client(), &req.params);
    let action = params.require("action")?;
    let (_, verb) = JOB_ACTIONS.iter().find(|(known, _)| *known == action).ok_or_else(unknown)?;
    let ids = params.all("id").map(number).collect::<Result<Vec<_>, _>>()?;
    let is_for_all = params.get("scope") == Some("all");
    if ids.is_empty() && !is_for_all {
        return back(req, "nothing", 0);
    }
    let mut filter = params.filter()?;
    if !is_for_all {
        filter = filter.ids(ids);
    }
    if !is_confirmed(req) && (is_for_all || matches!(action, "cancel" | "delete")) {
        return confirm_jobs(req, filter, action, verb);
    }
    filter.up_to = params.number("up_to")?;
    filter.as_of = params.number("as_of")?.map(DateTime::from_timestamp_nanos);
    let count = match action {
        "retry" => client.retry(filter),
        "run" => client.reschedule(filter, When::NOW),
        "cancel" => client.cancel(filter),
        _ => client.delete(filter),
    };
    back(req, action, count?)
}

/// Jobs that are enqueued after the count, or that only then fail or fall due, are left out of the
/// action.
fn confirm_jobs(req: &Request, mut filter: Filter, action: &str, verb: &str) -> Answer {
    let last = req.client().database().run(admin::last_id)?;
    let now = req.now()?;
    (filter.up_to, filter.as_of) = (Some(last), Some(now));
    let counts = req.client().count(filter)?;
    let spared = if action == "cancel" { 0 } else { counts.running };
    let (conditions, last) = (req.params.conditions(), last.to_string());
    let mut fields = conditions.clone();
    let now = now.timestamp_nanos_opt().unwrap_or(i64::MAX).to_string();
    fields.extend([("up_to", &*last), ("as_of", &*now)]);
    for key in ["scope", "id"] {
        fields.extend(req.params.all(key).map(|value| (key, value)));
    }
    let details = html! {
        @if !conditions.is_empty() {
            p { @for (key, value) in conditions { span.badge { (key) ": " (value) } " " } }
        }
        p { (match action {
            "retry" => "They become due now, with their attempts back at zero.",
            "run" => "They become due now, and keep their attempts.",
            "cancel" => "They are removed, and those that run are told to stop. It cannot be undone.",
            _ => "It cannot be undone.",
        }) }
        @if spared > 0 { p { "This leaves out " (components::jobs(spared)) " that a worker has." } }
    };
    let jobs = components::jobs(counts.total() - spared);
    let label = if action == "run" { format!("Run {jobs} now") } else { format!("{verb} {jobs}") };
    confirm(req, "jobs", &fields, (action, &label), details)
}

pub(super) fn on_queue(req: &Request) -> Answer {
    let (action, queue) = (req.params.require("action")?, req.params.require("subject")?);
    match action {
        "pause" => req.client().pause(queue)?,
        "resume" => req.client().resume(queue)?,
        _ => return Err(unknown()),
    };
    back(req, action, 0)
}

pub(super) fn on_worker(req: &Request) -> Answer {
    let (action, name) = (req.params.require("action")?, req.params.require("subject")?);
    let (label, effect) = match action {
        "quiet" => {
            ("Quiet the worker", "finishes its jobs, and claims no more until it is restarted.")
        }
        "stop" => ("Stop the worker", "stops as it does for SIGTERM."),
        _ => return Err(unknown()),
    };
    if !is_confirmed(req) {
        let details = html! { p { code { (name) } " " (effect) } };
        return confirm(req, "worker", &[("subject", name)], (action, label), details);
    }
    let client = req.client();
    let is_told =
        if action == "stop" { client.stop_worker(name)? } else { client.quiet_worker(name)? };
    if is_told {
        return back(req, action, 0);
    }
    Err(Error::Invalid("that worker has already gone".into()).into())
}

pub(super) fn on_schedule(req: &Request) -> Answer {
    let id = req.client().run_schedule(req.params.require("subject")?)?;
    back(req, "schedule", id.unsigned_abs())
}

pub(super) fn on_migration(req: &Request) -> Answer {
    let (action, version) = (req.params.require("action")?, req.params.require("subject")?);
    let client = req.client();
    match action {
        "retry" => client.retry_migration(version)?,
        "pause" => client.pause_migration(version)?,
        "resume" => client.resume_migration(version)?,
        "skip" if is_confirmed(req) => client.skip_migration(version)?,
        "skip" => {
            let details = html! { p { code { (version) } " is marked done, and the rest of it never runs." } };
            let label = "Skip the migration";
            return confirm(req, "migration", &[("subject", version)], (action, label), details);
        }
        _ => return Err(unknown()),
    }
    back(req, if action == "retry" { "migration" } else { action }, 0)
}

fn is_confirmed(req: &Request) -> bool {
    req.params.get("confirmed").is_some()
}

fn confirm(
    req: &Request,
    target: &str,
    fields: &[(&str, &str)],
    (action, label): (&str, &str),
    details: Markup,
) -> Answer {
    let choices =
        html! { (button(action, label)) a href={ (req.base) (origin(req)) } { "Go back" } };
    let choices = form(req, target, &[fields, &[("confirmed", "yes")]].concat(), choices);
    Reply::still(format!("{label}?"), html! { .card { (details) (choices) } })
}

/// The page that the form was on, if that is one of ours.
fn origin(req: &Request) -> &str {
    let is_ours = |page: &&str| {
        section_of(page).is_some() && page.bytes().all(|byte| byte.is_ascii_graphic())
    };
    req.params.get("back").filter(is_ours).unwrap_or("/jobs")
}

fn back(req: &Request, done: &str, count: u64) -> Answer {
    let mut page = origin(req);
    if done == "delete" && page.starts_with("/jobs/") {
        page = "/jobs";
    }
    let joint = if page.contains('?') { '&' } else { '?' };
    let url = format!("{}{joint}done={done}&count={count}", req.url(page, &[]));
    Ok(Reply::other(Redirect::to(&url)))
}

fn unknown() -> Problem {
    Error::Invalid("there is no such action".into()).into()
}
