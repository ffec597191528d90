//! A table in memory, which answers a claim as a database would.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::thread::sleep;
use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::Result;
use crate::claim::Request;
use crate::claim::source::Source;
use crate::db::Timed;
use crate::model::{
    Candidate, Capacities, Capacity, ClaimedRow, Gate, JobClass, LaneHead, LaneId, LaneKey,
    LanePage, MAIN_LINE, Position, RowLock, Rule, Scope, Walk,
};
use crate::store::ready::{Scan, Status};
use crate::store::waits::Pauses;

/// The rows that are not locked, by id, and what claims have asked of it.
#[derive(Debug, Default)]
pub(in crate::claim) struct Table {
    pub rows: BTreeMap<i64, Candidate>,
    pub locked: HashMap<i64, Candidate>,
    pub limits: BTreeMap<String, Rule>,
    /// The bucket of each running job that has a limit.
    pub slots: Vec<i64>,
    /// Rows that another transaction holds.
    pub held: Vec<i64>,
    /// What each scan takes.
    pub scan_time: Duration,
    /// A scan sees all of a side line that has no more rows than this after its head.
    pub seen_by_scans: usize,
    pub calls: usize,
    pub rows_read: usize,
}

impl Table {
    pub(super) fn add(&mut self, class: JobClass, priority: i64, second: i64) -> i64 {
        let id = self.rows.last_key_value().map_or(1, |(last, _)| last + 1);
        let position = Position { run_at: DateTime::from_timestamp(second, 0).unwrap(), id };
        let line = if class.tenant.is_some() { class.side_line(false) } else { MAIN_LINE };
        let class = Arc::new(class);
        self.rows.insert(
            id,
            Candidate { line, priority, position, is_exact: true, is_unique: false, class },
        );
        id
    }

    fn lanes(&self, by_name: bool) -> HashMap<LaneId, Vec<Candidate>> {
        let mut lanes = HashMap::<_, Vec<_>>::new();
        for row in self.rows.values().filter(|row| !by_name || row.line == MAIN_LINE) {
            let Candidate { line, priority, ref class, .. } = *row;
            let key = || LaneKey { name: class.name.clone(), queue: class.queue.clone(), priority };
            let lane = if by_name { LaneId::Named(key()) } else { LaneId::Line { line, priority } };
            lanes.entry(lane).or_default().push(row.clone());
        }
        lanes.values_mut().for_each(|rows| rows.sort_by_key(|row| row.position));
        lanes
    }

    fn lock(&mut self, ids: &[i64]) -> Vec<ClaimedRow> {
        self.calls += 1;
        let mut lock = |id| {
            let row = self.rows.remove(&id).unwrap();
            let text = |bytes: &[u8]| Arc::from(str::from_utf8(bytes).unwrap());
            let (name, queue) = (text(&row.class.name), Some(text(row.class.queue_name())));
            let (lock, run_at) = (RowLock { id, ..RowLock::default() }, row.position.run_at);
            let limit_key = row.class.limit_key.clone();
            self.locked.insert(id, row);
            ClaimedRow { lock, name, queue, run_at, limit_key, ..ClaimedRow::default() }
        };
        ids.iter().filter(|id| !self.held.contains(id)).map(|id| lock(*id)).collect()
    }

    fn free(&self, ids: &[i64]) -> Vec<i64> {
        let is_free = |id: &i64| self.rows.contains_key(id) && !self.held.contains(id);
        ids.iter().copied().filter(is_free).collect()
    }
}

macro_rules! answers {
    ($($name:ident($($type:ty),*) -> $output:ty;)*) => {
        $(fn $name(&mut self, $(_: $type),*) -> Result<$output> { Ok(Default::default()) })*
    };
}

impl Source for Table {
    fn reads_first(&self) -> bool {
        true
    }

    fn in_transaction<T>(
        &mut self,
        _: usize,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        work(self)
    }

    fn scan_meanwhile(&mut self, request: Request, walk: Walk) -> Receiver<Timed<Scan>> {
        let (sender, answer) = mpsc::channel();
        sender.send((self.scan_lanes("", request.scope, &walk).unwrap(), self.scan_time)).unwrap();
        answer
    }

    fn read_status(&mut self, _: &str) -> Result<Status> {
        let has_limits = !self.limits.is_empty();
        Ok(Status { now: Utc::now(), is_registered: true, has_limits, has_pauses: false })
    }

    fn scan_lanes(&mut self, _: &str, _: &Scope, walk: &Walk) -> Result<Scan> {
        sleep(self.scan_time);
        self.calls += 1;
        let head = |(lane, rows): (_, Vec<Candidate>)| {
            let (row, rest) = (rows[0].clone(), &rows[1..]);
            let most = if matches!(walk, Walk::SideLines(_)) { self.seen_by_scans } else { 0 };
            let rest = (rest.len() <= most).then(|| rest.iter().map(|row| row.position).collect());
            LaneHead { lane, row, is_due: true, rest, is_last_seen: false }
        };
        let is_in_walk = |head: &LaneHead| match walk {
            Walk::MainLine => head.row.line == MAIN_LINE,
            Walk::SideLines(after) => head.row.line > *after,
            Walk::Names(names) => names.iter().any(|name| name.as_bytes() == head.row.class.name),
        };
        let lanes = self.lanes(matches!(walk, Walk::Names(_))).into_iter();
        let heads = lanes.map(head).filter(is_in_walk).collect();
        let has_side_lines = self.rows.values().any(|row| row.line > MAIN_LINE);
        Ok(Scan { status: self.read_status("")?, has_unnamed: false, has_side_lines, heads })
    }

    fn read_pages(&mut self, _: &Scope, pages: &[LanePage]) -> Result<Vec<Vec<Candidate>>> {
        let lanes = [false, true].map(|by_name| self.lanes(by_name));
        let read = |page: &LanePage| {
            let rows = lanes.iter().filter_map(|lanes| lanes.get(page.lane)).flatten();
            Vec::from_iter(
                rows.filter(|row| Some(row.position) >= page.from).take(page.size).cloned(),
            )
        };
        let found = Vec::from_iter(pages.iter().map(read));
        self.calls += usize::from(!pages.is_empty());
        self.rows_read += found.iter().map(Vec::len).sum::<usize>();
        Ok(found)
    }

    fn reserve_ready(&mut self, _: &Scope, ids: &[i64]) -> Result<Vec<i64>> {
        self.calls += 1;
        Ok(self.free(ids))
    }

    fn lock_ready(
        &mut self,
        _: Request,
        ids: &[i64],
        _: Option<DateTime<Utc>>,
    ) -> Result<Vec<ClaimedRow>> {
        Ok(self.lock(ids))
    }

    fn lock_page(
        &mut self,
        _: &str,
        scope: &Scope,
        page: LanePage,
    ) -> Result<Option<Vec<ClaimedRow>>> {
        let rows = self.read_pages(scope, &[page])?.concat();
        Ok(Some(self.lock(&Vec::from_iter(rows.iter().map(|row| row.position.id)))))
    }

    fn unlock(&mut self, _: &str, ids: &[i64]) -> Result<u64> {
        self.rows.extend(ids.iter().filter_map(|id| self.locked.remove_entry(id)));
        Ok(ids.len() as u64)
    }

    fn park(&mut self, _: &Scope, moves: &[(i64, i64)]) -> Result<Vec<i64>> {
        let mut moved = self.free(&Vec::from_iter(moves.iter().map(|(id, _)| *id)));
        moved.sort_unstable();
        for (id, line) in moves.iter().filter(|(id, _)| moved.binary_search(id).is_ok()) {
            self.rows.get_mut(id).unwrap().line = *line;
        }
        Ok(moved)
    }

    fn limits(&mut self) -> Result<BTreeMap<String, Rule>> {
        Ok(self.limits.clone())
    }

    fn lock_limit(&mut self, _: &Rule) -> Result<Option<DateTime<Utc>>> {
        Ok(Some(Utc::now()))
    }

    fn capacities(&mut self, rule: &Rule, buckets: &[i64], _: i64) -> Result<Capacities> {
        let left = |bucket: &i64| {
            let taken = self.slots.iter().filter(|slot| *slot == bucket).count() as u64;
            (
                *bucket,
                Capacity { jobs: u64::from(rule.concurrency.unwrap()) - taken, until_ms: None },
            )
        };
        Ok(buckets.iter().map(left).collect())
    }

    fn take_slots(
        &mut self,
        _: &str,
        rows: &mut [&mut ClaimedRow],
        buckets: &HashMap<i64, i64>,
        _: Option<i64>,
    ) -> Result<()> {
        self.slots.extend(rows.iter().map(|row| buckets[&row.lock.id]));
        Ok(())
    }

    answers! {
        await_row(i64) -> bool;
        lock_one(&str, i64) -> Vec<ClaimedRow>;
        hand_back_plugins_rows(&str, &mut Vec<ClaimedRow>) -> bool;
        paused_queues() -> Pauses;
        hold_back_twins(&mut Vec<ClaimedRow>) -> Vec<Gate>;
    }
}
