//! A worker's threads and its async tasks fill up separately, so a claim counts them separately.

use std::ops::{Index, IndexMut};

/// What a job takes up while it runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Executor {
    Threads,
    Tasks,
}

impl Executor {
    pub(crate) const ALL: [Self; 2] = [Self::Threads, Self::Tasks];
}

/// One value for each [`Executor`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct PerExecutor<T>(pub [T; 2]);

impl<T> PerExecutor<T> {
    pub(crate) fn new(value: impl FnMut(Executor) -> T) -> Self {
        Self(Executor::ALL.map(value))
    }
}

impl PerExecutor<usize> {
    pub(crate) fn total(self) -> usize {
        self.0.iter().sum()
    }
}

impl<T> Index<Executor> for PerExecutor<T> {
    type Output = T;

    fn index(&self, executor: Executor) -> &T {
        &self.0[executor as usize]
    }
}

impl<T> IndexMut<Executor> for PerExecutor<T> {
    fn index_mut(&mut self, executor: Executor) -> &mut T {
        &mut self.0[executor as usize]
    }
}
