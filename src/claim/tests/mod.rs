//! Claims from a list in memory, held against that list sorted.

pub(super) mod table;

use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;

use self::table::Table;
use super::source::Source;
use super::{Cursors, Next, Pace, Request, claim};
use crate::model::{Candidate, JobClass, Limit, Order, PerExecutor, ReleasedRow, Rule, Scope};
use crate::seeded;

fn class(name: &str, queue: &str) -> JobClass {
    JobClass { name: name.into(), queue: Some(queue.into()), ..JobClass::default() }
}

fn keyed(key: impl ToString) -> JobClass {
    JobClass { limit_key: Some(key.to_string().into()), ..class("A", "a") }
}

fn of_tenant(tenant: impl ToString) -> JobClass {
    JobClass { tenant: Some(tenant.to_string().into()), ..class("A", "a") }
}

struct Worker {
    scope: Arc<Scope>,
    cursors: Cursors,
}

impl Worker {
    /// It knows the names `A`, `B` and `C`.
    fn new(scope: Scope) -> Self {
        let names = ["A", "B", "C"].map(String::from).into();
        Self { scope: Arc::new(Scope { names, ..scope }), cursors: Cursors::default() }
    }

    fn claim(&mut self, table: &mut Table, jobs: usize, pace: Pace) -> (Vec<i64>, Next) {
        let (worker, capacity) = (&Arc::from(""), PerExecutor([jobs, 0]));
        let request = Request {
            worker,
            scope: &self.scope,
            capacity,
            pace,
            names_first: true,
            in_doubt: &Default::default(),
        };
        let claim = claim(table, request, &mut self.cursors).unwrap();
        (claim.rows.iter().map(|row| row.lock.id).collect(), claim.next)
    }

    /// Claims until it has `jobs` jobs, or is told to wait.
    fn take(&mut self, table: &mut Table, jobs: usize) -> Vec<i64> {
        let mut taken = Vec::new();
        loop {
            let (mut more, next) = self.claim(table, jobs - taken.len(), Pace::Last);
            taken.append(&mut more);
            if taken.len() == jobs || next != Next::Claim {
                return taken;
            }
        }
    }
}

fn limited(limit: Limit) -> Table {
    Table { limits: [("A".into(), Rule::new("A", limit))].into(), ..Table::default() }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn claims_of_any_size_take_the_known_jobs_in_order(
        rows in prop::collection::vec((0..4usize, 0..3usize, -1..2i64, 0..50i64), 0..900),
        crowd in prop::sample::select(vec![0, 300]),
        claims in prop::collection::vec((1..150usize, any::<bool>()), 1..6),
        is_strict: bool,
    ) {
        let mut table = Table::default();
        (0..crowd).for_each(|_| _ = table.add(class("D", "a"), -1, 0));
        for (name, queue, priority, at) in rows {
            table.add(class(["A", "B", "C", "D"][name], ["a", "b", "c"][queue]), priority, at);
        }
        let order = if is_strict { Order::Strict(["c", "b", "a"].map(String::from).into()) } else { Order::Priority };
        let mut worker = Worker::new(Scope { order, ..Scope::default() });
        let mut sorted = Vec::from_iter(table.rows.values().filter(|row| row.class.name != b"D").cloned());
        sorted.sort_by_key(|row| (is_strict.then(|| b'z' - row.class.queue_name()[0]), row.priority, row.position));
        let mut expected = sorted.iter().map(|row| row.position.id);
        for (jobs, scans) in claims {
            let (claimed, next) = worker.claim(&mut table, jobs, if scans { Pace::Last } else { Pace::Busy });
            prop_assert_eq!(&claimed, &Vec::from_iter(expected.by_ref().take(claimed.len())));
            prop_assert!(claimed.len() == jobs || next == Next::Claim || expected.len() == 0);
        }
    }

    #[test]
    fn each_key_runs_in_its_order_and_no_free_key_waits(
        keys in prop::collection::vec(0..6u8, 0..500),
        jobs in 1..10usize,
    ) {
        let (mut table, mut worker) = (limited(Limit::concurrency(1).per_key()), Worker::new(Scope::default()));
        let mut left = Vec::from_iter(keys.iter().map(|key| (table.add(keyed(key), 0, 0), *key)));
        while !left.is_empty() {
            let mut seen = Vec::new();
            let firsts = left.iter().filter(|(_, key)| !seen.contains(key) && { seen.push(*key); true });
            let expected = Vec::from_iter(firsts.take(jobs).map(|(id, _)| *id));
            prop_assert_eq!(&worker.take(&mut table, jobs), &expected);
            left.retain(|(id, _)| !expected.contains(id));
            table.slots.clear();
        }
    }
}

#[test]
fn queues_share_claims_by_their_weights() {
    let mut table = Table::default();
    (0..2_000).for_each(|index| _ = table.add(class("A", ["a", "b"][index % 2]), 0, 0));
    let order = Order::Weighted([("a".into(), 3)].into());
    let mut worker = Worker::new(Scope { order, ..Scope::default() });
    let claimed = Vec::from_iter((0..16).flat_map(|_| worker.take(&mut table, 5)));
    assert_eq!((claimed.len(), claimed.iter().filter(|id| *id % 2 == 1).count()), (80, 60));
}

#[test]
fn tenants_take_turns_by_weight_and_a_newcomer_has_saved_up_nothing() {
    let mut table = Table::default();
    (0..600).for_each(|index| _ = table.add(of_tenant(index / 300), 0, index));
    let mut worker =
        Worker::new(Scope { tenant_weights: [("1".into(), 3)].into(), ..Scope::default() });
    let mut shares = |table: &mut Table, claims: usize, jobs: usize| {
        let claimed = Vec::from_iter((0..claims).flat_map(|_| worker.take(table, jobs)));
        [0, 1, 2].map(|tenant| claimed.iter().filter(|id| (*id - 1) / 300 == tenant).count())
    };
    assert_eq!(
        [shares(&mut table, 40, 1), shares(&mut table, 1, 200)],
        [[10, 30, 0], [50, 150, 0]]
    );
    (0..300).for_each(|_| _ = table.add(class("B", "b"), 0, 999));
    assert_eq!(shares(&mut table, 10, 5), [10, 30, 10]);
}

#[test]
fn tenants_take_turns_at_one_limit_and_a_claim_reads_few_of_them() {
    let (mut table, mut worker) = (limited(Limit::concurrency(1)), Worker::new(Scope::default()));
    (0..1_000).for_each(|index| _ = table.add(of_tenant(index / 2), 0, index));
    for first_of_tenant in [1, 3, 5, 7] {
        assert_eq!(worker.take(&mut table, 4), [first_of_tenant]);
        table.slots.clear();
    }
    assert!(table.rows_read < 50, "{}", table.rows_read);
}

#[test]
fn more_tenants_than_one_read_covers_all_get_a_turn() {
    let (mut table, mut worker) = (Table::default(), Worker::new(Scope::default()));
    (0..10_000).for_each(|index| _ = table.add(of_tenant(index / 20), 0, index));
    let mut tenants =
        Vec::from_iter((0..5).flat_map(|_| worker.take(&mut table, 300)).map(|id| (id - 1) / 20));
    tenants.sort_unstable();
    tenants.dedup();
    assert_eq!(tenants.len(), 500);
}

#[test]
fn deferred_tenants_still_come_before_a_later_priority() {
    let (mut table, mut worker) = (Table::default(), Worker::new(Scope::default()));
    (0..2_000).for_each(|index| _ = table.add(of_tenant(index / 2), 0, index));
    let later = table.add(class("B", "a"), 1, 0);
    let taken = worker.take(&mut table, 3_000);
    assert_eq!((taken.len(), taken.last()), (2_001, Some(&later)));
}

#[test]
fn what_a_scan_has_seen_of_short_side_lines_is_not_read_again_unless_another_worker_took_it() {
    let fill = || {
        let mut table = Table { seen_by_scans: 16, ..Table::default() };
        (0..3_000).for_each(|index| _ = table.add(of_tenant(index % 1_000), 0, index));
        (table, Worker::new(Scope::default()))
    };
    let (mut table, mut worker) = fill();
    assert_eq!((worker.take(&mut table, 3_000).len(), table.rows_read), (3_000, 0));

    let (mut table, mut worker) = fill();
    table.held = (1..=3_000).filter(|id| (id - 1) % 1_000 < 500).collect();
    assert_eq!(worker.take(&mut table, 1_500).len(), 1_500);
    assert!(table.rows_read > 0);
}

#[test]
fn a_claim_does_not_grow_with_the_queues() {
    let costs = [1, 5_000].map(|queues| {
        let mut table = Table::default();
        (0..5_000)
            .for_each(|index| _ = table.add(class("A", &(index % queues).to_string()), 0, index));
        assert_eq!(Worker::new(Scope::default()).take(&mut table, 100).len(), 100);
        (table.calls, table.rows_read)
    });
    assert_eq!(costs, [(3, 117); 2]);
}

#[test]
fn a_claim_does_not_grow_with_the_priorities_that_it_takes_from() {
    for has_tenants in [false, true] {
        let mut table = Table::default();
        for index in 0..1_000 {
            let class = if has_tenants { of_tenant(index / 5) } else { class("A", "a") };
            table.add(class, index / 5, 0);
        }
        let taken = Worker::new(Scope::default()).claim(&mut table, 60, Pace::Usual).0;
        assert_eq!(taken, Vec::from_iter(1..=60));
        assert!(
            table.calls <= 6 && table.rows_read <= 6 * taken.len(),
            "{} {}",
            table.calls,
            table.rows_read
        );
    }
}

#[test]
fn jobs_that_wait_for_a_limit_hold_up_no_other_and_are_read_once() {
    let (mut table, mut worker) = (limited(Limit::concurrency(1)), Worker::new(Scope::default()));
    (0..5_000).for_each(|_| _ = table.add(class("A", "a"), 0, 0));
    let plain = table.add(class("B", "a"), 0, 1);
    assert_eq!(worker.claim(&mut table, 2, Pace::Last).0, [1, plain]);
    assert!(table.rows_read < 2_000, "{}", table.rows_read);

    assert!(worker.take(&mut table, 2).is_empty());
    let (plain, read) = (table.add(class("B", "a"), 0, 1), table.rows_read);
    assert_eq!(worker.claim(&mut table, 2, Pace::Last), (vec![plain], Next::WaitForLimit));
    table.slots.clear();
    assert_eq!((worker.take(&mut table, 2), table.rows_read - read), (vec![2], 1));
}

#[test]
fn room_is_left_for_an_urgent_job_that_only_another_worker_takes() {
    let mut table = limited(Limit::concurrency(1));
    let [mut bulk, mut critical] = ["bulk", "critical"]
        .map(|queue| Worker::new(Scope { queues: vec![queue.into()], ..Scope::default() }));
    (0..10).for_each(|_| _ = table.add(class("A", "bulk"), 0, 0));
    assert_eq!(bulk.take(&mut table, 4), [1]);
    let urgent = [(); 3].map(|()| table.add(class("A", "critical"), -1, 1));
    assert!(critical.take(&mut table, 4).is_empty());
    for next in urgent.into_iter().chain([2]) {
        table.slots.clear();
        assert_eq!([bulk.take(&mut table, 4), critical.take(&mut table, 4)].concat(), [next]);
    }
}

#[test]
fn a_run_of_plain_jobs_that_ends_in_other_kinds_takes_none_of_those_unasked() {
    for other in ["A", "D"] {
        let (mut table, mut worker) =
            (limited(Limit::concurrency(1)), Worker::new(Scope::default()));
        for name in [["B"; 60], [other; 60], ["B"; 60]].concat() {
            table.add(class(name, "a"), 0, 0);
        }
        let taken = Vec::from_iter((0..9).flat_map(|_| worker.take(&mut table, 25)));
        assert_eq!(taken, Vec::from_iter((1..=60 + i64::from(other == "A")).chain(121..=180)));
        assert_eq!(table.locked.len(), taken.len());
    }
}

#[test]
fn held_rows_are_passed_in_few_steps_and_use_up_no_room() {
    for mut table in [Table::default(), limited(Limit::concurrency(1))] {
        (0..1_005).for_each(|_| _ = table.add(class("A", "a"), 0, 0));
        table.held = (1..=1_000).collect();
        assert_eq!(Worker::new(Scope::default()).take(&mut table, 1), [1_001]);
        assert!(table.calls < 30, "{}", table.calls);
    }
}

#[test]
fn released_rows_are_next_although_a_slow_scan_has_missed_them() {
    let mut table = Table { scan_time: Duration::from_millis(40), ..Table::default() };
    let mut worker = Worker::new(Scope::default());
    (0..60).for_each(|index| _ = table.add(class("A", "a"), index / 10, 0));
    assert_eq!([5, 15].map(|jobs| worker.take(&mut table, jobs).len()), [5, 15]);
    // This claim begins a scan, whose answer the next one gets.
    worker.cursors.rescan_next();
    assert_eq!(worker.claim(&mut table, 5, Pace::Usual).0, [21, 22, 23, 24, 25]);

    let ids = Vec::from_iter(8..=25);
    let released = |row: &Candidate| ReleasedRow {
        name: "A".into(),
        priority: row.priority,
        position: row.position,
    };
    worker.cursors.rewind(&Vec::from_iter(ids.iter().map(|id| released(&table.locked[id]))));
    table.unlock("", &ids).unwrap();
    worker.cursors.rescan_next();
    let taken = Vec::from_iter((0..5).flat_map(|_| worker.claim(&mut table, 4, Pace::Usual).0));
    assert_eq!(taken, Vec::from_iter(8..=27));
}
