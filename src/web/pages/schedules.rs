//! The schedules, with their last and next runs.

use maud::html;

use crate::web::components::{button, empty, form, job_link, table, time};
use crate::web::request::{Answer, Reply, Request};

pub(in crate::web) fn page(req: &Request) -> Answer {
    let (all, now) = (req.client().schedules()?, req.now()?);
    let rows = html! {
        @for schedule in &all {
            tr {
                th.name scope="row" { (schedule.name) }
                td.name { (schedule.job) " " small { (schedule.queue) } }
                td { code { (schedule.timing) } }
                td { (time(schedule.last_at, now)) }
                td { @if let Some(id) = schedule.last_job_id { (job_link(req, id)) } }
                td {
                    @if schedule.next_at.is_some() { (time(schedule.next_at, now)) }
                    @else { span.muted { "no worker has it" } }
                }
                td.end { (form(req, "schedule", &[("subject", &schedule.name)], button("run", "Run now"))) }
            }
        }
    };
    let body = html! {
        @if all.is_empty() {
            (empty("There are no schedules.", html! {
                "Add " code { "schedules" } " to " code { "jobs.yml" } ", and start a worker."
            }))
        } @else {
            (table("Schedules", &["Schedule", "Job", "When", "Last run", "Last job", "Next run", ""], rows))
        }
    };
    Reply::live("Schedules", body)
}
