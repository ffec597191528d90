//! Whether a URL leads to the server itself. Behind a pooler, no statement can stay prepared.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::store::Store;

/// Finding out takes a connection of its own, which a short-lived process would not earn back.
const WORTH_ASKING_AFTER: u64 = 20;

#[derive(Debug, Default)]
pub(in crate::store) struct Route {
    is_direct: AtomicBool,
    enqueues: AtomicU64,
}

impl Route {
    /// False until it is known. A worker's waker finds out, or else enough single enqueues do.
    /// The URL can say no, for a pooler that does not give itself away.
    pub(in crate::store) fn keeps_statements(&self, store: &Store) -> bool {
        self.is_direct.load(Relaxed)
            && !store.url.as_ref().is_some_and(|url| url.options().is_unprepared)
    }

    pub(super) fn count_enqueue(&self, store: &Store) {
        if self.enqueues.fetch_add(1, Relaxed) == WORTH_ASKING_AFTER {
            #[cfg(unix)]
            self.learn(store.url.as_ref().is_some_and(super::socket::is_direct));
        }
    }

    pub(super) fn learn(&self, is_direct: bool) {
        self.is_direct.store(is_direct, Relaxed);
    }
}
