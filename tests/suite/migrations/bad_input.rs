//! Folders and files that are wrong, or only look it.

use super::*;

#[apply(everywhere)]
fn a_flaw_names_its_file_and_cause_before_anything_is_recorded(db: &Db) {
    db.with_migrations(&["1_fine", "2_fine.async"]);
    db.with_items("bigint", [1]);
    let batch = |settings: &str| format!("[batch]\ntable = 'items'\n{settings}");
    let large = "-".repeat(9 << 20);
    let (one, up, toml) = ("SELECT 1", "up.sql", "async.toml");
    type Files<'a> = &'a [(&'a str, &'a str)];
    let cases: &[(&str, Files, &str)] = &[
        ("3_x.async", &[("down.sql", one)], ": it has no up.sql"),
        ("3_x.async", &[(up, " \r\n")], "/up.sql: it has no statement"),
        ("3_x.async", &[(up, "-- Your SQL goes here")], "/up.sql: it has no statement"),
        ("3_x.async", &[(up, "SELECT '\0'")], "/up.sql: it is not UTF-8"),
        ("3_x.async", &[(up, &large)], "/up.sql: it is larger than the limit"),
        ("backfill.async", &[(up, one)], ": its name must begin with a version"),
        ("_x", &[(up, one)], ": its name must begin with a version"),
        ("-2_again", &[(up, one)], ": migrations/2_fine.async also has the version 2"),
        ("3_x.async", &[(up, COUNT_EACH)], "/async.toml: up.sql has `/* batch */ TRUE`"),
        ("3_x.async", &[(up, one), (toml, &batch("key = 'id'"))], "/up.sql: put `/* batch */"),
        ("3_x", &[(up, COUNT_EACH), (toml, &batch("key = 'id'"))], "/async.toml: only an async"),
        (
            "3_x.async",
            &[(up, COUNT_EACH), (toml, &batch("key = 'di'"))],
            "/async.toml: cannot batch items by the key di",
        ),
        (
            "3_x.async",
            &[(up, COUNT_EACH), (toml, &batch("key = 'id, id'"))],
            "/async.toml: cannot batch items by the key id, id (a key is one column",
        ),
        (
            "3_x.async",
            &[(up, COUNT_EACH), (toml, &batch("key = 'id'\nthrottle = 'soon'"))],
            "/async.toml: line 4: write a duration",
        ),
        (
            "3_x.async",
            &[(up, COUNT_EACH), (toml, &batch("key = 'id'\nmax_rows = 0"))],
            "/async.toml: a batch's budget and max_rows must be more than zero",
        ),
        (
            "3_x.async",
            &[(up, &format!("{COUNT_EACH}; {one}")), (toml, &batch("key = 'id'"))],
            "/up.sql: every batch would repeat `SELECT 1`",
        ),
        (
            "3_x.async",
            &[(up, COUNT_EACH), (toml, &batch("key = 'id'\nbudget = 100"))],
            "/async.toml: line 4: write a duration",
        ),
        ("3_x", &[(up, one), (toml, "require = ['2']")], "/async.toml: line 1: unknown field"),
        ("3_x", &[(up, one), (toml, "requires = ['9']")], ": it requires 9"),
        ("3_x", &[(up, one), ("metadata.toml", "run_in")], "/metadata.toml: line 1"),
    ];
    for (name, files, cause) in cases {
        let folder = format!("migrations/{name}");
        files.iter().for_each(|(file, text)| drop(db.write(&format!("{folder}/{file}"), text)));
        assert_contains!(db.cli("migrate").refused(1), format!("{folder}{cause}"));
        std::fs::remove_dir_all(db.folder().join(folder)).unwrap();
    }
    assert_contains!(db.cli("migrate --dir elsewhere").refused(1), "elsewhere: cannot read");
    assert_eq!((db.effects(), db.diesel_applied(), db.rows()), (vec![], vec![], 0));
}

#[apply(everywhere)]
fn files_work_as_windows_saves_them(db: &Db) {
    effects_table(db);
    db.with_items("bigint", 0..30);
    let marked = |text: &str| format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let wide =
        |text: &str| marked(text).encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    db.write("migrations/1_a/up.sql", marked(&format!("-- é\n{}\n", effect(1))));
    db.write("migrations/2_b.async/up.sql", wide(&format!("-- é\n{}\n-- end", effect(2))));
    db.write("migrations/3_c.async/up.sql", marked(&format!("{COUNT_EACH};\n\n")));
    db.write("migrations/3_c.async/async.toml", wide("[batch]\ntable = 'items'\nkey = 'id'\n"));
    db.cli("migrate").ok();
    db.cli("workoff").ok();
    assert_eq!(db.effects(), [1, 2]);
    db.assert_each_item_was_visited_once();
}

#[apply(everywhere)]
fn a_batch_key_may_come_from_a_migration_that_has_yet_to_run(db: &Db) {
    let table = "CREATE TABLE items (id bigint, visits bigint); INSERT INTO items VALUES (1, 0)";
    db.migration("1_a.async", table);
    db.batched("2_b.async", COUNT_EACH, "");
    db.cli("migrate").ok();
    db.cli("workoff").ok();
    db.assert_each_item_was_visited_once();
}

#[apply(everywhere)]
fn one_that_is_not_done_cannot_stop_being_async(db: &Db) {
    db.with_migrations(&["1_a.async"]);
    db.cli("migrate").ok();
    let folder = db.folder().join("migrations/1_a.async");
    std::fs::rename(&folder, folder.with_extension("")).unwrap();
    assert_contains!(db.cli("migrate").refused(1), "1_a: it was recorded as async");
    assert_contains!(db.cli("migrations wait 7").refused(1), "it is not applied");
}
