//! Migrations and code that require an async migration.

use super::*;

fn gated(db: &Db) {
    db.with_migrations(&["1_a.async", "2_b", "3_c", "4_d.async"]);
    db.write("migrations/3_c/async.toml", "requires = ['1']");
}

#[apply(everywhere)]
fn migrate_stops_before_a_gate_and_names_what_it_waits_for(db: &Db) {
    gated(db);
    let refusal = db.cli("migrate --quiet").refused(1);
    assert_contains!(refusal, "stopped before 3_c", "1_a.async is pending", "--wait");
    assert_eq!(db.diesel_applied(), ["1", "2"]);

    db.cli("workoff").ok();
    db.cli("migrate").ok();
    assert_eq!(db.effects(), [2, 1, 3]);
}

#[apply(everywhere)]
fn with_wait_migrate_goes_on_when_a_worker_has_done_it(db: &Db) {
    gated(db);
    let mut migrate = db.start("migrate --wait");
    wait_until("it is at the gate", || db.effects() == [2]);
    assert!(migrate.is_running());

    let worker = db.start("work");
    assert_contains!(migrate.finish().ok().out, "Waiting for a worker to finish 1_a.async");
    db.wait_for_state("4", MigrationState::Done);
    worker.stop();
    assert_eq!(db.effects(), [2, 1, 3, 4]);
}

#[apply(everywhere)]
fn inline_runs_each_in_its_place_with_no_throttle(db: &Db) {
    gated(db);
    db.with_items("bigint", 0..30);
    db.batched("5_e.async", COUNT_EACH, "max_rows = 10\nthrottle = '1h'");
    db.cli("migrate --inline").ok();
    assert_eq!((db.effects(), db.states(), db.rows()), (vec![1, 2, 3, 4], vec!["done"; 3], 0));
    db.assert_each_item_was_visited_once();
}

#[apply(everywhere)]
fn a_failure_inline_is_the_error_of_migrate(db: &Db) {
    db.with_migrations(&["2_b"]);
    db.migration("1_a.async", BROKEN);
    assert_contains!(db.cli("migrate --inline --quiet").refused(1), "1_a.async failed", "nowhere");
    assert_eq!((db.effects(), db.states()), (vec![], vec!["failed"]));
}

#[apply(everywhere)]
fn code_can_require_a_migration_and_gate_one(db: &Db) {
    db.with_migrations(&["1_a.async", "2_b"]);
    let jobs = db.jobs();
    assert_contains!(jobs.require_migration("1").unwrap_err(), "it is not applied");
    let stopped = db.migrations().requires("2", "1").run(jobs).unwrap_err();
    assert!(matches!(stopped, Error::MigrationUnfinished { version, .. } if version == "1"));
    assert_contains!(jobs.wait_for_migration("1", millis(50)).unwrap_err(), "is pending");
    assert_contains!(db.cli("migrations wait --timeout 0.05").refused(1), "is pending");

    let _worker = Worker::new(jobs, App::new().migrations(Migrations::new())).start().unwrap();
    jobs.wait_for_migration("1", PATIENCE).unwrap();
    db.migrations().requires("2", "1").run(jobs).unwrap();
    jobs.require_migration("2").unwrap();
}
