//! A migration that fails, and the ways out.

use super::*;

/// Leaves 1 failed, with 2 behind it, and gives the id of its job.
fn fail_first(db: &Db, flags: &str) -> i64 {
    db.with_migrations(&["2_b.async"]);
    db.migration("1_a.async", &format!("{} {BROKEN}", effect(1)));
    db.cli("migrate").ok();
    db.cli(&format!("workoff {flags}")).ok();
    assert_eq!((db.effects(), db.states()), (vec![], vec!["failed", "created"]));
    db.status("1").job_id.unwrap()
}

#[apply(everywhere)]
fn a_failure_is_retried_with_backoff_and_holds_up_the_rest(db: &Db) {
    let id = fail_first(db, "");
    let job = db.row(id);
    assert_eq!((job.state, job.attempts), (State::Retrying, 1));
    assert!(job.run_at.unwrap() - job.created_at.unwrap() >= TimeDelta::seconds(6));
    assert_contains!(db.cli("migrations").ok().out, "1_a.async  failed", "nowhere");
    assert_eq!(db.cli("migrate").ok().out, "Nothing to migrate\n");
    assert_eq!(db.row(id).run_at, job.run_at);

    db.execute("CREATE TABLE nowhere (n int)");
    let worker = db.start("work");
    db.cli("migrations wait").ok();
    worker.stop();
    assert_eq!((db.effects(), db.status("1").last_error), (vec![1, 2], None));
}

#[apply(everywhere)]
fn corrected_sql_is_due_at_once_even_when_out_of_attempts(db: &Db) {
    let id = fail_first(db, "--max-attempts 1 --destroy-failed-jobs");
    assert_eq!(db.row(id).state, State::Failed);
    assert_contains!(db.cli("migrations wait").refused(1), "1_a.async failed", "nowhere");

    db.migration("1_a.async", &effect(7));
    db.migration("2_b.async", &effect(8));
    assert_eq!(db.migrations().run(db.jobs()).unwrap().updated, ["1", "2"]);
    db.cli("workoff").ok();
    assert_eq!((db.effects(), db.rows()), (vec![7, 8], 0));
}

const BY_HAND: [&str; 2] = [
    "DELETE FROM async_schema_migrations WHERE version = '1'",
    "UPDATE async_schema_migrations SET state = 'done' WHERE version = '1'",
];

fn on_each_way_out(db: &Db, test: impl Fn(&Db, &str)) {
    BY_HAND.iter().for_each(|sql| test(&Db::create(db.kind), sql));
}

#[apply(everywhere)]
fn check_starts_the_next_after_a_change_in_plain_sql(db: &Db) {
    on_each_way_out(db, |db, sql| {
        let leftover = fail_first(db, "");
        db.execute(sql);
        assert_eq!(db.cli("migrations check").ok().out, "Next is 2_b.async (pending)\n");

        db.execute("CREATE TABLE nowhere (n int)");
        db.jobs().retry(leftover).unwrap();
        db.cli("workoff").ok();
        assert_eq!((db.effects(), db.rows()), (vec![2], 0));
        assert_eq!(db.cli("migrate").ok().out, "Nothing to migrate\n");
        db.jobs().require_migration("1").unwrap();
    });
}

#[apply(everywhere)]
fn a_worker_notices_a_change_in_plain_sql_by_itself(db: &Db) {
    on_each_way_out(db, |db, sql| {
        fail_first(db, "--max-attempts 1");
        let worker = db.start("work --dead-after 2").ready();
        db.execute(sql);
        db.wait_for_state("2", MigrationState::Done);
        worker.stop();
        assert_eq!(db.effects(), [2]);
    });
}

#[apply(everywhere)]
fn skip_starts_the_next_and_shows_as_skipped(db: &Db) {
    fail_first(db, "");
    assert_eq!(db.cli("migrations skip 1_a.async").ok().out, "Skipped migration 1\n");
    db.cli("workoff").ok();
    assert_eq!((db.effects(), db.states(), db.rows()), (vec![2], vec!["done"; 2], 0));
    assert_contains!(db.cli("migrations").ok().out, "1_a.async  skipped", "2_b.async  done");
    let listed = db.cli("migrations --json").json();
    assert_eq!([&listed[0]["skipped"], &listed[1]["skipped"]], [true, false]);
    assert_contains!(db.cli("migrations skip 1").refused(1), "no unfinished async migration");
    assert_contains!(db.cli("migrations retry").refused(1), "every async migration is done");
}

#[apply(everywhere)]
fn an_ordinary_migration_that_fails_stops_migrate_and_is_not_recorded(db: &Db) {
    db.with_migrations(&["1_a", "3_c.async"]);
    db.migration("2_b", &format!("{} {BROKEN}", effect(2)));
    assert_contains!(db.cli("migrate --quiet").refused(1), "2_b: it failed", "nowhere");
    assert_eq!((db.diesel_applied(), db.effects()), (vec!["1".into()], vec![1]));
}

#[apply(on_mysql)]
fn what_follows_the_last_implicit_commit_is_rolled_back(db: &Db) {
    effects_table(db);
    db.migration("1_a.async", &format!("CREATE TABLE kept (n int); {} {BROKEN}", effect(1)));
    db.cli("migrate").ok();
    db.cli("workoff").ok();
    assert_eq!((db.states(), db.count("kept"), db.effects()), (vec!["failed"], 0, vec![]));
}

#[apply(on_servers)]
fn sql_that_is_corrected_while_it_runs_is_rolled_back_for_the_new(db: &Db) {
    db.with_items("bigint", [1]);
    db.migration("1_a.async", "UPDATE items SET visits = visits + 7");
    db.cli("migrate").ok();
    let mut holder = db.connection();
    holder.batch_execute("BEGIN; UPDATE items SET visits = 0").unwrap();
    let worker = db.start("work");
    db.wait_for_state("1", MigrationState::Processing);

    db.migration("1_a.async", "UPDATE items SET visits = visits + 1");
    db.cli("migrate").ok();
    holder.batch_execute("COMMIT").unwrap();
    db.wait_for_state("1", MigrationState::Done);
    worker.stop();
    db.assert_each_item_was_visited_once();
}
