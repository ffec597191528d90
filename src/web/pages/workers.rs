//! The workers, and what they run.

use maud::html;

use crate::time::roughly;
use crate::web::components::{button, empty, form, number, table, time};
use crate::web::request::{Answer, Reply, Request};

pub(in crate::web) fn page(req: &Request) -> Answer {
    let stats = req.client().stats()?;
    let rows = html! {
        @for worker in &stats.workers {
            tr {
                th.name scope="row" { (worker.name) " " small { "version " (worker.version) } }
                td {
                    @if !worker.is_alive { span.badge.failed { "silent" } }
                    @else if let Some(order) = worker.command { span.badge.retrying { "told to " (order.as_str()) } }
                    @else { span.badge.succeeded { "alive" } }
                    " " small { "heard " (roughly(worker.silent_for)) " ago" }
                }
                td.name { (worker.describe_queues()) }
                td.number { (worker.threads) }
                td {
                    @if worker.held.is_empty() { span.muted { "nothing" } }
                    @for held in &worker.held {
                        div {
                            a href=(req.job_url(held.first_id)) { (number(held.jobs)) " × " (held.name) }
                            span.muted { " for " (roughly(held.held_for)) }
                        }
                    }
                }
                td { (time(worker.started_at, stats.now)) }
                td.end {
                    (form(req, "worker", &[("subject", &worker.name)], html! {
                        (button("quiet", "Quiet")) (button("stop", "Stop"))
                    }))
                }
            }
        }
    };
    let body = html! {
        @if stats.workers.is_empty() {
            (empty("No worker is running.", html! { "Start one with " code { (crate::text::program()) " work" } "." }))
        } @else {
            (table("Workers", &["Worker", "State", "Queues", ">Threads", "Running", "Started", ""], rows))
        }
    };
    Reply::live("Workers", body)
}
