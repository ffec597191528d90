//! The async migrations.

use maud::html;

use crate::migrate::MigrationState::{Done, Failed};
use crate::time::roughly;
use crate::web::components::{button, empty, form, job_link, progress, table, time};
use crate::web::request::{Answer, Reply, Request};
use crate::{Progress, text};

pub(in crate::web) fn page(req: &Request) -> Answer {
    let (all, now) = (req.client().migrations()?, req.now()?);
    let rows = html! {
        @for one in &all {
            tr {
                th.name scope="row" {
                    (one.name)
                    @if let Some(error) = text::first_line(one.last_error.as_deref()) {
                        .error { (text::excerpt(error)) }
                    }
                }
                td {
                    span.badge.(one.state.as_str()) { (one.state) }
                    @if one.is_paused { " " span.badge.retrying { "paused" } }
                }
                td {
                    @if let Some(total) = one.rows_total { (progress(Progress::new(one.rows_done, total))) }
                    @if let Some(left) = one.time_left { small { (roughly(left)) " left" } }
                }
                td { @if let Some(id) = one.job_id { (job_link(req, id)) } }
                td { (time(one.started_at, now)) }
                td { (time(one.finished_at, now)) }
                td.end {
                    @if one.state != Done {
                        (form(req, "migration", &[("subject", &one.version)], html! {
                            @if one.state == Failed { (button("retry", "Retry")) }
                            @if one.is_paused { (button("resume", "Resume")) } @else { (button("pause", "Pause")) }
                            (button("skip", "Skip"))
                        }))
                    }
                }
            }
        }
    };
    let body = html! {
        @if all.is_empty() {
            (empty("There are no async migrations.", html! {
                "End a migration's folder name with " code { ".async" } ", and run " code { (crate::text::program()) " migrate" } "."
            }))
        } @else {
            (table("Migrations", &["Migration", "State", "Rows", "Job", "Started", "Finished", ""], rows))
        }
    };
    Reply::live("Migrations", body)
}
