//! Failures that are alike, each kind on one line.

use maud::html;

use super::jobs::error_line;
use crate::web::parts::{empty, job_link, number, table, time};
use crate::web::visit::{Answer, Reply, Visit};
use crate::{Filter, JobRow, State};

pub(in crate::web) fn failures(visit: &Visit) -> Answer {
    let stats = visit.client().stats()?;
    let ids = Filter::all().ids(stats.failures.iter().map(|group| group.example_id));
    let examples = visit.client().store().run(|session| session.list_briefly(&ids))?;
    let examples: Vec<JobRow> = examples.into_iter().map(JobRow::new).collect();
    let rows = html! {
        @for group in &stats.failures {
            @let example = examples.iter().find(|job| job.id == group.example_id);
            @let line = example.map(|job| error_line(visit, job)).unwrap_or_default();
            // Up to the first secret.
            @let start: String = group.common_start.chars().zip(line.chars()).map_while(|(a, b)| (a == b).then_some(a)).collect();
            @let name = group.name.as_deref().unwrap_or_default();
            tr {
                th.name scope="row" { (group.name.as_deref().unwrap_or("–")) }
                td.error { (line) }
                @for (state, count) in [("failed", group.failed), ("retrying", group.retrying)] {
                    td.number {
                        @if count == 0 { span.muted { "0" } } @else {
                            a href=(visit.url("/jobs", &[("state", state), ("name", name), ("containing", &start)])) {
                                (number(count))
                            }
                        }
                    }
                }
                td { (time(group.last_at, stats.now)) }
                td { (job_link(visit, group.example_id)) }
            }
        }
    };
    Reply::live(
        "Failures",
        html! {
            @if stats.failures.is_empty() {
                (empty("Nothing has failed.", html! { "Jobs that fail show here, grouped by name and error." }))
            } @else {
                (table("Failures", &["Job", "Error", ">Failed", ">Retrying", "Latest", "Example"], rows))
            }
            @if stats.is_estimated(State::Failed) || stats.is_estimated(State::Retrying) {
                p.muted { "The table is large, so these are of the latest 10,000 that failed and the next retries." }
            }
        },
    )
}
