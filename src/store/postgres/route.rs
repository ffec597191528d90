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
    pub(in crate::store) fn is_direct(&self) -> bool {
        self.is_direct.load(Relaxed)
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
