//! How long a failed job waits.

use std::time::Duration;

/// The default wait before a retry: 5 + N⁴ seconds, where N counts the failures so far.
///
/// ```
/// assert_eq!([1, 2, 3].map(|n| delayed_job::backoff(n).as_secs()), [6, 21, 86]);
/// ```
pub fn backoff(attempts: u32) -> Duration {
    Duration::from_secs(u64::from(attempts).saturating_pow(4).saturating_add(5))
}

#[cfg(test)]
mod tests {
    use chrono::DateTime;
    use proptest::prelude::*;

    use super::*;
    use crate::{seeded, time};

    #[test]
    fn the_default_attempts_span_twenty_days() {
        assert_eq!(backoff(24).as_secs(), 331_781);
        assert_eq!((1..25).map(backoff).sum::<Duration>().as_secs(), 1_763_140);
    }

    proptest! {
        #![proptest_config(seeded(5_000))]

        #[test]
        fn the_wait_is_exact_until_it_saturates(attempts in prop_oneof![0..100_000u32, any::<u32>()]) {
            let exact = u128::from(attempts).pow(4) + 5;
            prop_assert_eq!(u128::from(backoff(attempts).as_secs()), exact.min(u64::MAX.into()));
        }

        #[test]
        fn a_retry_is_later_storable_and_never_sooner_after_more_failures(
            now in 0..4_000_000_000i64,
            attempts in prop_oneof![0..1_000u32, 0..u32::MAX],
        ) {
            let now = DateTime::from_timestamp(now, 0).unwrap();
            let retry = time::after(now, backoff(attempts));
            prop_assert!(now < retry && retry <= time::LATEST);
            prop_assert!(retry <= time::after(now, backoff(attempts + 1)));
        }
    }
}
