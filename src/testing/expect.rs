//! Assertions about what is in the queue.

use std::fmt;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, TimeZone, Utc};

use super::rows::{fields, is_a, listing, now, rows, succeed};
use crate::{Client, Job, JobRow, handler, time};

/// How far a time may be from the one expected, since a test takes time too.
const LEEWAY: TimeDelta = TimeDelta::seconds(5);

type Test<'a, J> = Box<dyn Fn(&JobRow, &J) -> bool + 'a>;

/// From [`TestQueue::expect`](super::TestQueue::expect). Narrow it, and end it with
/// [`once`](Self::once), [`never`](Self::never) or [`times`](Self::times).
#[must_use = "nothing is asserted until `once`, `never` or `times` is called"]
pub struct Expect<'a, J> {
    client: &'a Client,
    description: String,
    tests: Vec<Test<'a, J>>,
}

impl<'a, J: Job> Expect<'a, J> {
    pub(super) fn new(client: &'a Client) -> Self {
        Self { client, description: J::NAME.to_owned(), tests: Vec::new() }
    }

    /// Only jobs that have the fields of `job`.
    #[track_caller]
    pub fn with(self, job: &J) -> Self {
        let (expected, handler) =
            (succeed(handler::to_value(job)), succeed(handler::encode(J::NAME, job)));
        self.and(format!("with {}", fields(&handler)), move |_, found| {
            handler::to_value(found).is_ok_and(|found| found == expected)
        })
    }

    /// Only jobs that pass `test`.
    pub fn matching(self, test: impl Fn(&J) -> bool + 'a) -> Self {
        self.and("that matches".into(), move |_, job| test(job))
    }

    /// Only jobs in this queue.
    pub fn queue(self, queue: &'a str) -> Self {
        self.and(format!("in the queue {queue}"), move |row, _| row.queue == queue)
    }

    /// Only jobs of this priority.
    pub fn priority(self, priority: i32) -> Self {
        self.and(format!("of priority {priority}"), move |row, _| row.priority == priority)
    }

    /// Only jobs that are due this long from now, give or take 5 seconds.
    #[track_caller]
    pub fn run_in(self, wait: Duration) -> Self {
        let (now, about) =
            (now(self.client), format!("due in {}", humantime::format_duration(wait)));
        let is_then =
            move |at: DateTime<Utc>| (at.max(now) - time::after(now, wait)).abs() <= LEEWAY;
        self.and(about, move |row, _| row.run_at.is_some_and(is_then))
    }

    /// Only jobs that are due at this time, to the second.
    pub fn run_at<Tz: TimeZone>(self, time: DateTime<Tz>) -> Self {
        let time = time.to_utc();
        let is_then = move |at: DateTime<Utc>| (at - time).abs() < TimeDelta::seconds(1);
        self.and(format!("due at {time}"), move |row, _| row.run_at.is_some_and(is_then))
    }

    /// Asserts that there is exactly one, and gives its row.
    #[track_caller]
    pub fn once(self) -> JobRow {
        self.times(1).remove(0)
    }

    /// Asserts that there is none.
    #[track_caller]
    pub fn never(self) {
        self.times(0);
    }

    /// Asserts that there are exactly this many, and gives their rows.
    #[track_caller]
    pub fn times(self, count: usize) -> Vec<JobRow> {
        let mut rows = rows(self.client);
        rows.retain(|row| {
            is_a::<J>(row)
                && row.decode().is_ok_and(|job| self.tests.iter().all(|test| test(row, &job)))
        });
        let (what, found) = (&self.description, rows.len());
        assert!(
            found == count,
            "expected {count} of {what}, and found {found}\n{}",
            listing(self.client)
        );
        rows
    }

    fn and(mut self, about: String, test: impl Fn(&JobRow, &J) -> bool + 'a) -> Self {
        self.description = format!("{} {about}", self.description);
        self.tests.push(Box::new(test));
        self
    }
}

impl<J> fmt::Debug for Expect<'_, J> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Expect").field(&self.description).finish()
    }
}
