//! Batched migrations in SQL.

use super::*;

/// Visits the keys in batches of three.
fn visit(kind: Kind, key_type: &str, keys: &[String]) {
    let db = &Db::create(kind);
    db.with_items(key_type, keys);
    db.batched("1_a.async", COUNT_EACH, "max_rows = 3");
    db.cli("migrate").ok();
    let log = db.cli("workoff --verbose").ok().log;
    assert_eq!(db.states(), ["done"], "{key_type}: {log}");
    assert_contains!(log, format!("has done 3 of {} rows", keys.len()));
    assert_eq!(db.count("items WHERE visits <> 1"), 0, "{key_type}");
}

fn keys(list: &str) -> Vec<String> {
    list.split('|').map(str::to_owned).collect()
}

#[apply(everywhere)]
fn sparse_repeated_and_missing_keys_are_each_visited_once(db: &Db) {
    let sparse = "-9223372036854775807|-5|0|7|7|7|7|7|NULL|9007199254740993|9007199254740994|\
                  9007199254740995|9007199254740996|9223372036854775807|NULL";
    visit(db.kind, "bigint", &keys(sparse));
}

#[apply(everywhere)]
fn text_keys_stay_text_whatever_they_hold(db: &Db) {
    let texts = "''|' '|'a'|'A'|'a '|'b''; DROP TABLE items; --'|'b''?'|'c\\\\'|'d?'|'d$1'|'é'|'🍵'|\
                 '/* batch */ TRUE'|'*/'|'10'|'9'|'e\nf'";
    let case_blind = db.kind.pick(
        "text COLLATE NOCASE",
        "varchar(50)",
        "varchar(50) CHARSET utf8mb4 COLLATE utf8mb4_unicode_ci",
    );
    for key_type in [db.kind.pick("text", "text", "varchar(50) COLLATE utf8mb4_bin"), case_blind] {
        // Each key is a batch's last in one of these.
        (0..3).for_each(|skip| visit(db.kind, key_type, &keys(texts)[skip..]));
    }
}

#[apply(everywhere)]
fn uuid_binary_time_and_decimal_keys_work(db: &Db) {
    let ids = (1..12u128).map(|n| n.wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835));
    let hex: Vec<_> = ids.map(|id| format!("{id:032x}")).collect();
    let each = |form: &dyn Fn(&str) -> String| hex.iter().map(|id| form(id)).collect::<Vec<_>>();
    let uuid = |id: &str| {
        format!("'{}-{}-1{}-8{}-{}'", &id[..8], &id[8..12], &id[13..16], &id[17..20], &id[20..])
    };
    let is_oracle = db.kind == Kind::Mysql && !db.is_mariadb();
    visit(
        db.kind,
        if is_oracle { "char(36)" } else { db.kind.pick("text", "uuid", "uuid") },
        &each(&uuid),
    );
    let bytes =
        |id: &str| db.kind.pick(format!("x'{id}'"), format!("'\\x{id}'"), format!("x'{id}'"));
    visit(db.kind, db.kind.pick("blob", "bytea", "binary(16)"), &each(&bytes));

    let times: Vec<_> = (0..10).map(|n| format!("'2031-03-04 05:06:07.00000{n}'")).collect();
    visit(db.kind, db.kind.pick("datetime", "timestamptz", "datetime(6)"), &times);
    let decimals: Vec<_> = (0..10).map(|n| format!("-1.{n}1")).collect();
    visit(db.kind, "decimal(9, 2)", &decimals);
}

#[apply(everywhere)]
fn an_empty_table_is_done_at_once(db: &Db) {
    db.execute("CREATE TABLE items (id bigint PRIMARY KEY, visits bigint)");
    db.batched("1_a.async", COUNT_EACH, "");
    db.cli("migrate").ok();
    db.cli("workoff").ok();
    assert_eq!(db.states(), ["done"]);
}

#[apply(everywhere)]
fn workoff_waits_out_a_throttle_and_the_time_limit_is_a_batchs(db: &Db) {
    db.with_items("bigint", 0..45);
    db.batched("1_a.async", COUNT_EACH, "max_rows = 10\nthrottle = '1.5s'");
    db.cli("migrate").ok();
    let began = Instant::now();
    db.cli("workoff --max-run-time 5").ok();
    assert!(began.elapsed() >= seconds(6));
    db.assert_each_item_was_visited_once();
}

#[apply(everywhere)]
fn other_jobs_and_a_shutdown_get_their_turn_between_batches(db: &Db) {
    db.with_items("bigint", 0..5_000);
    db.batched("1_a.async", COUNT_EACH, "max_rows = 1");
    db.cli("migrate").ok();
    let worker = db.start("work --threads 1 --grace 1h");
    wait_until("it is under way", || db.status("1").rows_done > 0);
    db.enqueue(&task("between"));
    db.journal.wait_for("start between", 1);
    worker.stop();

    let status = db.status("1");
    assert_eq!(status.state, MigrationState::Processing);
    assert_eq!(db.count("items WHERE visits = 1") as u64, status.rows_done);
    assert_eq!(db.row(status.job_id.unwrap()).attempts, 0);
}

#[apply(everywhere)]
fn a_pause_holds_the_chain_and_the_list_shows_how_far_it_is(db: &Db) {
    db.with_migrations(&["2_b.async"]);
    db.with_items("bigint", 0..40);
    db.batched("1_a.async", COUNT_EACH, "max_rows = 10\nthrottle = '1h'");
    db.cli("migrate").ok();
    let worker = db.start("work");
    wait_until("a batch is done", || db.status("1").rows_done == 10);
    assert_eq!(db.cli("migrations pause").ok().out, "Paused migration 1\n");
    worker.stop();

    assert_contains!(db.cli("migrations").ok().out, "paused   25% of 40 rows", "3h");
    let listed = &db.cli("migrations --json").json()[0];
    assert_eq!([&listed["rows_done"], &listed["rows_total"]], [10, 40]);
    assert_eq!(listed["paused"], true);
    let left = listed["seconds_left"].as_f64().unwrap();
    assert!((left * listed["rows_per_second"].as_f64().unwrap() - 30.0).abs() < 0.01);

    db.batched("1_a.async", COUNT_EACH, "max_rows = 10");
    db.cli("migrate").ok();
    db.cli("workoff").ok();
    assert_eq!((db.status("1").rows_done, db.effects()), (10, vec![]));
    db.cli("migrations resume").ok();
    db.cli("workoff").ok();
    db.assert_each_item_was_visited_once();
    assert_eq!(db.effects(), [2]);
}

#[apply(everywhere)]
fn corrected_sql_goes_on_from_the_cursor_but_cannot_change_the_key(db: &Db) {
    db.with_items("bigint", 0..40);
    db.execute("CREATE TABLE seen (id bigint PRIMARY KEY); INSERT INTO seen VALUES (25)");
    let copy = "INSERT INTO seen SELECT i.id FROM items AS i WHERE /* batch i.id */ TRUE";
    db.batched("1_a.async", &format!("{COUNT_EACH}; {copy}"), "max_rows = 10");
    db.cli("migrate").ok();
    db.cli("workoff").ok();
    assert_eq!((db.states(), db.count("items WHERE visits = 1")), (vec!["failed"], 20));

    db.write("migrations/1_a.async/async.toml", "batch = { table = 'items', key = 'abs(id)' }");
    assert_contains!(db.cli("migrate").refused(1), "its table and key cannot change");
    db.batched("1_a.async", &format!("{COUNT_EACH}; {copy} AND i.id <> 25"), "");
    db.cli("migrate").ok();
    db.cli("workoff").ok();
    db.assert_each_item_was_visited_once();
    assert_eq!(db.count("seen"), 40);
}
