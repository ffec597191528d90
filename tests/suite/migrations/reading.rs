//! A script is read as its database reads it.

use super::*;

const COUNT_ALL: &str = "UPDATE items SET visits = visits + 1";

/// Runs `script` in batches of three, and gives the numbers of visits that the items have had.
fn visits(db: &Db, script: &str) -> Vec<i64> {
    db.execute("UPDATE items SET visits = 0");
    let name = format!("{:03}_a.async", db.jobs().migrations().unwrap().len());
    db.batched(&name, script, "max_rows = 3");
    db.cli("migrate --inline").ok();
    db.ints("SELECT DISTINCT visits AS value FROM items")
}

#[track_caller]
fn assert_refused(db: &Db, script: &str, cause: &str) {
    db.batched("999_a.async", script, "max_rows = 3");
    assert_contains!(db.cli("migrate --inline").refused(1), cause);
    std::fs::remove_dir_all(db.folder().join("migrations/999_a.async")).unwrap();
}

#[apply(everywhere)]
fn quotes_in_a_comment_and_comments_in_quotes_hide_no_statement(db: &Db) {
    db.with_items("bigint", 0..8);
    let own: &[&str] = db.kind.pick(
        &["AND (SELECT 1 AS [it's]) = 1", "AND '\\' <> ''", "/* a /* b */"][..],
        &["/* a /* b */ it's */", "AND E'\\'' <> ''", "AND $a$it's $$ $a$ <> ''", "AND '\\' <> ''"],
        &["# it's\n", "AND '\\'' <> ''", "AND \"\\\"\" <> ''", "AND 2--1 = 3", "/* a /* b */"],
    );
    let common = ["-- it's\n", "AND '--' <> '/*'", "AND (SELECT 1 AS a$$) = 1"];
    for odd in own.iter().chain(&common) {
        let statement = format!("{COUNT_ALL} WHERE TRUE {odd} AND /* batch */ TRUE;");
        assert_eq!(visits(db, &statement.repeat(2)), [2], "{odd}");
        assert_refused(db, &format!("{COUNT_EACH} {odd}; {COUNT_ALL}"), "would repeat");
    }
}

#[apply(on_mysql)]
fn statements_below_hash_comments_each_run_once(db: &Db) {
    db.with_items("bigint", 0..24);
    assert_eq!(visits(db, &format!("# the user's\n{COUNT_EACH};\n# don't\n{COUNT_EACH};")), [2]);
}

#[apply(everywhere)]
fn a_marker_in_a_comment_or_a_string_confines_nothing(db: &Db) {
    db.with_items("bigint", 0..8);
    let own: &[&str] = db.kind.pick(
        &["WHERE (SELECT 1 AS [/* batch */ TRUE]) = 1"][..],
        &["WHERE $a$ /* batch */ TRUE $a$ <> ''", "/* /* a */ WHERE /* batch */ TRUE */"],
        &["# WHERE /* batch */ TRUE", "WHERE 'a\\' /* batch */ TRUE' <> ''"],
    );
    for hidden in own {
        assert_refused(db, &format!("{COUNT_ALL} {hidden}"), "where a batch's range belongs");
    }
    assert_eq!(db.count("items WHERE visits > 0"), 0);
}

#[apply(on_mysql)]
fn a_comment_that_the_server_runs_cannot_widen_a_batch(db: &Db) {
    db.with_items("bigint", 0..8);
    for comment in ["/*! OR TRUE */", "/*!50000 OR TRUE */", "/*M!100100 OR TRUE */"] {
        assert_refused(db, &format!("{COUNT_EACH} {comment}"), "executable comment");
    }
    let mode = "SET LOCAL sql_mode = 'NO_BACKSLASH_ESCAPES'";
    assert_refused(db, &format!("{mode}; {COUNT_EACH}"), "sql_mode");
    assert_refused(db, &format!("SET LOCAL autocommit = 1; {COUNT_EACH}"), "autocommit");
}

#[apply(on_mysql)]
fn a_script_is_read_in_the_servers_sql_mode(_: &Db) {
    let (db, _server) = Server::with_database(Kind::Mysql);
    db.with_items("bigint", 0..8);
    for (mode, odd) in [
        ("", "AND '\\'' <> ''"),
        ("NO_BACKSLASH_ESCAPES", "AND '\\' <> ''"),
        ("ANSI_QUOTES", "AND (SELECT 1 AS \"a\\\") = 1"),
        ("PIPES_AS_CONCAT", "AND 'a' || 'b' = 'ab'"),
        ("ORACLE,EMPTY_STRING_IS_NULL", "AND 'a' || '' = 'a' AND '' IS NULL"),
        ("MSSQL", "AND (SELECT 1 AS [it's]) = 1"),
    ][..if db.is_mariadb() { 6 } else { 4 }]
        .iter()
    {
        db.execute(&format!("SET GLOBAL sql_mode = '{mode}'"));
        let statement = format!("{COUNT_ALL} WHERE TRUE {odd} AND /* batch */ TRUE;");
        assert_eq!(visits(&db, &statement.repeat(2)), [2], "{mode}");
    }
}

#[apply(on_postgres)]
fn backslashes_escape_where_strings_do_not_conform(db: &Db) {
    db.with_items("bigint", 0..8);
    let name = db.text("SELECT current_database()::text AS value").unwrap();
    db.execute(&format!("ALTER DATABASE {name} SET standard_conforming_strings = off"));
    let statement = format!("{COUNT_ALL} WHERE '\\'' <> '' AND /* batch */ TRUE;");
    assert_eq!(visits(db, &statement.repeat(2)), [2]);
}

#[apply(everywhere)]
fn a_comment_ends_at_a_lone_carriage_return_and_a_string_keeps_its_own(db: &Db) {
    effects_table(db);
    db.with_items("bigint", 0..8);
    let comment = db.kind.pick("-- it's\r", "-- it's\r", "-- it's\r# a note\r");
    let script = |n| format!("{comment}{}\r{comment}{}\r", effect(n), effect(n));
    db.migration("1_a", &script(1));
    db.migration("2_b.async", &script(2));
    db.batched("3_c.async", &format!("{comment}{COUNT_EACH};\r"), "max_rows = 3");
    db.migration("4_d", &format!("{comment}CREATE TABLE notes AS SELECT 'a\rb' AS value"));
    db.write("migrations/4_d/down.sql", script(4));
    db.cli("migrate --inline").ok();
    db.cli("migrate --revert").ok();
    assert_eq!(db.effects(), [1, 1, 2, 2, 4, 4]);
    db.assert_each_item_was_visited_once();
    assert_eq!(db.text("SELECT value FROM notes").unwrap(), "a\rb");
}

#[apply(everywhere)]
fn files_that_were_joined_may_keep_their_byte_order_marks(db: &Db) {
    effects_table(db);
    db.migration("1_a", &format!("\u{feff}{}\n\u{feff}{}", effect(1), effect(2)));
    db.cli("migrate").ok();
    assert_eq!(db.effects(), [1, 2]);
}

#[apply(everywhere)]
fn an_async_script_of_comments_is_refused(db: &Db) {
    db.migration("1_a.async", db.kind.pick("/* a */", "/* a /* b */ c */", "# Your SQL"));
    assert_contains!(db.cli("migrate").refused(1), "it has no statement");
}

#[apply(everywhere)]
fn a_script_with_a_body_of_statements_runs_whole_and_once(db: &Db) {
    effects_table(db);
    db.with_items("bigint", [1]);
    let (body, on) = (effect(1).repeat(2), "TRIGGER t AFTER UPDATE ON items FOR EACH ROW");
    let trigger = db.kind.pick(
        format!("CREATE {on} BEGIN {body} END;"),
        format!(
            "CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $f$ BEGIN {body} \
             PERFORM /* batch */ TRUE; RETURN NULL; END $f$; \
             CREATE {on} EXECUTE FUNCTION f();"
        ),
        format!("CREATE {on} BEGIN # it's /* batch */ TRUE\n {body} END;"),
    );
    db.migration("1_a.async", &format!("{trigger} {COUNT_ALL}"));
    db.cli("migrate --inline").ok();
    assert_eq!(db.effects(), [1, 1]);
}

#[apply(everywhere)]
fn up_and_down_may_bring_their_own_transaction(db: &Db) {
    effects_table(db);
    let first = db.kind.pick("PRAGMA foreign_keys = OFF;", "/* a /* b */ */", "# a note\n");
    let script = |n| format!("{first} BEGIN/**/; {} COMMIT;", effect(n));
    db.migration("1_a", &script(1));
    db.write("migrations/1_a/down.sql", script(2));
    db.cli("migrate").ok();
    db.cli("migrate --revert").ok();
    assert_eq!((db.effects(), db.diesel_applied()), (vec![1, 2], vec![]));
}

#[apply(on_mysql)]
fn a_block_is_not_taken_for_a_transaction(db: &Db) {
    effects_table(db);
    db.migration("1_a", &format!("BEGIN NOT ATOMIC {} {BROKEN}; END", effect(1)));
    db.cli("migrate --quiet").refused(1);
    assert!(db.effects().is_empty());
}
