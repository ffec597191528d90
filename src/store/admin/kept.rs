//! Searches the outcomes that are kept, from the latest back, and enqueues their jobs again.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use super::filter::{Table, matching};
use super::sieve::{SIFTED_AT_ONCE, Sieve};
use crate::Result;
use crate::db::{Database, Session};
use crate::model::{Ending, Filter, HistoryEntry, HistoryEvent, NewRow, OutcomePlace, Receipt};
use crate::sql::{Sql, Tables, sql};
use crate::store::enqueue::enqueue_now;
use crate::store::history::{self, Detail};

/// The rows of each ending that a search with a deadline goes through before it first looks at the
/// clock. Each step takes twice as many, for as long as steps are quick.
const WINDOW_ROWS: usize = 10_000;
const QUICK_STEP: Duration = Duration::from_millis(70);

/// Each may have a handler of 16 MiB.
const ENQUEUED_AT_ONCE: usize = 50;

/// What a search has found, the latest first.
#[derive(Debug, Default)]
pub(crate) struct Found {
    pub places: Vec<OutcomePlace>,
    /// How far back it had come, if its time ran out.
    #[cfg_attr(not(feature = "web"), expect(dead_code, reason = "only pages have a deadline"))]
    pub reached: Option<OutcomePlace>,
}

impl Found {
    pub(crate) fn ids(&self) -> Vec<i64> {
        self.places.iter().map(|(_, id)| *id).collect()
    }
}

/// The outcomes that `filter` takes, up to its limit. Those of jobs that are still in the queue,
/// having failed for good, are left out.
pub(crate) fn search_outcomes(
    db: &mut Session,
    filter: &Filter,
    deadline: Option<Instant>,
) -> Result<Found> {
    let (sieve, mut rest) = Sieve::split(db, Table::Outcomes, filter)?;
    let endings = rest.endings.get_or_insert_with(|| Ending::ALL.to_vec()).clone();
    let (tables, most, mut places) = (db.tables, filter.limit.unwrap_or(usize::MAX), Vec::new());
    let mut window = WINDOW_ROWS;
    while places.len() < most {
        let began = Instant::now();
        // Above this place, this step sees every row of every ending.
        let mut floor = match deadline {
            Some(_) if rest.ids.is_none() => {
                db.by_index(|db| window_end(db, &rest, &endings, window))?
            }
            _ => None,
        };
        let wanted = if sieve.keeps_all() { most - places.len() } else { SIFTED_AT_ONCE };
        let (wanted, mut rows) = (wanted.min(WINDOW_ROWS), Vec::new());
        for &ending in &endings {
            let page = of_ending(tables, &rest, ending)
                .append(&floor.map_or_else(Sql::default, |floor| beyond(floor, ">", ">=")))
                .push(" AND ")
                .append(&matching(tables, &rest))
                .append(&sieve.narrowing(tables))
                .push(format!("{} {ORDER} LIMIT {wanted}", is_listed(tables, ending)));
            let found = db.by_index(|db| db.select(("ended_at", sieve.columns(tables)), page))?;
            floor = floor.max(found.get(wanted - 1).map(|(time, row)| (*time, row.id)));
            rows.extend(found.into_iter().map(|(time, row)| ((time, row.id), row)));
        }
        rows.sort_unstable_by_key(|(place, _)| Reverse(*place));
        for (place, row) in rows {
            if Some(place) >= floor && places.len() < most && sieve.keeps(db, row)? {
                places.push(place);
            }
        }
        rest.older_than = floor;
        if began.elapsed() < QUICK_STEP {
            window = (window * 2).min(16 * WINDOW_ROWS);
        }
        if floor.is_none() || deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            let reached = floor.filter(|_| places.len() < most);
            return Ok(Found { places, reached });
        }
    }
    Ok(Found { places, reached: None })
}

const ORDER: &str = "ORDER BY ended_at DESC, id DESC";

/// The latest place that has so many `rows` of one ending above it.
fn window_end(
    db: &mut Session,
    filter: &Filter,
    endings: &[Ending],
    rows: usize,
) -> Result<Option<OutcomePlace>> {
    let tables = db.tables;
    let end =
        |&ending| of_ending(tables, filter, ending).push(format!(" {ORDER} LIMIT 1 OFFSET {rows}"));
    let ends = db.select(("ended_at", "id"), Vec::from_iter(endings.iter().map(end)))?;
    Ok(ends.into_iter().max())
}

/// `FROM ...` for the part of the index that has one ending, in the filter's times.
fn of_ending(tables: &Tables, filter: &Filter, ending: Ending) -> Sql<'static> {
    let (table, by_time) = (&tables.outcomes, format!("{}_ended", tables.outcomes));
    let index = if filter.ids.is_some() { "PRIMARY" } else { &by_time };
    let mut rows = sql!("FROM {} WHERE ending = '{ending}'", tables.dialect.through(table, index));
    for (test, bound) in [(">=", filter.since), ("<", filter.until), ("<=", filter.as_of)] {
        if let Some(bound) = bound {
            rows = rows.push(format!(" AND ended_at {test} ?")).bind(bound);
        }
    }
    rows.append(&filter.older_than.map_or_else(Sql::default, |place| beyond(place, "<", "<")))
}

/// ` AND ...`, that a row is on one side of a place.
fn beyond((time, id): OutcomePlace, side: &str, of_id: &str) -> Sql<'static> {
    sql!(" AND ended_at {side}= ? AND (ended_at {side} ? OR id {of_id} {id})").bind(time).bind(time)
}

/// ` AND ...`, that an outcome is still kept and that its job has gone.
fn is_listed(tables: &Tables, ending: Ending) -> String {
    format!(" AND expires_at > {}{}", tables.now(), has_gone(tables, ending))
}

/// Only a job that has failed can have both a row and an outcome.
fn has_gone(tables: &Tables, ending: Ending) -> String {
    let (outcomes, jobs) = (&tables.outcomes, &tables.jobs);
    match ending {
        Ending::Failed => {
            format!(" AND (SELECT 1 FROM {jobs} WHERE {jobs}.id = {outcomes}.id) IS NULL")
        }
        _ => String::new(),
    }
}

/// How many outcomes of one ending there are, up to `most`.
#[cfg(feature = "web")]
pub(crate) fn count_outcomes(db: &mut Session, ending: Ending, most: usize) -> Result<u64> {
    let (tables, all) = (db.tables, Filter::all());
    let mut count = |condition: String| {
        let rows = Sql::new("FROM (SELECT id ").append(&of_ending(tables, &all, ending));
        let rows = rows.push(format!("{condition} {ORDER} LIMIT {most}) AS kept"));
        db.by_index(|db| db.one(crate::sql::select("COUNT(*)", rows)))
    };
    // Of many, only the index is read. So those that are about to be pruned count too.
    match count(has_gone(tables, ending))? {
        1..=1_000 => count(is_listed(tables, ending)),
        none_or_many => Ok(none_or_many),
    }
}

/// Adds a new job for each outcome that `filter` takes, the oldest first, and counts those that were
/// no duplicates.
pub(crate) fn enqueue_again(database: &Database, filter: &Filter) -> Result<u64> {
    let mut ids = database.run(|db| search_outcomes(db, filter, None))?.ids();
    ids.reverse();
    let mut added = 0;
    for part in ids.chunks(ENQUEUED_AT_ONCE) {
        let receipts = database.run(|db| {
            let outcomes = history::outcomes(db, part, Detail::Whole)?.into_iter().rev();
            let (ids, rows): (Vec<_>, Vec<_>) =
                outcomes.filter_map(|outcome| Some((outcome.id, outcome.into_new_row()?))).unzip();
            if rows.is_empty() { Ok(Vec::new()) } else { enqueue_copies(db, &ids, &rows) }
        })?;
        added +=
            receipts.iter().filter(|Receipt { is_duplicate, .. }| !is_duplicate).count() as u64;
    }
    Ok(added)
}

/// Enqueues `rows`, and notes that in the history of the jobs `old`, which they are copies of.
pub(crate) fn enqueue_copies(
    db: &mut Session,
    old: &[i64],
    rows: &[NewRow],
) -> Result<Vec<Receipt>> {
    db.transaction(|db| {
        let (receipts, now) = (enqueue_now(db, rows)?, db.clock()?);
        let entry = |new: &Receipt| {
            let log = format!("enqueued again as job {}", new.id);
            HistoryEntry::by_hand(HistoryEvent::EnqueuedAgain, now, log)
        };
        let added = old.iter().zip(&receipts).filter(|(_, new)| !new.is_duplicate);
        let entries = Vec::from_iter(added.map(|(old, new)| (*old, entry(new))));
        history::add_entries(
            db,
            &Vec::from_iter(entries.iter().map(|(old, entry)| (*old, entry))),
        )?;
        Ok(receipts)
    })
}
