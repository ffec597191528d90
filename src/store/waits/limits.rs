//! `delayed_job_limits`: the concurrency and rate limits that every claim obeys.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};

use crate::Result;
use crate::db::Session;
use crate::model::Rule;
use crate::sql::{Fields, Locking, Usage, columns, lenient, select, sql};

/// By job name.
pub(crate) fn limits(db: &mut Session) -> Result<BTreeMap<String, Rule>> {
    let rule = columns!(Rule {
        counts_as,
        concurrency: lenient("concurrency"),
        rate_jobs: lenient("rate_jobs"),
        rate_period_ms: lenient("rate_period_ms"),
        is_keyed: lenient("is_keyed"),
    });
    let all = select(("name", rule), sql!("FROM {}", db.tables.limits));
    Ok(db.query(all.used(Usage::Often))?.into_iter().collect())
}

/// `None` lifts it.
pub(crate) fn set_limit(db: &mut Session, name: &str, rule: Option<&Rule>) -> Result<()> {
    let limits = &db.tables.limits;
    db.execute(sql!("DELETE FROM {limits} WHERE name = ?").bind(name))?;
    db.execute(rule.map(|rule| {
        Fields::default()
            .set("name", name)
            .set("counts_as", &rule.counts_as)
            .set("concurrency", rule.concurrency.map(i64::from))
            .set("rate_jobs", rule.rate_jobs.map(i64::from))
            .set("rate_period_ms", rule.rate_period_ms)
            .set("is_keyed", rule.is_keyed)
            .insert(limits)
    }))?;
    db.wake_workers()
}

/// Locks the limit's row, which puts its claimers in turn, and gives the time. `None` while another
/// has it.
pub(crate) fn lock_limit(db: &mut Session, rule: &Rule) -> Result<Option<DateTime<Utc>>> {
    let row = sql!("FROM {} WHERE name = ?{}", db.tables.limits, db.dialect.locking(Locking::Skip));
    Ok(db.select(db.tables.now(), row.bind(&rule.counts_as))?.pop())
}
