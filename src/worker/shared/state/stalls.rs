//! Tracks what keeps a worker from making progress, for the `health` and `why` commands.

use std::time::{Duration, Instant};

use crate::model::WorkerProblem;
use crate::{Error, text};

/// A database operation that has begun and has not succeeded yet.
#[derive(Debug, Default)]
pub(crate) struct Stall {
    since: Option<Instant>,
    error: Option<String>,
}

impl Stall {
    pub(crate) fn begin(&mut self) {
        self.since.get_or_insert_with(Instant::now);
    }

    pub(crate) fn fail(&mut self, error: &Error) {
        self.begin();
        self.error = Some(text::excerpt(&error.to_string()));
    }

    pub(crate) fn end(&mut self) {
        *self = Self::default();
    }

    /// Its cause, once it has lasted longer than `threshold`.
    fn cause_after(&self, threshold: Duration) -> Option<&str> {
        let cause = self.error.as_deref().unwrap_or("the database does not answer");
        self.since.filter(|since| since.elapsed() > threshold).map(|_| cause)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Stalls {
    pub claims: Stall,
    /// The freeing of rows that it will not run, which comes before any claim.
    pub releases: Stall,
    /// The writing of outcomes as a whole.
    pub writes: Stall,
    /// The jobs whose outcomes are deferred while others are written, and since when.
    pub deferred: Vec<(i64, Instant)>,
    /// The job that is being run alone, as a crash suspect.
    pub isolating: Option<i64>,
}

impl Stalls {
    /// The worst problem that has lasted longer than `threshold`. With `is_behind`, so much is unwritten
    /// that the worker takes no job.
    pub(super) fn problem(
        &self,
        threshold: Duration,
        hung: &[i64],
        is_behind: bool,
    ) -> Option<WorkerProblem> {
        let old = self.deferred.iter().filter(|(_, since)| since.elapsed() > threshold);
        let unwritten: Vec<i64> = old.map(|(id, _)| *id).collect();
        let (is_stalled, words) = if let Some(cause) = self.writes.cause_after(threshold) {
            (true, format!("cannot record what its jobs have done: {cause}"))
        } else if let Some(cause) =
            self.releases.cause_after(threshold).or(self.claims.cause_after(threshold))
        {
            (true, format!("cannot claim jobs: {cause}"))
        } else if let Some(id) = self.isolating {
            (
                false,
                format!("claims nothing for now, to learn whether job {id} is what kills workers"),
            )
        } else if !unwritten.is_empty() {
            let cause = "an open transaction holds the row, or the database refuses the write";
            (is_behind, format!("cannot record the end of {}: {cause}", describe_jobs(&unwritten)))
        } else if !hung.is_empty() {
            (false, format!("still runs {}, past the time limit", describe_jobs(hung)))
        } else {
            return None;
        };
        // ASCII fits any column.
        let words = text::escape(&words, |c| !c.is_ascii() || c == '\0').to_string();
        Some(WorkerProblem { words, is_stalled })
    }
}

fn describe_jobs(ids: &[i64]) -> String {
    match ids {
        [first, _, ..] => format!("{}, such as job {first}", text::jobs(ids.len())),
        _ => ids.iter().map(|id| format!("job {id}")).collect(),
    }
}
