//! PostgreSQL's invalid indexes: none is left by a migration that reports success.

use diesel::connection::SimpleConnection;
use diesel_migrations::{RustMigration, RustMigrationSource};

use super::postgres::valid_indexes;
use super::*;

const BUILD: &str = "CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS built ON items (id)";

/// The numbers of the valid and the invalid indexes of `items`, beside the one that it begins with.
fn indexes(db: &Db) -> [i64; 2] {
    let count =
        |which| db.count(&format!("pg_index WHERE indrelid = 'items'::regclass AND {which}"));
    [count("indisvalid") - 1, count("NOT indisvalid")]
}

/// Runs `command` until its build waits for a writer, and ends that build with `how`.
fn interrupt(db: &Db, command: &str, how: &str) {
    let mut writer = db.connection();
    writer.batch_execute("BEGIN; UPDATE items SET visits = 1").unwrap();
    let migrator = db.start(command);
    let building =
        "pg_stat_activity WHERE datname = current_database() AND wait_event = 'virtualxid'";
    wait_until("the build waits", || db.count(building) == 1);
    db.execute(&format!("SELECT {how}(pid) FROM {building}"));
    assert!(!migrator.finish().status.success());
}

#[apply(on_postgres)]
fn a_build_that_was_cut_short_is_made_again(db: &Db) {
    let long = format!("CREATE INDEX CONCURRENTLY IF NOT EXISTS {} ON items (id)", "x".repeat(70));
    for (name, script, how, valid) in [
        ("1_a", BUILD, "pg_cancel_backend", 1),
        (
            "1_a",
            "create index concurrently \"My Index\" on only public.items(id)",
            "pg_terminate_backend",
            1,
        ),
        ("1_a", "CREATE INDEX CONCURRENTLY ON items (visits)", "pg_cancel_backend", 1),
        ("1_a", "REINDEX INDEX CONCURRENTLY items_id", "pg_cancel_backend", 0),
        ("1_a", "DROP INDEX CONCURRENTLY items_id", "pg_cancel_backend", -1),
        (
            "1_a.async",
            "CREATE INDEX CONCURRENTLY /* a */ ON items (visits)",
            "pg_cancel_backend",
            1,
        ),
        ("1_a.async", "REINDEX TABLE CONCURRENTLY items", "pg_cancel_backend", 0),
        ("1_a.async", &long, "pg_cancel_backend", 1),
    ] {
        let db = &Db::create(db.kind);
        db.with_items("bigint", 0..10);
        db.outside_a_transaction(name, script);
        interrupt(db, "migrate --inline", how);
        assert_eq!((indexes(db)[1], db.states().len()), (1, usize::from(name != "1_a")));
        db.cli("migrate --inline").ok();
        assert_eq!(indexes(db), [valid, 0], "{script}");
        assert_eq!(db.count("async_schema_migrations"), i64::from(name != "1_a"));
    }
}

#[apply(on_postgres)]
fn a_down_that_was_cut_short_builds_its_index_again(db: &Db) {
    db.with_items("bigint", 0..10);
    db.outside_a_transaction("1_a", "SELECT 1");
    db.write("migrations/1_a/down.sql", BUILD);
    db.cli("migrate").ok();
    interrupt(db, "migrate --revert", "pg_cancel_backend");
    db.cli("migrate --revert").ok();
    assert_eq!(indexes(db), [1, 0]);
}

#[apply(on_postgres)]
fn an_invalid_index_of_the_same_name_is_replaced_and_others_are_left(db: &Db) {
    db.with_items("bigint", [1, 1, 2]);
    db.execute("CREATE SCHEMA other; CREATE TABLE other.items AS SELECT * FROM items");
    for build in
        [BUILD.into(), BUILD.replace("built", "theirs"), BUILD.replace("items", "other.items")]
    {
        db.connection().batch_execute(&build).unwrap_err();
    }
    db.migration("1_a", "CREATE INDEX IF NOT EXISTS built ON items (id)");
    db.outside_a_transaction("2_b", "CREATE INDEX CONCURRENTLY ON items (visits)");
    db.cli("migrate").ok();
    assert_eq!((indexes(db), db.count("pg_index WHERE NOT indisvalid")), ([2, 1], 2));
}

#[apply(on_postgres)]
fn a_migration_in_code_builds_its_index_again(db: &Db) {
    db.with_items("bigint", [1, 1, 2]);
    let migrations = with_type!(db.kind, C => Migrations::new().source::<C, _>(|| {
        let build = RustMigration::new(|conn: &mut C| conn.batch_execute(BUILD));
        let mut source = RustMigrationSource::<C>::new();
        source.add_migration("1", "build", build.without_transaction()).unwrap();
        source
    }));
    for _ in 0..2 {
        assert_contains!(migrations.run(db.jobs()).unwrap_err(), "could not create unique index");
    }
    db.execute("DELETE FROM items WHERE id = 1");
    migrations.run(db.jobs()).unwrap();
    assert_eq!(indexes(db), [1, 0]);
}

#[apply(on_postgres)]
fn a_concurrent_build_may_stand_among_other_statements(db: &Db) {
    effects_table(db);
    db.with_items("bigint", 0..10);
    let function = "CREATE FUNCTION f() RETURNS int LANGUAGE sql AS 'SELECT 1; SELECT 2';";
    let second = BUILD.replace("built", "built_too");
    db.outside_a_transaction("1_a", &format!("{function} {BUILD}; {second}; {} -- end", effect(1)));
    db.cli("migrate").ok();
    assert_eq!((valid_indexes(db), db.effects()), (2, vec![1]));
}
