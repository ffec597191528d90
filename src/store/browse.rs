//! A page of jobs in a bounded time, although no index serves most filters.

use std::time::{Duration, Instant};

use super::slices::Slice;
use super::sql::Sql;
use super::{Filter, Session, State, StoredRow};
use crate::Result;

const PATIENCE: Duration = Duration::from_millis(300);

/// The most ids to gather from the indexes.
const MOST_CANDIDATES: usize = 20_000;

#[derive(Debug)]
pub(crate) struct Page {
    /// By id, and without their large handlers.
    pub rows: Vec<StoredRow>,
    /// The id after which there may be more.
    pub next: Option<i64>,
    /// Whether time ran out before the page was full. Its rows may then be from after `next`.
    pub is_unfinished: bool,
}

impl Session<'_> {
    pub(crate) fn browse(&mut self, filter: &Filter, size: usize) -> Result<Page> {
        self.reading(|session| {
            let mut search = Search::new(filter, size);
            if !session.has_more_rows_than(MOST_CANDIDATES)? {
                search.by_windows(session)?;
                return search.page(session);
            }
            let Candidates { all: candidates, likely, are_all } = session.candidates(filter)?;
            if are_all {
                search.among(session, &candidates)?;
                return search.page(session);
            }
            search.by_windows(session)?;
            if search.found.is_empty() && !search.is_over {
                let mut preview = Search::new(filter, size);
                preview.deadline = Instant::now() + PATIENCE / 3;
                preview.among(session, if likely.is_empty() { &candidates } else { &likely })?;
                let rows = preview.page(session)?.rows;
                return Ok(Page { rows, next: search.reached, is_unfinished: true });
            }
            search.page(session)
        })
    }

    fn candidates(&mut self, filter: &Filter) -> Result<Candidates> {
        let (mut slices, mut are_all) = self.slices()?;
        slices.retain(|slice| {
            let is_named = |lane: &super::lane::Key| {
                filter.job_name().is_none_or(|name| name.as_bytes() == lane.name)
            };
            slice.may_hold(filter.queue_name(), filter.state) && slice.lane().is_none_or(is_named)
        });
        let (mut ids, mut likely) = (Vec::new(), Vec::new());
        for (index, slice) in slices.iter().enumerate() {
            let share = 2 * MOST_CANDIDATES.saturating_sub(ids.len()) / (slices.len() - index + 1);
            let most = share.max(100);
            let own = self.query_ids(&Sql::new("SELECT id").append(&self.first_of(slice, most)))?;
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

    pub(crate) fn last_id(&mut self) -> Result<i64> {
        Ok(self.query_one(&Sql::new(format!("SELECT MAX(id) FROM {}", self.tables().jobs)))?.int())
    }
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

    fn among(&mut self, session: &mut Session<'_>, ids: &[i64]) -> Result<()> {
        self.is_over = ids.is_empty();
        for part in ids.chunks(self.stride().min(session.dialect().max_ids())) {
            self.reached = part.last().copied();
            self.is_over = self.reached == ids.last().copied();
            if !self.examine(session, &self.filter.clone().ids(part.iter().copied()))? {
                break;
            }
        }
        Ok(())
    }

    fn by_windows(&mut self, session: &mut Session<'_>) -> Result<()> {
        loop {
            let (jobs, after) = (session.jobs_by_id(), self.reached.unwrap_or(i64::MIN + 1));
            let end = format!(
                "SELECT id FROM {jobs} WHERE id > {after} ORDER BY id LIMIT 1 OFFSET {}",
                self.stride()
            );
            let end = session.query_ids(&Sql::new(end))?.pop();
            (self.reached, self.is_over) = (end, end.is_none());
            let mut window = self.filter.clone().after(after);
            window.up_to = end;
            if !self.examine(session, &window)? {
                return Ok(());
            }
        }
    }

    /// Says whether to go on.
    fn examine(&mut self, session: &mut Session<'_>, rows: &Filter) -> Result<bool> {
        let wanted = self.size + 1 - self.found.len();
        let found = session.query_parts(&rows.clone().limit(wanted), |session, part| {
            Sql::new(format!("SELECT id FROM {} WHERE ", session.jobs_by_id()))
                .append(&session.matching(part))
                .push(format!(" ORDER BY id LIMIT {wanted}"))
        })?;
        self.found.extend(found.into_iter().map(|mut row| row.int()));
        Ok(!self.is_over && self.found.len() <= self.size && Instant::now() < self.deadline)
    }

    fn page(mut self, session: &mut Session<'_>) -> Result<Page> {
        let is_full = self.found.len() > self.size;
        self.found.truncate(self.size);
        let next = if is_full {
            self.found.last().copied()
        } else {
            self.reached.filter(|_| !self.is_over)
        };
        let rows = session.list_briefly(&Filter::all().ids(self.found))?;
        Ok(Page { rows, next, is_unfinished: !is_full && !self.is_over })
    }
}
