//! `retry`, `cancel`, `delete` and `clear`.

use std::io::Write;

use super::args::Selection;
use super::failure::{Failure, Outcome};
use super::look::find;
use crate::{Client, Filter, Result, State, text};

pub(super) fn retry(client: &Client, selection: &Selection, out: &mut dyn Write) -> Outcome {
    act(client, selection, "Retried", |jobs| client.retry(jobs), out)
}

pub(super) fn delete(client: &Client, selection: &Selection, out: &mut dyn Write) -> Outcome {
    act(client, selection, "Deleted", |jobs| client.delete(jobs), out)
}

pub(super) fn cancel(client: &Client, selection: &Selection, out: &mut dyn Write) -> Outcome {
    let filter = selection.filter(|id| find(client, id).map(drop))?;
    Ok(writeln!(out, "Cancelled {}", text::jobs(client.cancel(filter)?))?)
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
    let filter = selection.filter(|id| match find(client, id)?.state {
        State::Running => Err(Failure::Other(format!(
            "job {id} is running: wait until it has ended, or cancel it"
        ))),
        _ => Ok(()),
    })?;
    Ok(writeln!(out, "{verb} {}", text::jobs(action(filter)?))?)
}

impl Selection {
    /// An id that fails `check` stops the command before it has changed anything.
    fn filter(&self, check: impl Fn(i64) -> Outcome) -> Outcome<Filter> {
        self.ids.iter().copied().try_for_each(check)?;
        let filter = self.conditions.filter();
        Ok(if self.ids.is_empty() { filter } else { filter.ids(self.ids.iter().copied()) })
    }
}
