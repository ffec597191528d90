//! How many jobs may run, or start.

use std::fmt;
use std::time::Duration;

const LONGEST_PERIOD: Duration = Duration::from_secs(366 * 86_400);

/// How many jobs of one type may run at once, or start in a period, across all workers.
///
/// ```
/// # use std::time::Duration;
/// use delayed_job::Limit;
///
/// let gently = Limit::concurrency(2).and_rate(100, Duration::from_secs(60));
/// let for_each_customer = Limit::concurrency(1).per_key();
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Limit {
    pub(crate) concurrency: Option<u32>,
    pub(crate) rate: Option<(u32, Duration)>,
    pub(crate) is_keyed: bool,
}

impl Limit {
    /// At most this many at once.
    pub const fn concurrency(jobs: u32) -> Self {
        Self { concurrency: Some(jobs), rate: None, is_keyed: false }
    }

    /// At most this many starts within any such period.
    pub const fn rate(jobs: u32, period: Duration) -> Self {
        Self { concurrency: None, rate: Some((jobs, period)), is_keyed: false }
    }

    /// This limit, and a [rate](Self::rate) too.
    pub const fn and_rate(self, jobs: u32, period: Duration) -> Self {
        Self { rate: Some((jobs, period)), ..self }
    }

    /// Counts apart for each [`Job::limit_key`](crate::Job::limit_key).
    pub const fn per_key(self) -> Self {
        Self { is_keyed: true, ..self }
    }

    pub(crate) fn check(self) -> Result<(), &'static str> {
        let (jobs, period) = self.rate.unwrap_or((1, LONGEST_PERIOD));
        if self.concurrency == Some(0) || jobs == 0 {
            Err("a limit must be at least 1; to hold jobs, pause their queue")
        } else if !(Duration::from_millis(1)..=LONGEST_PERIOD).contains(&period) {
            Err("a rate's period must be from 1 millisecond to 366 days")
        } else {
            Ok(())
        }
    }
}

/// As in `2 at a time and 100 in 1m, for each key`.
impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let concurrency = self.concurrency.map(|jobs| format!("{jobs} at a time"));
        let rate = self
            .rate
            .map(|(jobs, period)| format!("{jobs} in {}", humantime::format_duration(period)));
        let parts: Vec<String> = concurrency.into_iter().chain(rate).collect();
        write!(f, "{}{}", parts.join(" and "), if self.is_keyed { ", for each key" } else { "" })
    }
}
