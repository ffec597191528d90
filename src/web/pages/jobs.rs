//! The jobs that a filter takes, a page at a time.

use chrono::{DateTime, Utc};
use maud::{Markup, html};

use crate::store::admin;
use crate::web::actions::JOB_ACTIONS;
use crate::web::components::{self, button, empty, form, job_link, time};
use crate::web::request::{Answer, BLANK_QUEUE, Reply, Request};
use crate::{Filter, JobRow, State, text};

const PAGE: usize = 50;

pub(in crate::web) fn page(req: &Request) -> Answer {
    let (params, now) = (&req.params, req.now()?);
    let after = params.number("after")?;
    let filter = after.into_iter().fold(params.filter()?, Filter::after);
    let page = req.client().database().run(|db| admin::browse(db, &filter, PAGE))?;
    let (conditions, next) = (params.conditions(), page.next.map(|id| id.to_string()));
    let jobs = page.rows;
    let buttons = html! { @for (action, label) in JOB_ACTIONS { (button(action, label)) } };
    let body = html! {
        (filters(req))
        @if page.is_unfinished {
            p.finding { "The table is large, and the search has not been through all of it yet." }
        } @else if jobs.is_empty() {
            (empty("No job matches.", html! { "A job that succeeds leaves the table." }))
        }
        @if !jobs.is_empty() {
            form method="post" action=(req.url("/actions/jobs", &[])) {
                (table(req, &jobs, now))
                @if !req.dashboard.is_read_only {
                    (components::hidden(req, &[]))
                    #selected .actions { span { "Selected" } (buttons) }
                }
            }
        }
        @if !jobs.is_empty() || page.is_unfinished {
            #matching {
                (form(req, "jobs", &[&conditions[..], &[("scope", "all")]].concat(), html! {
                    span { "All that match" } (buttons)
                }))
            }
        }
        nav.actions aria-label="Pages" {
            @if after.is_some() { a href=(req.url("/jobs", &conditions)) { "First page" } }
            @if let Some(next) = &next {
                a rel="next" href=(req.url("/jobs", &[&conditions[..], &[("after", next)]].concat())) {
                    @if page.is_unfinished { "Search on" } @else { "Next page" }
                }
            }
        }
    };
    Reply::still("Jobs", body)
}

fn filters(req: &Request) -> Markup {
    let chosen = req.params.get("state").unwrap_or_default();
    let mut others = req.params.conditions();
    others.retain(|(key, _)| *key != "state");
    html! {
        nav.tabs aria-label="States" {
            @for state in [""].into_iter().chain(State::ALL.iter().map(|state| state.as_str())) {
                a href=(req.url("/jobs", &[&[("state", state)], &others[..]].concat()))
                    aria-current=[(state == chosen).then_some("page")] {
                    @if state.is_empty() { "all" } @else { (state) }
                }
            }
        }
        form #filters .actions role="search" action=(req.url("/jobs", &[])) {
            input type="hidden" name="state" value=(chosen);
            @for (key, label) in [("queue", "Queue"), ("name", "Name"), ("containing", "Text")] {
                label { (label) " " input type="search" name=(key) value=[req.params.get(key)]; }
            }
            @for (key, label) in [("failure", "Only this group of failures"), (BLANK_QUEUE, "Only the blank queue")] {
                @if let Some(value) = req.params.get(key) {
                    label { input type="checkbox" name=(key) value=(value) checked; " " (label) }
                }
            }
            button { "Filter" }
        }
    }
}

fn table(req: &Request, jobs: &[JobRow], now: DateTime<Utc>) -> Markup {
    let may_select = !req.dashboard.is_read_only;
    html! {
        .scroll role="region" aria-label="Jobs" tabindex="0" { table {
            thead { tr {
                @if may_select { td { input #all type="checkbox" aria-label="Select all"; } }
                @for heading in ["Id", "Name", "State", "Queue"] { th scope="col" { (heading) } }
                @for heading in ["Priority", "Attempts"] { th.number scope="col" { (heading) } }
                th scope="col" { "Due" }
                th scope="col" { "Last error" }
            } }
            tbody { @for job in jobs { tr {
                @if may_select {
                    td { input type="checkbox" name="id" value=(job.id) aria-label={ "Select job " (job.id) }; }
                }
                td { (job_link(req, job.id)) }
                td.name { a href=(req.job_url(job.id)) { (job.name.as_deref().unwrap_or("–")) } }
                td { (components::state(job.state)) }
                td.name { (job.queue) }
                td.number { (job.priority) }
                td.number { (job.attempts) }
                td { (time(job.run_at, now)) }
                td.error { (error_line(req, job)) }
            } } }
        } }
    }
}

/// The start of the error. Without its handler, a job's secrets are not known.
pub(super) fn error_line(req: &Request, job: &JobRow) -> String {
    match job.last_error.as_deref() {
        None => String::new(),
        Some(_) if job.handler.is_empty() && job.name.is_some() => "(on the job's page)".into(),
        Some(error) => {
            let error = req.dashboard.secrets.mask(&job.handler).clean(error);
            text::excerpt(&text::gist(&error))
        }
    }
}
