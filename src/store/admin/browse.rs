//! A page of jobs in a bounded time, although no index serves most filters.

use std::time::{Duration, Instant};

use super::failures::filter_parts;
use super::filter::matching;
use super::list::list_briefly;
use super::slices::{Slice, all_slices, first_of, has_more_rows_than};
use crate::db::Session;
use crate::model::{Filter, JobRow, LaneKey};
use crate::sql::sql;
use crate::{Result, State};

const PATIENCE: Duration = Duration::from_millis(300);

/// The most ids to gather from the indexes.
const MOST_CANDIDATES: usize = 20_000;

#[derive(Debug)]
pub(crate) struct Page {
    /// By id, and without their large handlers.
    pub rows: Vec<JobRow>,
    /// The id after which there may be more.
    pub next: Option<i64>,
    /// Whether time ran out before the page was full. Its rows may then be from after `next`.
    pub is_unfinished: bool,
}

pub(crate) fn browse(db: &mut Session, filter: &Filter, size: usize) -> Result<Page> {
    db.by_index(|db| {
        let mut search = Search::new(filter, size);
        if !has_more_rows_than(db, MOST_CANDIDATES)? {
            search.by_windows(db)?;
            return search.page(db);
        }
        let Candidates { all: candidates, likely, are_all } = self::candidates(db, filter)?;
        if are_all {
            search.among(db, &candidates)?;
            return search.page(db);
        }
        search.by_windows(db)?;
        if search.found.is_empty() && !search.is_over {
            let mut preview = Search::new(filter, size);
            preview.deadline = Instant::now() + PATIENCE / 3;
            preview.among(db, if likely.is_empty() { &candidates } else { &likely })?;
            let rows = preview.page(db)?.rows;
            return Ok(Page { rows, next: search.reached, is_unfinished: true });
        }
        search.page(db)
    })
}

fn candidates(db: &mut Session, filter: &Filter) -> Result<Candidates> {
    let (mut slices, mut are_all) = all_slices(db)?;
    slices.retain(|slice| {
        let is_named =
            |lane: &LaneKey| filter.name.as_ref().is_none_or(|name| name.as_bytes() == lane.name);
        slice.may_hold(filter.queue.as_deref(), filter.state) && slice.lane().is_none_or(is_named)
    });
    let (mut ids, mut likely) = (Vec::new(), Vec::new());
    for (index, slice) in slices.iter().enumerate() {
        let share = 2 * MOST_CANDIDATES.saturating_sub(ids.len()) / (slices.len() - index + 1);
        let most = share.max(100);
        let own = db.select("id", first_of(db.tables, slice, most))?;
        // Running jobs are at the front of their lanes.
        let is_front = filter.state == Some(State::Running) && matches!(slice, Slice::Due(_));
        are_all &= own.len() < most || is_front;
        let own = own.into_iter().filter(|id| Some(*id) > filter.after);
        likely.extend(own.clone().filter(|_| slice.lane().is_some()));
        ids.extend(own);
    }
    ids.sort_unstable();
    ids.dedup();
    likely.sort_unstable();
    Ok(Candidates { all: ids, likely, are_all })
}

/// Ids from the indexes, in order.
struct Candidates {
    all: Vec<i64>,
    /// Those that are known to be of the filter's queue and name.
    likely: Vec<i64>,
    /// Whether every job that the filter takes is among them.
    are_all: bool,
}

struct Search<'a> {
    filter: &'a Filter,
    size: usize,
    deadline: Instant,
    /// Up to one more than `size`, which tells that there is another page.
    found: Vec<i64>,
    reached: Option<i64>,
    is_over: bool,
}

impl<'a> Search<'a> {
    fn new(filter: &'a Filter, size: usize) -> Self {
        let deadline = Instant::now() + PATIENCE;
        Self { filter, size, deadline, found: Vec::new(), reached: filter.after, is_over: false }
    }

    /// The rows to examine at once. A search for text reads their handlers, which may be large.
    fn stride(&self) -> usize {
        if self.filter.text.is_some() { 250 } else { 5_000 }
    }

    fn among(&mut self, db: &mut Session, ids: &[i64]) -> Result<()> {
        self.is_over = ids.is_empty();
        for part in ids.chunks(self.stride().min(db.dialect.facts().max_ids)) {
            self.reached = part.last().copied();
            self.is_over = self.reached == ids.last().copied();
            if !self.examine(db, &self.filter.clone().ids(part.iter().copied()))? {
                break;
            }
        }
        Ok(())
    }

    fn by_windows(&mut self, db: &mut Session) -> Result<()> {
        loop {
            let (jobs, after) = (db.tables.jobs_by_id(), self.reached.unwrap_or(i64::MIN + 1));
            let end =
                sql!("FROM {jobs} WHERE id > {after} ORDER BY id LIMIT 1 OFFSET {}", self.stride());
            let end = db.select("id", end)?.pop();
            (self.reached, self.is_over) = (end, end.is_none());
            let mut window = self.filter.clone().after(after);
            window.up_to = end;
            if !self.examine(db, &window)? {
                return Ok(());
            }
        }
    }

    /// Says whether to go on.
    fn examine(&mut self, db: &mut Session, rows: &Filter) -> Result<bool> {
        let wanted = self.size + 1 - self.found.len();
        let (tables, parts) = (db.tables, filter_parts(db, &rows.clone().limit(wanted))?);
        let first = |part| {
            let rows = sql!("FROM {} WHERE ", tables.jobs_by_id()).append(&matching(tables, part));
            rows.push(format!(" ORDER BY id LIMIT {wanted}"))
        };
        self.found.append(&mut db.select("id", Vec::from_iter(parts.iter().map(first)))?);
        Ok(!self.is_over && self.found.len() <= self.size && Instant::now() < self.deadline)
    }

    fn page(mut self, db: &mut Session) -> Result<Page> {
        let is_full = self.found.len() > self.size;
        self.found.truncate(self.size);
        let next = if is_full {
            self.found.last().copied()
        } else {
            self.reached.filter(|_| !self.is_over)
        };
        let rows = list_briefly(db, &Filter::all().ids(self.found))?;
        Ok(Page { rows, next, is_unfinished: !is_full && !self.is_over })
    }
}
