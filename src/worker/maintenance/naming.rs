//! Fills in the job name of rows that were inserted without one, and reports names that this
//! worker does not know.

use std::collections::BTreeMap;
use std::mem;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::store::ready;
use crate::worker::shared::{Pool, TimedConnection};
use crate::{Error, Result, text, time};

/// The time between two counts of jobs with unknown names.
const REPORT_INTERVAL: RangeInclusive<Duration> = Duration::from_secs(2)..=Duration::from_secs(600);

const MOST_COUNTED: u64 = 10_000;

/// Returns the number of rows.
pub(crate) fn name_rows(pool: &Arc<Pool>, conn: &mut TimedConnection) -> Result<usize> {
    let own = Arc::clone(pool);
    let named = match conn.call(move |db| ready::name_rows(db, &own.scope.names)) {
        // The rows that have names need not wait for another's lock.
        Err(Error::Busy { .. }) => return Ok(0),
        named => named?,
    };
    for (id, why) in &named.left_for_ruby {
        let why = text::excerpt(&why.to_string());
        pool.warn(format_args!("Job (id={id}) cannot be read, and is left for Ruby: {why}"));
    }
    for (id, why) in &named.rejected {
        let why = text::excerpt(why);
        pool.log(log::Level::Error, &[], format_args!("Job (id={id}) FAILED permanently: {why}"));
        pool.shared.update(|state| state.summary.failed += 1);
    }
    Ok(named.rows)
}

/// Logs, once, each name whose jobs wait because this worker does not know it. Returns when to
/// count again.
pub(crate) fn report_unknown(
    pool: &Arc<Pool>,
    conn: &mut TimedConnection,
    has_seen_any: bool,
) -> Result<Instant> {
    let (own, began) = (Arc::clone(pool), Instant::now());
    if !has_seen_any && pool.shared.read(|state| state.summary.unknown.is_empty()) {
        return Ok(began);
    }
    let mut unknown: BTreeMap<String, u64> = conn.call(move |db| {
        let names = ready::unknown_names(db, &own.scope, 100)?;
        let count = |name: String| {
            Ok((name.clone(), ready::count_ready(db, &own.scope, &name, MOST_COUNTED)?))
        };
        names.into_iter().map(count).collect()
    })?;
    unknown.retain(|_, count| *count > 0);
    let next = time::after_rest(began, 500, REPORT_INTERVAL);
    let known =
        pool.shared.update(|state| mem::replace(&mut state.summary.unknown, unknown.clone()));
    for (name, &count) in unknown.iter().filter(|(name, _)| !known.contains_key(*name)) {
        let jobs = text::jobs(count) + if count == MOST_COUNTED { " or more" } else { "" };
        let flag = if name == "Exec" { ", which takes --allow-exec" } else { "" };
        pool.warn(format_args!(
            "Leaving {jobs} named {name} for a worker that knows that name{flag}"
        ));
    }
    Ok(next)
}
