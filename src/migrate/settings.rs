//! How a migration runs. An async one's settings are stored beside its SQL.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::store::AsyncRow;
use crate::time;

/// Small enough for rows that are slow, and it takes only a few batches to grow.
const FIRST_ROWS: u64 = 100;
const MAX_GROWTH: f64 = 4.0;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Settings {
    pub in_transaction: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub batch: Option<Ranges>,
}

/// A statement's run over ranges of a key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Ranges {
    pub table: String,
    pub key: String,
    pub pacing: Pacing,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Pacing {
    pub budget: Duration,
    pub throttle: Duration,
    pub max_rows: u32,
}

impl Settings {
    pub(super) fn of(row: &AsyncRow) -> Result<Self, String> {
        serde_yaml::from_str(row.settings.as_deref().unwrap_or_default())
            .map_err(|error| format!("its stored settings cannot be read ({error}): migrate again"))
    }

    pub(super) fn stored(&self) -> Option<String> {
        serde_yaml::to_string(self).ok()
    }
}

impl Default for Pacing {
    fn default() -> Self {
        Self { budget: Duration::from_millis(100), throttle: Duration::ZERO, max_rows: 50_000 }
    }
}

impl Pacing {
    pub(super) fn check(self) -> Result<(), &'static str> {
        if self.budget.is_zero() || self.max_rows == 0 {
            return Err("a batch's budget and max_rows must be more than zero");
        }
        if self.throttle > time::CENTURY { Err("its throttle would never end") } else { Ok(()) }
    }

    /// The size of a batch, given the one that was stored for it.
    pub(super) fn rows(self, stored: Option<u64>) -> u64 {
        stored.unwrap_or(FIRST_ROWS).min(self.max_rows.into()).max(1)
    }

    /// The size that would have filled the budget, since `rows` took this long.
    pub(super) fn next_rows(self, rows: u64, took: Duration) -> u64 {
        let factor = self.budget.div_duration_f64(took).min(MAX_GROWTH);
        // The time may be a fixed cost, which ever smaller batches would only multiply.
        let fewest = if factor > 0.1 { rows.min(FIRST_ROWS) } else { 1 };
        self.rows(Some(fewest.max((rows as f64 * factor) as u64)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(rows: u64, millis: u64) -> u64 {
        Pacing::default().next_rows(rows, Duration::from_millis(millis))
    }

    #[test]
    fn a_batch_is_sized_to_fill_its_budget() {
        assert_eq!([after(1_000, 50), after(1_000, 100), after(1_000, 400)], [2_000, 1_000, 250]);
    }

    #[test]
    fn a_batch_grows_by_steps_and_stays_within_its_bounds() {
        assert_eq!([after(1_000, 0), after(40_000, 1), after(1, 60_000)], [4_000, 50_000, 1]);
        assert_eq!([after(110, 120), after(100, 500), after(100, 2_000)], [100, 100, 5]);
    }
}
