//! The scheduler thread: sleeps until the next tick of any schedule, and fires it.

use std::time::Duration;

use crate::schedule;
use crate::worker::shared::{ErrorBackoff, Phase, Pool};

/// A worker sees its own schedules at once. This is for those that other workers add later.
const LONGEST_SLEEP: Duration = Duration::from_secs(5);

/// A tick that is still due is being fired by another worker, which may be frozen.
const SHORTEST_SLEEP: Duration = Duration::from_millis(5);

pub(crate) fn run(pool: &Pool) {
    let (mut backoff, mut least) = (ErrorBackoff::new("fire schedules"), SHORTEST_SLEEP);
    loop {
        let sleep = match pool.call(schedule::fire_due) {
            Ok(wait) => {
                backoff.on_success(pool);
                least = if wait == Some(Duration::ZERO) {
                    (least * 2).min(LONGEST_SLEEP / 10)
                } else {
                    SHORTEST_SLEEP
                };
                if wait.is_some() {
                    pool.shared.wake_claimer();
                }
                wait.map_or(LONGEST_SLEEP, |wait| wait.clamp(least, LONGEST_SLEEP))
            }
            Err(error) => backoff.on_error(pool, error),
        };
        if pool.shared.wait_for(sleep, |state| state.phase > Phase::Working) {
            break;
        }
    }
}
