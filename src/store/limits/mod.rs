//! Concurrency and rate limits: the table from which every claimer reads them.

mod admit;
mod backlog;
mod keys;
mod usage;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub(super) use backlog::Backlog;
pub(crate) use keys::storable_key;

use super::Session;
use super::digest::short_digest;
use super::row::Row;
use super::sql::Sql;
use crate::{Limit, Result};

/// A limit as it is stored for one name. It is part of a stored format.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Rule {
    /// The job's present name, where this is for an alias.
    counts_as: String,
    concurrency: Option<u32>,
    rate_jobs: Option<u32>,
    rate_period_ms: Option<i64>,
    is_keyed: bool,
}

impl Rule {
    pub(crate) fn new(counts_as: &str, limit: Limit) -> Self {
        let (rate_jobs, period) = limit.rate.unzip();
        let rate_period_ms = period.map(|period| period.as_millis() as i64);
        let Limit { concurrency, is_keyed, .. } = limit;
        Self { counts_as: counts_as.to_owned(), concurrency, rate_jobs, rate_period_ms, is_keyed }
    }

    pub(crate) fn limit(&self) -> Limit {
        let rate =
            self.rate().map(|(jobs, millis)| (jobs, Duration::from_millis(millis.unsigned_abs())));
        Limit { concurrency: self.concurrency, rate, is_keyed: self.is_keyed }
    }

    fn rate(&self) -> Option<(u32, i64)> {
        self.rate_jobs.zip(self.rate_period_ms)
    }

    /// What a job with this key counts in. `None` while the key that it needs is missing.
    pub(crate) fn bucket(&self, key: Option<&[u8]>) -> Option<i64> {
        let key = if self.is_keyed { key? } else { b"" };
        Some(short_digest(&[self.counts_as.as_bytes(), key]))
    }
}

impl Session<'_> {
    /// By job name.
    pub(crate) fn limits(&mut self) -> Result<BTreeMap<String, Rule>> {
        let select = Sql::new(format!(
            "SELECT name, counts_as, concurrency, rate_jobs, rate_period_ms, is_keyed FROM {}",
            self.tables().limits
        ));
        let rule = |mut row: Row| {
            let (name, counts_as) = (row.text()?, row.text()?);
            let [concurrency, rate_jobs] = [(); 2].map(|()| u32::try_from(row.maybe_int()?).ok());
            let (rate_period_ms, is_keyed) = (row.maybe_int(), row.int() != 0);
            Some((name, Rule { counts_as, concurrency, rate_jobs, rate_period_ms, is_keyed }))
        };
        Ok(self.query_often(select)?.into_iter().filter_map(rule).collect())
    }

    /// `None` lifts it.
    pub(crate) fn set_limit(&mut self, name: &str, rule: Option<&Rule>) -> Result<()> {
        let limits = &self.tables().limits;
        self.execute(&Sql::new(format!("DELETE FROM {limits} WHERE name = ?")).bind(name))?;
        let values = rule.map(|rule| {
            (Sql::new("?, ?, ?, ?, ?, ?").bind(name))
                .bind(rule.counts_as.as_str())
                .bind(rule.concurrency.map(i64::from))
                .bind(rule.rate_jobs.map(i64::from))
                .bind(rule.rate_period_ms)
                .bind(i64::from(rule.is_keyed))
        });
        let target =
            format!("{limits} (name, counts_as, concurrency, rate_jobs, rate_period_ms, is_keyed)");
        self.insert_rows(&target, values, "")?;
        self.wake_workers()
    }
}
