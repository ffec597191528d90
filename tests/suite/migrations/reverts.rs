//! Our revert, and diesel's.

use super::*;

#[apply(everywhere)]
fn a_revert_skips_down_for_one_that_never_ran(db: &Db) {
    db.with_migrations(&["1_a.async"]);
    db.cli("migrate").ok();
    assert_contains!(db.cli("migrate --revert").ok().out, "without its down");
    assert_eq!((db.effects(), db.states(), db.rows()), (vec![], vec![], 0));
    assert_contains!(db.cli("migrate --revert").refused(1), "no migration is applied");

    db.cli("migrate").ok();
    db.cli("workoff").ok();
    assert_eq!(db.effects(), [1]);
}

#[apply(everywhere)]
fn a_revert_runs_down_at_once_for_one_that_is_done(db: &Db) {
    db.with_migrations(&["1_a", "2_b.async"]);
    db.cli("migrate --inline").ok();
    for version in ["2", "1"] {
        let reverted = db.migrations().revert(db.jobs()).unwrap().unwrap();
        assert_eq!((&*reverted.version, reverted.ran_down), (version, true));
    }
    assert_eq!((db.effects(), db.rows()), (vec![1, 2, 99, 99], 0));
    assert_eq!((db.diesel_applied().len(), db.count("async_schema_migrations")), (0, 0));
}

#[apply(everywhere)]
fn a_down_that_fails_leaves_the_migration_applied(db: &Db) {
    db.with_migrations(&["1_a.async"]);
    db.write("migrations/1_a.async/down.sql", BROKEN);
    db.cli("migrate --inline").ok();
    assert_contains!(db.cli("migrate --revert --quiet").refused(1), "its down failed", "nowhere");
    assert_eq!(db.states(), ["done"]);
}

#[apply(everywhere)]
fn one_that_diesel_has_reverted_is_withdrawn_and_can_be_recorded_afresh(db: &Db) {
    db.with_migrations(&["1_a.async"]);
    db.cli("migrate").ok();
    db.diesel_revert();
    db.cli("workoff").ok();
    assert_eq!((db.effects(), db.rows(), db.count("async_schema_migrations")), (vec![99], 0, 0));

    for expected in [&[99, 1][..], &[99, 1, 99, 1]] {
        db.cli("migrate").ok();
        db.cli("workoff").ok();
        assert_eq!(db.effects(), expected);
        db.diesel_revert();
    }
}

#[apply(everywhere)]
fn one_that_diesel_has_redone_is_not_run_again(db: &Db) {
    db.with_migrations(&["1_a.async"]);
    db.cli("migrate").ok();
    db.diesel_revert();
    db.diesel_run();
    db.cli("workoff").ok();
    assert_eq!((db.effects(), db.rows()), (vec![99, 1], 0));
    db.jobs().require_migration("1").unwrap();
}

/// Runs exactly one batch of three.
fn begin_batches(db: &Db) {
    effects_table(db);
    db.with_items("bigint", 0..30);
    db.batched("1_a.async", COUNT_EACH, "max_rows = 10\nthrottle = '1h'");
    db.cli("migrate").ok();
    let worker = db.start("work");
    wait_until("a batch is done", || db.status("1").rows_done == 10);
    worker.stop();
}

#[apply(everywhere)]
fn diesels_revert_stops_a_migration_between_two_batches(db: &Db) {
    begin_batches(db);
    db.diesel_revert();
    db.jobs().retry(Filter::all()).unwrap();
    db.cli("workoff").ok();
    assert_eq!((db.count("items WHERE visits = 1"), db.rows()), (10, 0));
}

#[apply(everywhere)]
fn a_revert_runs_down_once_a_batch_has_been_committed(db: &Db) {
    begin_batches(db);
    assert!(db.migrations().revert(db.jobs()).unwrap().unwrap().ran_down);
    assert_eq!((db.effects(), db.rows()), (vec![99], 0));
}
