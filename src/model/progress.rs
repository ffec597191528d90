//! How far a running job has come.

/// How far a job says that it has come, in units of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// How many are done.
    pub done: u64,
    /// How many there are.
    pub total: u64,
}

impl Progress {
    pub(crate) fn new(done: u64, total: u64) -> Self {
        let total = total.min(i64::MAX as u64);
        Self { done: done.min(total), total }
    }

    /// From 0 to 100. A total of 0 is complete.
    pub fn percent(self) -> u8 {
        (u128::from(self.done) * 100)
            .checked_div(self.total.into())
            .map_or(100, |share| share as u8)
    }
}
