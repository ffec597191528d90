//! Time limits that are meant for the application's queries.

use delayed_job::migrate::{Batch, Batched};

use super::*;

/// A database whose connections begin with these settings.
fn limited(kind: Kind, postgres: &str, mariadb: &str) -> (Db, Option<Server>) {
    let (db, server) = match kind {
        Kind::Postgres => (Db::create(kind), None),
        _ => Server::with_database(kind),
    };
    effects_table(&db);
    db.with_items("bigint", 0..4);
    db.jobs();
    db.execute(&match kind {
        Kind::Postgres => {
            let name = db.text("SELECT current_database()::text AS value").unwrap();
            format!("ALTER ROLE CURRENT_USER IN DATABASE {name} SET {postgres}")
        }
        _ if db.is_mariadb() => format!("SET GLOBAL {mariadb}"),
        _ => "SET GLOBAL max_execution_time = 2000, GLOBAL wait_timeout = 2".to_owned(),
    });
    (db, server)
}

/// A condition that holds after three seconds.
fn slowly(kind: Kind) -> &'static str {
    kind.pick("", "(SELECT pg_sleep(3)) IS NOT NULL", "(SELECT SLEEP(3)) = 0")
}

#[apply(on_servers)]
fn the_servers_statement_timeout_stops_no_migration(db: &Db) {
    let (db, _server) = limited(db.kind, "statement_timeout = '2s'", "max_statement_time = 2");
    let slow = |n| {
        format!("INSERT INTO effects SELECT {n} FROM items WHERE id = 0 AND {}", slowly(db.kind))
    };
    db.migration("1_a.async", &slow(1));
    db.outside_a_transaction("2_b.async", &slow(2));
    db.batched("3_c.async", &format!("{} AND /* batch */ TRUE", slow(3)), "");
    db.cli("migrate").ok();
    db.cli("workoff").ok();
    assert_eq!((db.states(), db.effects()), (vec!["done"; 3], vec![1, 2, 3]));

    db.migration("4_d", &slow(4));
    db.cli("migrate").ok();
    assert_eq!(db.effects(), [1, 2, 3, 4]);
}

#[apply(on_servers)]
fn the_servers_statement_timeout_stops_no_count_of_rows(db: &Db) {
    let (db, _server) = limited(db.kind, "statement_timeout = '2s'", "max_statement_time = 2");
    let view =
        format!("CREATE VIEW slow AS SELECT id FROM items WHERE id = 0 AND {}", slowly(db.kind));
    db.execute(&view);
    db.migration("1_a.async", COUNT_EACH);
    db.write("migrations/1_a.async/async.toml", "batch = { table = 'slow', key = 'id' }");
    db.cli("migrate --inline").ok();
    db.assert_each_item_was_visited_once();
}

#[apply(on_servers)]
fn a_step_may_think_for_longer_than_a_transaction_may_idle(db: &Db) {
    let idle = "idle_in_transaction_session_timeout = '2s'";
    let (db, _server) = limited(db.kind, idle, "idle_transaction_timeout = 2");
    let think = with_type!(db.kind, C => Batched::new("1_a", |_: &mut C, _: Batch<i64>| {
        std::thread::sleep(seconds(3));
        Ok(None)
    }));
    let jobs = Client::connect(&db.url).unwrap();
    Migrations::new().batched(think).inline(true).run(&jobs).unwrap();
    jobs.require_migration("1").unwrap();
}

#[apply(on_postgres)]
fn a_script_may_set_a_timeout_of_its_own(db: &Db) {
    db.with_items("bigint", 0..4);
    db.migration("1_a.async", "SET LOCAL statement_timeout = 100; SELECT pg_sleep(60)");
    assert_contains!(db.cli("migrate --inline --quiet").refused(1), "statement timeout");

    let mut writer = db.connection();
    writer.batch_execute("BEGIN; UPDATE items SET visits = 1").unwrap();
    let build = "SET statement_timeout = 500; CREATE INDEX CONCURRENTLY ON items (visits)";
    db.outside_a_transaction("1_a.async", build);
    assert_contains!(db.cli("migrate --inline --quiet").refused(1), "statement timeout");
}

#[apply(on_servers)]
fn an_ordinary_migration_waits_no_longer_for_a_lock_than_the_server_allows(db: &Db) {
    let (db, _server) = limited(db.kind, "statement_timeout = '2s'", "max_statement_time = 2");
    if db.kind == Kind::Mysql && !db.is_mariadb() {
        db.execute("SET GLOBAL lock_wait_timeout = 2, GLOBAL wait_timeout = DEFAULT");
    }
    let mut reader = db.connection();
    reader.batch_execute("BEGIN; UPDATE items SET visits = 1").unwrap();
    db.migration("1_a", "ALTER TABLE items ADD COLUMN more int");
    assert_contains!(db.cli("migrate --quiet").refused(1), "timeout");
}

#[apply(on_servers)]
fn the_applications_connections_get_their_settings_back(db: &Db) {
    use diesel::connection::SimpleConnection;
    use diesel::r2d2::{ConnectionManager, Pool};

    effects_table(db);
    db.with_items("bigint", 0..4);
    let (set, local, read) = match db.kind {
        Kind::Postgres => (
            "SET statement_timeout = '77s'",
            "SET LOCAL statement_timeout = 0",
            "rtrim(current_setting('statement_timeout'), 's')::int",
        ),
        _ => (
            "SET wait_timeout = 75, sql_safe_updates = 1",
            "SET LOCAL foreign_key_checks = 0, sql_safe_updates = 0",
            "@@wait_timeout + @@foreign_key_checks + @@sql_safe_updates",
        ),
    };
    db.outside_a_transaction("1_a", "SELECT 1");
    db.batched("2_b.async", &format!("{local}; {COUNT_EACH}"), "max_rows = 3");
    with_type!(db.kind, C => {
        let pool = Pool::builder().max_size(2).build(ConnectionManager::<C>::new(&db.url)).unwrap();
        let on_both = |sql: &str| {
            [pool.get(), pool.get()].into_iter().for_each(|one| one.unwrap().batch_execute(sql).unwrap());
        };
        on_both(set);
        db.migrations().inline(true).run(&Client::from_pool(pool.clone())).unwrap();
        on_both(&format!("INSERT INTO effects SELECT {read}"));
    });
    assert_eq!(db.effects(), [77, 77]);
}
