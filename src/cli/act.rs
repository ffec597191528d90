//! `retry`, `delete` and `clear`.

use std::io::Write;

use super::args::Selection;
use super::failure::{Failure, Outcome};
use crate::{Client, Filter, Result, State, text};

pub(super) fn retry(client: &Client, selection: &Selection, out: &mut dyn Write) -> Outcome {
    act(client, selection, "Retried", |jobs| client.retry(jobs), out)
}

pub(super) fn delete(client: &Client, selection: &Selection, out: &mut dyn Write) -> Outcome {
    act(client, selection, "Deleted", |jobs| client.delete(jobs), out)
}

pub(super) fn clear(client: &Client, out: &mut dyn Write) -> Outcome {
    Ok(writeln!(out, "Deleted {}", text::jobs(client.clear()?))?)
}

fn act(
    client: &Client,
    selection: &Selection,
    verb: &str,
    action: impl FnOnce(Filter) -> Result<u64>,
    out: &mut dyn Write,
) -> Outcome {
    let mut filter = selection.conditions.filter();
    if !selection.ids.is_empty() {
        // A wrong id stops the command before it has changed anything.
        for &id in &selection.ids {
            if super::look::find(client, id)?.state == State::Running {
                return Err(Failure::Other(format!(
                    "job {id} is running: wait until it has ended"
                )));
            }
        }
        filter = filter.ids(selection.ids.iter().copied());
    }
    Ok(writeln!(out, "{verb} {}", text::jobs(action(filter)?))?)
}
