//! Workers that die or stall in the middle of a migration.

use super::code::Code;
use super::*;
use crate::rescue::let_dead_after_pass;

const WORK: &str = "work --dead-after 2";

fn start_and_reach_half_way(db: &Db, code: Code) -> Process {
    db.deploy(code);
    db.start("migrate").finish().ok();
    let worker = db.start(WORK);
    db.journal.wait_for("half way", 1);
    worker
}

#[apply(everywhere)]
fn a_migration_whose_worker_is_killed_runs_again_with_one_effect(db: &Db) {
    effects_table(db);
    let killed = start_and_reach_half_way(db, Code::Whole);
    assert_eq!(db.states(), ["processing", "created"]);
    drop(killed);
    db.journal.open_gate();

    let heir = db.start(WORK);
    db.wait_for_state("2", MigrationState::Done);
    heir.stop();
    assert_eq!((db.effects(), db.journal.count("half way"), db.rows()), (vec![1, 2], 2, 0));
}

#[apply(everywhere)]
fn a_batch_whose_worker_is_killed_is_neither_lost_nor_applied_twice(db: &Db) {
    db.with_items("bigint", 0..50);
    drop(start_and_reach_half_way(db, Code::Batches));
    assert_eq!((db.status("1").rows_done, db.count("items WHERE visits = 1")), (20, 20));
    db.journal.open_gate();

    let heir = db.start(WORK);
    db.wait_for_state("1", MigrationState::Done);
    heir.stop();
    db.assert_each_item_was_visited_once();
}

#[apply(everywhere)]
fn batches_in_sql_are_exact_through_kills_at_any_moment(db: &Db) {
    db.with_items("bigint", 0..1_500);
    db.batched("1_a.async", COUNT_EACH, "max_rows = 5");
    db.cli("migrate").ok();
    for kill in 1..=4 {
        let _killed = [db.start("work --dead-after 1"), db.start("work --dead-after 1")];
        wait_until("it has got further", || db.status("1").rows_done >= kill * 250);
    }
    let heir = db.start(WORK);
    db.wait_for_state("1", MigrationState::Done);
    heir.stop();
    db.assert_each_item_was_visited_once();
}

// On SQLite the migration holds the one write lock, so that neither worker can beat.
#[apply(everywhere)]
fn a_migration_that_outlasts_dead_after_is_not_taken_by_a_second_worker(db: &Db) {
    effects_table(db);
    let second = db.start(&format!("{WORK} --queues other")).ready();
    let first = start_and_reach_half_way(db, Code::Whole);
    let began = Instant::now();
    assert_eq!(db.start("migrate").finish().ok().out, "Nothing to migrate\n");
    wait_until("three times dead-after has passed", || began.elapsed() > seconds(6));
    db.journal.open_gate();

    db.wait_for_state("2", MigrationState::Done);
    let_dead_after_pass(db, 2);
    for log in [first.stop(), second.stop()] {
        assert!(!log.contains("is dead") && !log.contains("LOST"), "{log}");
    }
    assert_eq!((db.effects(), db.journal.count("half way")), (vec![1, 2], 1));
}

#[apply(on_servers)]
fn a_frozen_workers_migration_never_runs_beside_a_second_run(db: &Db) {
    effects_table(db);
    let frozen = start_and_reach_half_way(db, Code::Whole);
    frozen.signal("STOP");
    let heir = db.start(&format!("{WORK} --verbose"));
    heir.wait_for_log("YIELDED");
    db.journal.open_gate();
    frozen.signal("CONT");

    db.wait_for_state("2", MigrationState::Done);
    assert_eq!((db.effects(), db.journal.count("half way")), (vec![1, 2], 1));
}

#[apply(on_servers)]
fn a_batch_that_is_skipped_while_it_runs_is_rolled_back(db: &Db) {
    db.with_items("bigint", 0..50);
    let worker = start_and_reach_half_way(db, Code::Batches);
    db.jobs().skip_migration("1").unwrap();
    db.journal.open_gate();
    worker.stop();
    assert_eq!((db.count("items WHERE visits = 1"), db.rows()), (20, 0));
}
