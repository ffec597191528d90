//! How long a failed job waits.

use std::time::Duration;

/// How long to wait before a retry. The default is 5 + N⁴ seconds, where N counts the failures so far.
///
/// ```
/// use std::time::Duration;
/// use delayed_job::Backoff;
///
/// let seconds = |backoff: Backoff| [1, 2, 3].map(|n| backoff.wait(n).as_secs());
/// assert_eq!(seconds(Backoff::default()), [6, 21, 86]);
/// assert_eq!(seconds(Backoff::fixed(Duration::from_secs(9))), [9, 9, 9]);
/// let (first, cap) = (Duration::from_secs(10), Duration::from_secs(30));
/// assert_eq!(seconds(Backoff::exponential(first, cap)), [10, 20, 30]);
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[must_use]
pub struct Backoff {
    /// The first wait and the longest, between which it doubles.
    doubling: Option<(Duration, Duration)>,
    jitter: f64,
}

impl Backoff {
    /// Always this long.
    pub const fn fixed(wait: Duration) -> Self {
        Self::exponential(wait, wait)
    }

    /// `first`, then twice as long each time, up to `cap`.
    pub const fn exponential(first: Duration, cap: Duration) -> Self {
        Self { doubling: Some((first, cap)), jitter: 0.0 }
    }

    /// Adds a random part of up to this share of each wait, from 0 to 1, so that jobs which failed
    /// together do not come back together.
    pub const fn jitter(self, share: f64) -> Self {
        Self { jitter: share.max(0.0).min(1.0), ..self }
    }

    /// The wait after this many failures.
    pub fn wait(self, attempts: u32) -> Duration {
        let wait = match self.doubling {
            None => Duration::from_secs(u64::from(attempts).saturating_pow(4).saturating_add(5)),
            Some((first, cap)) => {
                (1..attempts.min(128)).fold(first, |wait, _| wait.saturating_mul(2)).min(cap)
            }
        };
        let extra =
            Duration::try_from_secs_f64(wait.as_secs_f64() * self.jitter * rand::random::<f64>());
        wait.saturating_add(extra.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use chrono::DateTime;
    use proptest::prelude::*;

    use super::*;
    use crate::{seeded, time};

    fn backoff(attempts: u32) -> Duration {
        Backoff::default().wait(attempts)
    }

    #[test]
    fn jitter_spreads_waits_within_its_share() {
        let ten = Duration::from_secs(10);
        let waits: Vec<_> = (0..100).map(|_| Backoff::fixed(ten).jitter(0.5).wait(1)).collect();
        assert!(waits.iter().all(|wait| (ten..=ten * 3 / 2).contains(wait)));
        assert!(waits.iter().any(|wait| *wait != waits[0]));
        assert_eq!(Backoff::fixed(ten).jitter(f64::NAN).wait(1), ten);
        assert_eq!(
            Backoff::exponential(ten, Duration::MAX).jitter(9.0).wait(u32::MAX),
            Duration::MAX
        );
    }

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
