//! How far the batches have come.

use maud::html;

use crate::store::waits;
use crate::web::components::{empty, number, progress, table, time};
use crate::web::request::{Answer, Reply, Request};

const PAGE: usize = 25;

pub(in crate::web) fn page(req: &Request) -> Answer {
    let (from, now) = (req.params.number("from")?.unwrap_or(i64::MAX), req.now()?);
    let all = req.client().database().run(|db| waits::batches(db, from, PAGE + 1))?;
    let rows = html! {
        @for batch in all.iter().take(PAGE) {
            tr {
                td { (batch.id) }
                th.name scope="row" { (batch.description.as_deref().unwrap_or("–")) }
                td { (progress(batch.progress())) }
                @for count in [batch.pending, batch.succeeded, batch.failed, batch.cancelled] {
                    td.number.muted[count == 0] { (number(count)) }
                }
                td { (time(batch.created_at, now)) }
                td { (time(batch.ended_at, now)) }
            }
        }
    };
    let headings = [
        "Id",
        "Batch",
        "Progress",
        ">Pending",
        ">Succeeded",
        ">Failed",
        ">Cancelled",
        "Enqueued",
        "Ended",
    ];
    let body = html! {
        @if all.is_empty() {
            (empty("There are no batches.", html! {
                "Make one with " code { (crate::text::program()) " batch" } ". One that is over is kept for a week."
            }))
        } @else { (table("Batches", &headings, rows)) }
        @if let Some(next) = all.get(PAGE) {
            p { a rel="next" href=(req.url("/batches", &[("from", &next.id.to_string())])) { "Older" } }
        }
    };
    Reply::live("Batches", body)
}
