//! What only PostgreSQL can do to a migration.

use super::*;

pub(super) fn valid_indexes(db: &Db) -> i64 {
    db.count("pg_index WHERE indexrelid::regclass::text LIKE 'built%' AND indisvalid")
}

#[apply(on_postgres)]
fn two_migrators_and_a_concurrent_index_build_all_finish(db: &Db) {
    db.with_items("bigint", 0..10);
    db.outside_a_transaction("1_a", "CREATE INDEX CONCURRENTLY built ON items (visits)");
    let mut writer = db.connection();
    writer.batch_execute("BEGIN; UPDATE items SET visits = 1").unwrap();

    let migrators = [db.start("migrate"), db.start("migrate")];
    wait_until("one builds while the other waits", || {
        migrators.iter().any(|one| one.out().contains("running elsewhere"))
            && db.count("pg_stat_progress_create_index WHERE datname = current_database()") == 1
    });
    writer.batch_execute("COMMIT").unwrap();
    migrators.into_iter().for_each(|migrator| drop(migrator.finish().ok()));
    assert_eq!(valid_indexes(db), 1);
}

#[apply(on_postgres)]
fn an_index_that_a_failed_build_left_invalid_is_not_taken_for_done(db: &Db) {
    db.with_items("bigint", [1, 1, 2]);
    db.outside_a_transaction(
        "1_a.async",
        "CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS built ON items (id)",
    );
    db.cli("migrate").ok();
    for _ in 0..2 {
        db.cli("workoff").ok();
        assert_contains!(db.status("1").last_error.unwrap(), "is duplicated");
        db.cli("migrations retry").ok();
    }
    db.execute("DELETE FROM items WHERE id = 1");
    db.cli("workoff").ok();
    assert_eq!((db.states(), valid_indexes(db)), (vec!["done"], 1));
}

#[apply(on_postgres)]
fn a_script_may_empty_the_search_path(db: &Db) {
    effects_table(db);
    let dump = "SELECT pg_catalog.set_config('search_path', '', false); \
                INSERT INTO public.effects VALUES (1)";
    db.migration("1_a", dump);
    db.migration("2_b.async", dump);
    db.migration("3_c.async", &effect(3));
    db.cli("migrate").ok();
    db.cli("workoff --threads 1").ok();
    assert_eq!(db.effects(), [1, 1, 3]);
}

#[apply(on_postgres)]
fn migrations_work_through_pgbouncer(_: &Db) {
    let server = Server::create("postgres", &[]);
    let bouncer = Server::create("pgbouncer", &[("UPSTREAM", server.folder().to_str().unwrap())]);
    let db = &Db::at(Kind::Postgres, Some(bouncer.url.clone()));
    db.with_migrations(&["1_a", "2_b.async"]);
    db.with_items("bigint", 0..100);
    db.batched("3_c.async", COUNT_EACH, "max_rows = 10");
    db.outside_a_transaction("4_d.async", "CREATE INDEX CONCURRENTLY built ON items (visits)");
    for command in ["migrate", "workoff"] {
        let both = [db.start(command), db.start(command)];
        both.into_iter().for_each(|process| drop(process.finish().ok()));
    }
    assert_eq!((db.effects(), db.states(), valid_indexes(db)), (vec![1, 2], vec!["done"; 3], 1));
    db.assert_each_item_was_visited_once();
}

#[apply(on_postgres)]
fn a_timeout_is_lifted_behind_pgbouncer_and_stays_for_the_application(_: &Db) {
    let server = Server::create("postgres", &[]);
    let direct = Db::at(Kind::Postgres, Some(server.url.clone()));
    direct.jobs();
    direct.execute("ALTER ROLE CURRENT_USER SET statement_timeout = '2s'");
    let bouncer = Server::create("pgbouncer", &[("UPSTREAM", server.folder().to_str().unwrap())]);
    let db = &Db::at(Kind::Postgres, Some(bouncer.url.clone()));
    db.migration("1_a.async", "SELECT pg_sleep(3)");
    db.outside_a_transaction("2_b.async", "SELECT 1");
    db.cli("migrate --inline").ok();
    for _ in 0..8 {
        assert_eq!(db.text("SELECT current_setting('statement_timeout') AS value").unwrap(), "2s");
    }
}
