//! Recording async migrations, and running them in order.

use super::*;

#[apply(everywhere)]
fn migrate_records_async_ones_and_workoff_runs_them_in_order(db: &Db) {
    db.with_migrations(&["1_a", "2_b.async", "3_c", "4_d.async", "5_e.async"]);

    assert_eq!(
        db.cli("migrate").ok().out,
        "Running migration 1_a\nRecorded 2_b.async for a worker to run\nRunning migration 3_c\n\
         Recorded 4_d.async for a worker to run\nRecorded 5_e.async for a worker to run\n"
    );
    assert_eq!((db.effects(), db.states()), (vec![1, 3], vec!["pending", "created", "created"]));
    assert_eq!(db.diesel_applied(), ["1", "2", "3", "4", "5"]);
    assert_eq!(db.count("async_schema_migrations WHERE direction = 'up'"), 3);
    let jobs = db.jobs().list(Filter::all()).unwrap();
    assert_eq!(jobs.len(), 1);
    assert_eq!(jobs[0].handler, "--- !AsyncMigration\nversion: '2'\n");

    std::fs::remove_dir_all(db.folder().join("migrations")).unwrap();
    assert_contains!(db.cli("workoff").ok().log, "Finished async migration 5_e.async");
    assert_eq!((db.effects(), db.states()), (vec![1, 3, 2, 4, 5], vec!["done"; 3]));
    assert_eq!(db.rows(), 0);
}

#[apply(everywhere)]
fn migrating_again_changes_nothing(db: &Db) {
    db.with_migrations(&["1_a", "2_b.async"]);
    let first = db.migrations().run(db.jobs()).unwrap();
    assert_eq!((first.applied, first.recorded), (vec!["1".into()], vec!["2".into()]));
    let job = db.status("2").job_id;

    assert_eq!(db.migrations().run(db.jobs()).unwrap(), Default::default());
    assert_eq!(db.status("2").job_id, job);
    db.cli("workoff").ok();
    db.migration("2_b.async", &effect(7));
    assert_eq!(db.cli("migrate").ok().out, "Nothing to migrate\n");
    assert_eq!((db.effects(), db.rows()), (vec![1, 2], 0));
}

#[apply(everywhere)]
fn recording_and_enqueueing_are_one_transaction(db: &Db) {
    db.with_migrations(&["1_a.async"]);
    db.refuse("INSERT", "1 = 1");
    assert_contains!(db.cli("migrate").refused(1), "refused");
    assert_eq!((db.diesel_applied().len(), db.count("async_schema_migrations")), (0, 0));
}

#[apply(everywhere)]
fn the_change_done_and_the_next_job_are_one_transaction(db: &Db) {
    db.with_migrations(&["1_a.async", "2_b.async"]);
    db.cli("migrate").ok();
    db.refuse("INSERT", "1 = 1");
    db.cli("workoff").ok();
    assert_eq!((db.effects(), db.states()), (vec![], vec!["failed", "created"]));

    db.allow();
    db.cli("migrations retry").ok();
    db.cli("workoff").ok();
    assert_eq!(db.effects(), [1, 2]);
}

#[apply(everywhere)]
fn eight_processes_migrate_an_empty_database_at_once(db: &Db) {
    db.migration("1_table", "CREATE TABLE effects (value bigint NOT NULL)");
    for (name, n) in [("2_a", 2), ("3_b.async", 3), ("4_c", 4), ("5_d.async", 5)] {
        db.migration(name, &effect(n));
    }
    for command in ["migrate", "workoff"] {
        let all: Vec<_> = (0..8).map(|_| db.spawn(&mut db.command(command))).collect();
        all.into_iter().for_each(|process| drop(process.finish().ok()));
    }
    assert_eq!((db.effects(), db.rows()), (vec![2, 4, 3, 5], 0));
}

#[apply(everywhere)]
fn stock_diesel_runs_an_async_folder_at_once_and_it_is_not_run_again(db: &Db) {
    db.with_migrations(&["1_a.async"]);
    db.with_items("bigint", 0..300);
    db.batched("2_b.async", COUNT_EACH, "");
    assert_eq!(db.diesel_run(), 2);

    assert_eq!(db.cli("migrate").ok().out, "Nothing to migrate\n");
    db.cli("workoff").ok();
    db.jobs().require_migration("2").unwrap();
    assert_eq!(db.effects(), [1]);
    db.assert_each_item_was_visited_once();
}

#[apply(everywhere)]
fn stock_diesel_leaves_a_recorded_one_to_the_worker(db: &Db) {
    db.with_migrations(&["1_a.async"]);
    db.cli("migrate").ok();
    assert_eq!((db.diesel_run(), db.effects()), (0, vec![]));
}

#[apply(everywhere)]
fn any_script_works_also_outside_a_transaction(db: &Db) {
    effects_table(db);
    let many = "CREATE TABLE notes (text varchar(50)); -- why?\n\
                INSERT INTO notes VALUES ('a;b ? $1 é'); INSERT INTO notes VALUES ('');";
    db.migration("1_many.async", many);
    let alone = db.kind.pick(
        "VACUUM",
        "CREATE INDEX CONCURRENTLY by_text ON notes (text)",
        "CREATE INDEX by_text ON notes (text)",
    );
    let own = format!("BEGIN; {} COMMIT;", effect(3));
    db.migration("2_alone.async", alone);
    db.write("migrations/2_alone.async/metadata.toml", "run_in_transaction = false");
    db.migration("3_own.async", &own);
    db.cli("migrate").ok();
    db.cli("workoff").ok();
    assert_eq!((db.states(), db.effects()), (vec!["done"; 3], vec![3]));
    assert_eq!(db.text("SELECT MAX(text) AS value FROM notes").unwrap(), "a;b ? $1 é");
}

#[apply(everywhere)]
fn whoever_may_only_enqueue_can_neither_supply_sql_nor_jump_the_line(db: &Db) {
    db.with_migrations(&["1_a.async", "2_b.async"]);
    db.cli("migrate --queue later").ok();
    db.insert("--- !AsyncMigration {version: '2'}");
    db.insert("--- !AsyncMigration {version: '7'}");
    let forged = db.insert(&format!("--- !AsyncMigration {{version: '1', sql: '{}'}}", effect(9)));

    db.cli("workoff --queues default").ok();
    assert_eq!((db.effects(), db.states(), db.rows()), (vec![], vec!["pending", "created"], 2));
    assert_contains!(db.error(forged), "unknown field `sql`");
}

#[apply(everywhere)]
fn a_job_that_went_missing_is_enqueued_again(db: &Db) {
    db.with_migrations(&["1_a.async"]);
    db.cli("migrate").ok();
    for command in ["migrate", "migrations check"] {
        db.jobs().clear().unwrap();
        db.cli(command).ok();
        assert_eq!(db.row(db.status("1").job_id.unwrap()).state, State::Ready);
    }
    db.jobs().clear().unwrap();
    db.cli("workoff").ok();
    assert_eq!(db.effects(), [1]);
}

#[apply(everywhere)]
fn every_job_of_the_chain_has_the_queue_and_the_priority(db: &Db) {
    db.with_migrations(&["1_a.async", "2_b.async"]);
    assert_eq!(db.cli("migrate --queue slow --priority -3 --quiet").ok().out, "");
    db.cli("migrations skip 1").ok();
    let job = db.row(db.status("2").job_id.unwrap());
    assert_eq!((&*job.queue, job.priority), ("slow", -3));

    db.cli("workoff --queues default").ok();
    assert!(db.effects().is_empty());
    assert_eq!(db.cli("workoff --queues slow --quiet").ok().log, "");
    assert_eq!(db.effects(), [2]);
}

#[apply(everywhere)]
fn a_table_prefix_applies_to_our_table_and_not_to_diesels(db: &Db) {
    db.with_migrations(&["1_a.async"]);
    db.cli("--table-prefix shop_ migrate").ok();
    db.cli("--table-prefix shop_ workoff").ok();
    assert_eq!(db.count("shop_async_schema_migrations WHERE state = 'done'"), 1);
    assert_eq!((db.diesel_applied(), db.effects()), (vec!["1".into()], vec![1]));
}

#[apply(on_sqlite)]
fn rebuilding_a_table_keeps_the_rows_that_refer_to_it(db: &Db) {
    db.execute(
        "CREATE TABLE users (id integer PRIMARY KEY); INSERT INTO users VALUES (1); \
         CREATE TABLE posts (user REFERENCES users ON DELETE CASCADE); INSERT INTO posts VALUES (1)",
    );
    let rebuild = "CREATE TABLE new (id integer PRIMARY KEY); INSERT INTO new SELECT * FROM users; \
                   DROP TABLE users; ALTER TABLE new RENAME TO users";
    db.migration("1_a", rebuild);
    db.migration("2_b.async", rebuild);
    db.cli("migrate").ok();
    db.cli("workoff").ok();
    assert_eq!((db.states(), db.count("posts")), (vec!["done"], 1));
}
