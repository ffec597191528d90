//! `migrate` looks for its folder where diesel does.

use super::*;

/// Writes a migration in `folder`, whose effect is its version.
fn put(db: &Db, folder: &str, version: u32) {
    db.write(&format!("{folder}/{version}_a/up.sql"), effect(version));
}

fn names(folder: &str) -> String {
    format!("[print_schema]\nfile = 'src/schema.rs'\n\n[migrations_directory]\ndir = '{folder}'\n")
}

#[apply(on_sqlite)]
fn diesels_settings_name_the_folder_and_a_flag_overrides_them(db: &Db) {
    effects_table(db);
    let migrate = |line| db.command(line);
    put(db, "migrations", 9);
    put(db, "db/sql", 1);
    db.write("diesel.toml", format!("\u{feff}{}", names("db/sql").replace('\n', "\r\n")));
    db.cli("migrate").ok();
    put(db, "db/sql", 2);
    db.run(migrate("migrate").current_dir(db.folder().join("db/sql"))).ok();
    put(db, "config/more", 3);
    db.write("config/other.toml", names("more"));
    db.run(migrate("migrate").env("DIESEL_CONFIG_FILE", "config/other.toml")).ok();
    put(db, "from_file", 4);
    db.write(".env", "MIGRATION_DIRECTORY=from_file\n");
    db.cli("migrate").ok();
    put(db, "from_variable", 5);
    db.run(migrate("migrate").env("MIGRATION_DIRECTORY", "from_variable")).ok();
    put(db, "from_flag", 6);
    db.cli("migrate --dir from_flag").ok();
    assert_eq!(db.effects(), [1, 2, 3, 4, 5, 6]);
}

#[apply(on_sqlite)]
fn a_projects_folder_is_found_from_inside_the_project(db: &Db) {
    effects_table(db);
    put(db, "migrations", 1);
    db.write("src/main.rs", "");
    let inside = || db.run(db.command("migrate").current_dir(db.folder().join("src")));
    assert_contains!(inside().refused(1), "migrations: cannot read");
    db.write("Cargo.toml", "");
    inside().ok();
    db.write("src/diesel.toml", "");
    assert_contains!(inside().refused(1), "migrations: cannot read");
    assert_eq!(db.effects(), [1]);
}

#[apply(on_sqlite)]
fn settings_that_cannot_be_followed_are_named(db: &Db) {
    effects_table(db);
    put(db, "migrations", 1);
    db.write("diesel.toml", "[migrations_directory]\ndirectory = 'db'");
    assert_contains!(db.cli("migrate").refused(1), "diesel.toml: line", "`dir`");
    db.write("diesel.toml", names("absent"));
    assert_contains!(db.cli("migrate").refused(1), "diesel.toml", "absent");
    let lost = db.run(db.command("migrate").env("DIESEL_CONFIG_FILE", "lost.toml"));
    assert_contains!(lost.refused(1), "lost.toml", "DIESEL_CONFIG_FILE");

    // As `diesel setup` has written it on another machine.
    db.write("diesel.toml", names("/home/somebody/shop/migrations"));
    assert_contains!(db.cli("migrate").ok().log, "/home/somebody/shop/migrations");
    assert_eq!(db.effects(), [1]);
}
