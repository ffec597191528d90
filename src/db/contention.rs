//! How long a call goes on trying for a lock that others hold.

use std::thread;
use std::time::Duration;

/// How long a call waits for locks that others hold.
pub(super) const LOCK_PATIENCE: Duration = Duration::from_secs(60);

/// Random, so that two losers do not meet again.
pub(crate) fn pause_after_conflict() {
    thread::sleep(Duration::from_millis(rand::random_range(1..20)));
}
