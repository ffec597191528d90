//! A batched script does what it would do if it ran whole, or it is refused before any change.

use super::*;

const ADD: &str = "UPDATE items SET visits = visits + 1";
const COPY: &str = "INSERT INTO copies (n) SELECT";

/// Ten items. Each `part` belongs to one of them, and many batches have parts of the same one.
fn fill_tables(db: &Db) {
    let parts = (0..12).map(|id| format!("({id}, {}, 0)", id % 4)).collect::<Vec<_>>().join(",");
    db.execute(&format!(
        "DROP TABLE IF EXISTS items; DROP TABLE IF EXISTS parts; DROP TABLE IF EXISTS copies; \
         CREATE TABLE parts (id bigint, item_id bigint, uses bigint); \
         INSERT INTO parts VALUES {parts}, (12, NULL, 0); CREATE TABLE copies (n bigint)"
    ));
    db.with_items("bigint", 0..10);
}

fn contents(db: &Db) -> [Vec<i64>; 3] {
    [
        "id * 1000 + visits AS value FROM items",
        "id * 1000 + uses AS value FROM parts",
        "n AS value FROM copies",
    ]
    .map(|rows| db.ints(&format!("SELECT {rows} ORDER BY 1")))
}

/// Spells out `ADD`, `COPY`, and the markers `<<>>` and `<<column>>`.
fn spelled(script: &str) -> String {
    let script = script.replace("ADD", ADD).replace("COPY", COPY);
    script.replace("<<", "/* batch ").replace(">>", " */ TRUE")
}

#[apply(everywhere)]
fn a_statement_that_is_not_confined_to_its_batch_is_refused(db: &Db) {
    fill_tables(db);
    let before = contents(db);
    let common = [
        ("ADD WHERE id = 1 OR id = 2 AND <<>>", "OR"),
        ("ADD WHERE <<>> AND id = 1 OR id = 2", "OR"),
        ("ADD WHERE (id = 1 OR <<>>) AND TRUE", "OR"),
        ("ADD WHERE <<>> AND id = 1.0OR id = 2", "OR"),
        ("ADD WHERE NOT <<>>", "with AND"),
        ("ADD WHERE NOT (id = 1 AND <<>>)", "with AND"),
        ("ADD WHERE <<>> IS NOT NULL", "with AND"),
        ("ADD WHERE (id > 3) BETWEEN FALSE AND <<>>", "with AND"),
        ("ADD WHERE CASE WHEN id > 0 AND <<>> AND id > 1 THEN TRUE ELSE TRUE END", "with AND"),
        ("ADD + CASE WHEN <<>> THEN 1 ELSE 0 END", "with AND"),
        ("ADD + (SELECT COUNT(*) FROM parts WHERE <<>>) WHERE <<>>", "with AND"),
        ("ADD WHERE EXISTS (SELECT 1 FROM parts WHERE <<>>)", "several batches"),
        ("ADD WHERE id IN (SELECT item_id FROM parts WHERE <<>>)", "several batches"),
        ("ADD WHERE id NOT IN (SELECT id FROM parts WHERE <<>>)", "with AND"),
        ("ADD + (SELECT MAX(visits) FROM items) WHERE <<>>", "sums up visits"),
        (
            "DELETE FROM items WHERE <<>> AND id IN (SELECT id FROM (SELECT id FROM items ORDER BY id LIMIT 2) x)",
            "sums up items",
        ),
        (
            "DELETE FROM items WHERE <<>> AND id < (SELECT a FROM (SELECT AVG(id) a FROM items) x)",
            "sums up items",
        ),
        (
            "DELETE FROM parts WHERE <<>> AND item_id IN (SELECT e FROM (SELECT item_id e FROM parts GROUP BY item_id HAVING COUNT(*) > 1) x)",
            "sums up parts",
        ),
        (
            "DELETE FROM parts WHERE <<>> AND id IN (SELECT id FROM (SELECT id, ROW_NUMBER() OVER (ORDER BY id) rn FROM parts) x WHERE rn < 3)",
            "sums up parts",
        ),
        ("COPY id + (SELECT COUNT(*) FROM copies) FROM items WHERE <<>>", "sums up copies"),
        (
            "ADD + (SELECT COUNT(*) FROM parts) WHERE <<>>; DELETE FROM parts WHERE <<>>",
            "sums up parts",
        ),
        (
            "ADD + (SELECT rn FROM (SELECT id, ROW_NUMBER() OVER (ORDER BY id) rn FROM items WHERE visits = 0) r WHERE r.id = items.id) WHERE <<>>",
            "sums up visits",
        ),
        (
            "COPY item_id FROM parts WHERE <<>>; DELETE FROM copies WHERE <<n>>",
            "another batch's range",
        ),
        ("ADD WHERE <<>> AND TRUE\u{a0}OR TRUE", "no-break space"),
        ("ADD WHERE <<id>> AND <<visits>>", "different columns"),
        ("WITH b AS (SELECT id FROM parts WHERE <<>>) ADD", "marker"),
        ("COPY i.id FROM items i LEFT JOIN parts p ON p.id = i.id AND <<i.id>>", "outer join"),
        ("COPY id FROM items WHERE <<>> UNION ALL SELECT id FROM parts", "UNION"),
        ("COPY visits FROM items WHERE <<>> UNION SELECT uses FROM parts WHERE <<>>", "UNION"),
        ("COPY COUNT(*) FROM items WHERE <<>>", "count"),
        ("COPY COUNT(*) FROM parts WHERE <<>> GROUP BY item_id", "GROUP BY"),
        ("COPY DISTINCT item_id FROM parts WHERE <<>>", "DISTINCT"),
        ("COPY ROW_NUMBER() OVER (ORDER BY id) FROM items WHERE <<>>", "OVER"),
        ("COPY id FROM items WHERE <<>> ORDER BY id LIMIT 1", "LIMIT"),
        ("CREATE TABLE IF NOT EXISTS more AS SELECT * FROM items WHERE <<>>", "only"),
        ("UPDATE items SET id = id + 4 WHERE <<>> AND id < 20", "changes id"),
        ("UPDATE parts SET item_id = item_id + 4 WHERE <<item_id>>", "changes item_id"),
        ("INSERT INTO items SELECT id + 10, 0 FROM items WHERE <<>> AND id < 30", "adds rows"),
    ];
    let joined = ("ADD FROM parts p WHERE p.item_id = items.id AND <<p.id>>", "several batches");
    let own = db.kind.pick(
        vec![joined, ("UPDATE items SET (visits, id) = (1, id + 4) WHERE <<>> AND id < 20", "changes id")],
        vec![joined, ("WITH a AS (ADD RETURNING id) SELECT id FROM items WHERE <<>>", "marker")],
        vec![
            ("ADD WHERE id = 1 || id = 2 AND <<>>", "OR"),
            ("ADD WHERE id = 1 XOR id = 2 AND <<>>", "OR"),
            ("ADD WHERE <<>> LIMIT 1", "LIMIT"),
            ("UPDATE items i JOIN parts p ON p.item_id = i.id SET i.visits = 1 + i.visits WHERE <<p.id>>", "several batches"),
        ],
    );
    let accepted = common.into_iter().chain(own).filter(|(script, cause)| {
        db.batched("1_a.async", &spelled(script), "max_rows = 3");
        let run = db.cli("migrate");
        run.status.success() || !(run.log.contains("up.sql: ") && run.log.contains(cause))
    });
    assert_eq!(accepted.collect::<Vec<_>>(), []);
    assert_eq!((contents(db), db.states()), (before, vec![]));
}

#[apply(everywhere)]
fn a_confined_statement_does_in_batches_what_it_does_whole(db: &Db) {
    let common = [
        "ADD WHERE (id = 1 OR id = 7) AND <<>>",
        "ADD WHERE id = 1 AND <<>> OR (<<>> AND id BETWEEN 5 AND 8)",
        "ADD WHERE NOT id = 1 AND CASE WHEN id = 2 OR id = 3 THEN FALSE ELSE TRUE END AND <<>>",
        "ADD + (SELECT COUNT(*) FROM parts WHERE item_id = items.id) WHERE <<>>",
        "ADD WHERE id IN (SELECT item_id FROM parts WHERE <<item_id>>)",
        "ADD WHERE EXISTS (SELECT 1 FROM parts p WHERE p.item_id = items.id AND <<p.item_id>>)",
        "UPDATE parts SET uses = uses + 1 WHERE <<item_id>>",
        "ADD + (SELECT COALESCE(SUM(p.visits), 0) FROM (SELECT item_id, id AS visits FROM parts) p WHERE p.item_id = items.id) WHERE <<>>",
        "DELETE FROM parts WHERE <<>> AND id NOT IN (SELECT m FROM (SELECT MIN(id) m FROM parts GROUP BY item_id) x)",
        "DELETE FROM parts WHERE <<>> AND id NOT IN (SELECT id FROM (SELECT id FROM parts ORDER BY id DESC LIMIT 4) x)",
        "DELETE FROM parts WHERE <<>> AND id IN (SELECT id FROM (SELECT id, ROW_NUMBER() OVER (PARTITION BY item_id ORDER BY id) AS rn FROM parts) x WHERE rn > 1)",
        "COPY id FROM items WHERE <<>>; DELETE FROM copies WHERE n > 6 AND <<n>>",
        "DELETE FROM items WHERE id IN (SELECT item_id FROM parts WHERE <<>>)",
        "COPY id FROM items WHERE <<>>; DELETE FROM items WHERE id > 4 AND <<>>",
        "COPY p.id FROM items i JOIN parts p ON p.item_id = i.id AND <<i.id>>",
        "COPY i.id FROM items i LEFT JOIN parts p ON p.item_id = i.id WHERE <<p.id>>",
        "COPY id FROM items WHERE <<>> UNION ALL SELECT id FROM parts WHERE <<>>",
        "COPY COUNT(*) FROM parts WHERE <<item_id>> GROUP BY item_id",
        "COPY DISTINCT id FROM items WHERE <<>>",
        "COPY ROW_NUMBER() OVER (PARTITION BY item_id ORDER BY id) FROM parts WHERE <<item_id>>",
        "INSERT INTO copies WITH b AS (SELECT id FROM items WHERE <<>>) SELECT id FROM b",
    ];
    let counts = "(SELECT item_id, COUNT(*) AS n FROM parts WHERE <<item_id>> GROUP BY 1) AS c";
    let from = [
        "ADD FROM parts p WHERE p.id = items.id AND <<p.id>>".to_owned(),
        format!("ADD + c.n FROM {counts} WHERE c.item_id = items.id"),
        "WITH b AS (SELECT id FROM parts WHERE <<>>) ADD WHERE id IN (SELECT id FROM b)".into(),
    ];
    let moves = "WITH gone AS (DELETE FROM items WHERE <<>> RETURNING *) COPY id FROM gone";
    let own = db.kind.pick(
        from.to_vec(),
        [
            &from[..],
            &[
                moves.into(),
                "ADD WHERE id = ANY (SELECT id FROM parts WHERE <<>>)".into(),
                "SET LOCAL work_mem = '8MB'; ADD WHERE <<>>".into(),
            ],
        ]
        .concat(),
        vec![
            "UPDATE items i JOIN parts p USING (id) SET p.uses = p.uses + 1 WHERE <<i.id>>".into(),
            format!("UPDATE items JOIN {counts} ON c.item_id = items.id SET visits = visits + c.n"),
            "ADD WHERE id > 2 && <<>>".into(),
            "DELETE i FROM items i JOIN parts p ON p.item_id = i.id WHERE <<p.id>>".into(),
        ],
    );
    for (version, script) in common.map(String::from).into_iter().chain(own).enumerate() {
        fill_tables(db);
        db.execute(&spelled(&script));
        let whole = contents(db);
        fill_tables(db);
        db.batched(&format!("{version:02}_a.async"), &spelled(&script), "max_rows = 3");
        db.cli("migrate --inline").ok();
        assert_eq!(contents(db), whole, "{script}");
    }
}

#[apply(everywhere)]
fn a_worker_refuses_a_stored_script_that_is_not_confined(db: &Db) {
    db.with_items("bigint", 0..10);
    db.batched("1_a.async", COUNT_EACH, "max_rows = 3");
    db.cli("migrate").ok();
    db.execute(&format!("UPDATE async_schema_migrations SET script = '{COUNT_EACH} OR id = 1'"));
    db.cli("workoff").ok();
    assert_eq!((db.states(), db.count("items WHERE visits > 0")), (vec!["failed"], 0));
    assert_contains!(db.status("1").last_error.unwrap(), "every batch would repeat");
}

#[apply(everywhere)]
fn a_key_that_a_trigger_changes_fails_the_first_batch_with_no_change(db: &Db) {
    db.with_items("bigint", 0..10);
    let (on, moved) = ("UPDATE ON items FOR EACH ROW", "NEW.id + (1 - OLD.visits) * 100");
    db.execute(&db.kind.pick(
        format!(
            "CREATE TRIGGER t AFTER {on} BEGIN UPDATE items SET id = {moved} WHERE id = NEW.id; END"
        ),
        format!(
            "CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.id = {moved}; \
             RETURN NEW; END'; CREATE TRIGGER t BEFORE {on} EXECUTE FUNCTION f()"
        ),
        format!("CREATE TRIGGER t BEFORE {on} SET NEW.id = {moved}"),
    ));
    db.batched("1_a.async", COUNT_EACH, "max_rows = 3");
    assert_contains!(db.cli("migrate --inline --quiet").refused(1), "changes the key");
    assert_eq!(db.count("items WHERE visits > 0 OR id > 9"), 0);
}

#[apply(on_servers)]
fn rows_that_the_application_deletes_during_a_batch_are_no_failure(db: &Db) {
    db.with_items("bigint", 0..10);
    db.batched("1_a.async", COUNT_EACH, "max_rows = 3");
    let mut application = db.connection();
    application.batch_execute("BEGIN; DELETE FROM items WHERE id = 1").unwrap();
    let migrator = db.start("migrate --inline");
    let waiting = match db.kind {
        Kind::Postgres => {
            "pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
        }
        _ => "information_schema.processlist WHERE db = DATABASE() AND info LIKE 'UPDATE items%'",
    };
    wait_until("the batch waits for the row", || db.count(waiting) == 1);
    application.batch_execute("COMMIT").unwrap();
    migrator.finish().ok();
    db.assert_each_item_was_visited_once();
}

#[apply(on_mysql)]
fn a_table_that_cannot_roll_back_is_refused(db: &Db) {
    db.with_items("bigint", 0..10);
    db.execute("ALTER TABLE items ENGINE = MyISAM");
    db.batched("1_a.async", COUNT_EACH, "max_rows = 3");
    assert_contains!(db.cli("migrate --inline --quiet").refused(1), "MyISAM", "InnoDB");
    assert_eq!(db.count("items WHERE visits > 0"), 0);
}

#[apply(everywhere)]
fn dates_are_keys_like_others(db: &Db) {
    db.with_items("date", (1..9).map(|day| format!("'2031-01-0{day}'")));
    db.batched("1_a.async", COUNT_EACH, "max_rows = 3");
    assert_contains!(db.cli("migrate --inline --verbose").ok().log, "has done 6 of 8 rows");
    db.assert_each_item_was_visited_once();
}

#[apply(on_mysql)]
fn zero_dates_and_floats_are_keys_like_others(db: &Db) {
    db.execute(
        "SET sql_mode = ''; CREATE TABLE items (id date NOT NULL, size float, visits bigint); \
         INSERT INTO items VALUES ('0000-00-00', 0.1, 0), ('2031-01-01', 0.1, 0), \
         ('2031-01-02', 0.1, 0), ('2031-01-03', 0.2, 0)",
    );
    db.batched("1_a.async", COUNT_EACH, "max_rows = 2");
    db.migration("2_b.async", COUNT_EACH);
    db.write(
        "migrations/2_b.async/async.toml",
        "batch = { table = 'items', key = 'size', max_rows = 2 }",
    );
    db.cli("migrate --inline").ok();
    assert_eq!(db.ints("SELECT DISTINCT visits AS value FROM items"), [2]);
}
