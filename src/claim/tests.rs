//! Claims from a list in memory, held against that list sorted.

use std::collections::{BTreeMap, HashMap};

use chrono::{DateTime, Utc};
use proptest::prelude::*;

use super::overtaking::DISTANCE;
use super::source::Source;
use super::{Claim, LaneCursors, Request, claim};
use crate::model::{
    Capacities, ClaimedRow, Gate, LaneHead, LaneKey, LaneRange, Order, PerExecutor, Position,
    RowLock, Rule, Scope,
};
use crate::store::ready::Scan;
use crate::store::waits::Pauses;
use crate::{Result, seeded};

/// The rows that are not locked, by id.
#[derive(Debug, Clone, Default)]
struct Table(BTreeMap<i64, (LaneKey, Position)>);

impl Table {
    fn add(&mut self, name: u8, queue: u8, priority: i64, second: i64) {
        let id = self.0.last_key_value().map_or(1, |(last, _)| last + 1);
        let key = LaneKey { name: vec![b'A' + name], queue: Some(vec![b'a' + queue]), priority };
        self.0.insert(
            id,
            (key, Position { run_at: DateTime::from_timestamp(second, 0).unwrap(), id }),
        );
    }

    fn lane(&self, lane: LaneRange) -> Vec<Position> {
        let rows = self.0.values().filter(|(key, at)| key == lane.key && Some(*at) >= lane.from);
        let mut rows = Vec::from_iter(rows.map(|(_, at)| *at));
        rows.sort();
        rows
    }

    fn claim(
        &mut self,
        scope: &Scope,
        cursors: &mut LaneCursors,
        jobs: usize,
        rescans: bool,
    ) -> Vec<i64> {
        let capacity = PerExecutor([jobs, 0]);
        let request = Request {
            worker: "",
            scope,
            capacity,
            rescans,
            names_first: true,
            yields_to_others: true,
        };
        let Ok(Claim::Rows(rows)) = claim(self, request, cursors, |_| {}) else { panic!() };
        rows.iter().map(|row| row.lock.id).collect()
    }
}

/// What a table with no limits, pauses or unique keys answers.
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

    fn scan_lanes(&mut self, _: &str, _: &Scope) -> Result<Scan> {
        let mut rows = Vec::from_iter(self.0.values());
        rows.sort_by_key(|(key, at)| (&key.name, &key.queue, key.priority, at));
        rows.dedup_by_key(|(key, _)| key);
        let head = |(key, at): &(LaneKey, Position)| LaneHead {
            key: key.clone(),
            run_at: Some(at.run_at),
            position: Some(*at),
            is_in_queues: true,
        };
        let heads = rows.into_iter().map(head).collect();
        Ok(Scan {
            now: Utc::now(),
            is_registered: true,
            has_unnamed: false,
            has_rules: false,
            heads,
        })
    }

    fn read_starts(
        &mut self,
        _: &Scope,
        lanes: &[LaneRange],
        share: usize,
    ) -> Result<Vec<Vec<Position>>> {
        Ok(lanes.iter().map(|lane| self.lane(*lane).into_iter().take(share).collect()).collect())
    }

    fn row_at(&mut self, _: &Scope, lane: LaneRange, offset: Option<usize>) -> Result<Option<i64>> {
        let rows = self.lane(lane);
        Ok(offset.map_or(rows.last(), |offset| rows.get(offset)).map(|row| row.id))
    }

    fn is_taken(&mut self, _: &Scope, id: i64) -> Result<bool> {
        Ok(!self.0.contains_key(&id))
    }

    fn reserve_ready(&mut self, _: &Scope, ids: &[i64]) -> Result<Vec<i64>> {
        Ok(ids.iter().copied().filter(|id| self.0.contains_key(id)).collect())
    }

    fn lock_ready(&mut self, _: &str, _: &Scope, ids: &[i64]) -> Result<Vec<ClaimedRow>> {
        let row =
            |id| ClaimedRow { lock: RowLock { id, ..RowLock::default() }, ..ClaimedRow::default() };
        Ok(ids.iter().filter(|id| self.0.remove(id).is_some()).copied().map(row).collect())
    }

    answers! {
        lock_lane(&str, &Scope, LaneRange, usize) -> Option<Vec<ClaimedRow>>;
        lock_one(&str, i64) -> Vec<ClaimedRow>;
        read_limit_keys(&Scope, LaneRange, usize) -> Vec<(Position, Option<Vec<u8>>)>;
        hand_back_plugins_rows(&str, &mut Vec<ClaimedRow>) -> bool;
        lock_or_list_busy(&[i64]) -> Vec<i64>;
        paused_queues() -> Pauses;
        limits() -> BTreeMap<String, Rule>;
        lock_limit(&Rule) -> Option<DateTime<Utc>>;
        capacities(&Rule, &[i64], i64) -> Capacities;
        take_slots(&str, &mut [ClaimedRow], &HashMap<i64, i64>, Option<i64>) -> ();
        hold_back_twins(&mut Vec<ClaimedRow>) -> Vec<Gate>;
    }
}

fn scope(order: Order) -> Scope {
    Scope { names: ["A", "B", "C"].map(String::from).into(), order, ..Scope::default() }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn claims_of_any_size_take_the_known_jobs_in_order(
        rows in prop::collection::vec((0..4u8, 0..3u8, -1..2i64, 0..50i64), 0..300),
        claims in prop::collection::vec((1..90usize, any::<bool>()), 1..5),
        is_strict: bool,
    ) {
        let (mut table, mut cursors) = (Table::default(), LaneCursors::default());
        rows.into_iter().for_each(|(name, queue, priority, at)| table.add(name, queue, priority, at));
        let scope = scope(if is_strict { Order::Strict(["c", "b", "a"].map(String::from).into()) } else { Order::Priority });
        let mut sorted = Vec::from_iter(table.0.values().filter(|(key, _)| key.name != b"D").cloned());
        sorted.sort_by_key(|(key, at)| (is_strict.then(|| b'z' - key.queue_name()[0]), key.priority, *at));
        let mut expected = sorted.iter().map(|(_, at)| at.id);
        for (index, (jobs, rescans)) in claims.into_iter().enumerate() {
            let claimed = table.claim(&scope, &mut cursors, jobs, rescans || index == 0);
            prop_assert_eq!(claimed, Vec::from_iter(expected.by_ref().take(jobs)));
        }
    }
}

#[test]
fn queues_share_claims_by_their_weights() {
    let (mut table, mut cursors) = (Table::default(), LaneCursors::default());
    (0..200).for_each(|index| table.add(0, index % 2, 0, 0));
    let scope = scope(Order::Weighted([("a".into(), 3)].into()));
    let claimed = Vec::from_iter((0..16).flat_map(|_| table.claim(&scope, &mut cursors, 5, true)));
    assert_eq!((claimed.len(), claimed.iter().filter(|id| *id % 2 == 1).count()), (80, 60));
}

/// One worker has claimed a few jobs, and the other then `lead` more.
fn pair(lead: usize) -> (Table, LaneCursors, LaneCursors) {
    let (mut table, mut behind, mut ahead): (Table, _, _) = Default::default();
    (0..DISTANCE * 4).for_each(|_| table.add(0, 0, 0, 0));
    assert_eq!(
        [count(&mut table, &mut behind, 10), count(&mut table, &mut ahead, lead)],
        [10, lead]
    );
    (table, behind, ahead)
}

fn count(table: &mut Table, worker: &mut LaneCursors, jobs: usize) -> usize {
    table.claim(&scope(Order::Priority), worker, jobs, true).len()
}

#[test]
fn only_a_worker_that_is_far_behind_gives_way() {
    let (table, behind, ahead) = &mut pair(DISTANCE + 1);
    assert_eq!([count(table, behind, 10), count(table, ahead, 10)], [0, 10]);
    assert!(behind.is_overtaken);

    let (table, behind, _) = &mut pair(DISTANCE);
    assert_eq!(count(table, behind, 10), 10);
}

#[test]
fn it_stands_aside_only_for_a_long_backlog_and_knows_its_last_row() {
    for (lead, end) in [(DISTANCE + 1, Some(DISTANCE as i64 * 4)), (DISTANCE * 3, None)] {
        let (table, behind, _) = &mut pair(lead);
        assert_eq!((count(table, behind, 10), behind.backlog_end), (0, end));
        assert_eq!((count(table, behind, 10), behind.backlog_end), (10, None));
    }
}

#[test]
fn it_takes_over_when_the_one_ahead_has_stopped() {
    let (table, behind, _) = &mut pair(DISTANCE + 1);
    assert_eq!([count(table, behind, 10), count(table, behind, 10)], [0, 10]);
}

#[test]
fn it_does_not_give_way_while_a_more_urgent_job_waits() {
    let (table, behind, _) = &mut pair(DISTANCE + 1);
    table.add(0, 0, -1, 0);
    assert_eq!(count(table, behind, 1), 1);
}
