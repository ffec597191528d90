//! A job's attempts and edits, as its page shows them.

use chrono::{DateTime, Utc};
use maud::{Markup, html};

use crate::time::{between, finely};
use crate::web::components::{badge, time, verbatim};
use crate::web::request::Request;
use crate::web::secrets::Masked;
use crate::{HistoryEntry, HistoryEvent, Result, text};

const MOST_SHOWN: usize = 50;

pub(super) struct History {
    /// The latest, the oldest first.
    entries: Vec<HistoryEntry>,
    has_older: bool,
    id: i64,
}

impl History {
    pub(super) fn of(req: &Request, id: i64) -> Result<Self> {
        let mut entries = req.client().latest_history(id, MOST_SHOWN + 1)?;
        let older = entries.drain(..entries.len().saturating_sub(MOST_SHOWN)).count();
        Ok(Self { entries, has_older: older > 0, id })
    }

    /// The job's handler, masked. It also cleans texts of the secrets that edits have replaced.
    pub(super) fn mask(&self, req: &Request, handler: &str) -> Masked {
        let secrets = &req.dashboard.secrets;
        let replaced = self.entries.iter().filter_map(|entry| entry.previous_handler.as_deref());
        replaced.fold(secrets.mask(handler), |all, old| all.and(&secrets.mask(old)))
    }

    pub(super) fn has_error(&self, error: &str) -> bool {
        self.entries.iter().any(|entry| entry.error.as_deref() == Some(error))
    }

    /// The latest first.
    pub(super) fn render(&self, req: &Request, masked: &Masked, now: DateTime<Utc>) -> Markup {
        let secrets = &req.dashboard.secrets;
        html! {
            @if !self.entries.is_empty() { h2 { "History" } }
            @for entry in self.entries.iter().rev() {
                section.entry.card id={ "at-" (entry.started_at.timestamp_micros()) } {
                    .summary {
                        @if let Some(number) = entry.number {
                            h3 { "Attempt " (number) }
                            span { (badge(entry.event.as_str())) " after " (finely(between(entry.started_at, entry.ended_at))) }
                        } @else if entry.event == HistoryEvent::EnqueuedAgain {
                            h3 { "Enqueued again" }
                        } @else { h3 { "Edited" } }
                        @if let Some(worker) = &entry.worker { span.muted { (worker) } }
                        (time(entry.started_at, now))
                    }
                    @if let Some(error) = &entry.error { h4 { "Error" } (verbatim(&secrets.clean_output(masked, error))) }
                    @if let Some(log) = &entry.log {
                        h4 { @if entry.number.is_some() { "Log" } @else { "Changes" } }
                        (verbatim(&secrets.clean_output(masked, log)))
                    }
                    @if let Some(old) = entry.previous_handler.as_deref().and_then(|old| secrets.mask(old).payload) {
                        h4 { "Payload before" } (verbatim(&masked.clean(&format!("{old:#}"))))
                    }
                }
            }
            @if self.has_older {
                p.muted { code { (text::program()) " show " (self.id) } " prints the older ones." }
            }
        }
    }
}
