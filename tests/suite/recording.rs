//! When the outcome is hard to write.

use std::process::Command;

use crate::support::*;

#[apply(everywhere)]
fn a_huge_error_is_shortened_and_marked(db: &Db) {
    let id = db.enqueue(&task(0).then(Step::FailWithRepeated("é🍵".into(), 3_500_000)));

    assert_eq!(db.work_off(), (0, 1));
    let error = db.error(id);
    assert!(error.starts_with("é🍵é🍵") && error.len() <= 60_000 && !error.contains('\u{fffd}'));
    assert_contains!(error.lines().last().unwrap(), "[shortened from 2100");
    assert_eq!((db.row(id).attempts, db.row(id).failed_at, db.row(id).locked_by), (1, None, None));
}

#[apply(everywhere)]
fn nul_and_text_made_from_invalid_bytes_are_stored(db: &Db) {
    let message = format!("a\0b {}", String::from_utf8_lossy(b"\xff\xfe"));
    let id = db.enqueue(&task(0).then(Step::Fail(message)));

    assert_eq!(db.work_off(), (0, 1));
    assert!(db.error(id).starts_with("a\\u{0}b \u{fffd}\u{fffd}"));
    assert_eq!(db.row(id).locked_by, None);
}

#[apply(everywhere)]
fn a_column_that_cannot_hold_the_error_gets_a_plain_one(db: &Db) {
    db.jobs();
    db.execute(db.kind.pick(
        "ALTER TABLE delayed_jobs DROP COLUMN last_error; \
         ALTER TABLE delayed_jobs ADD COLUMN last_error text CHECK (length(last_error) <= 255)",
        "ALTER TABLE delayed_jobs ALTER last_error TYPE varchar(255)",
        "ALTER TABLE delayed_jobs MODIFY last_error varchar(255) CHARACTER SET latin1",
    ));
    let long = db.enqueue(&task(0).then(Step::FailWithRepeated("🍵 tea ".into(), 100)));
    let short = db.enqueue(&task(1).failing());
    db.enqueue_numbered(20);

    db.run(&mut db.app_command("workoff --max-attempts 1")).ok();
    assert_contains!(db.error(long), "\\u{1f375} tea", "[shortened to fit the column]");
    assert_eq!(
        (db.error(short), db.count("delayed_jobs WHERE locked_by IS NULL"), db.rows()),
        ("boom".into(), 2, 2)
    );
}

#[apply(everywhere)]
fn a_refused_write_is_retried_as_a_write_and_holds_up_no_other(db: &Db) {
    let id = db.enqueue(&task("refused").traced());
    db.refuse("DELETE", &format!("OLD.id = {id}"));
    db.jobs().enqueue_all(&[Noop; 200]).unwrap();
    let worker = db.start("work");

    worker.wait_for_log("Cannot record outcomes");
    wait_until("the others are done", || db.rows() == 1);
    db.enqueue(&Noop);
    wait_until("a later one is done too", || db.rows() == 1);
    db.allow();
    db.wait_until_empty();
    worker.stop();
    assert_eq!(db.journal.events(), ["before", "start refused", "success", "after"]);
}

#[apply(everywhere)]
fn an_outcome_that_is_never_written_makes_the_exit_an_error(db: &Db) {
    db.enqueue(&Noop);
    db.refuse("DELETE", "OLD.id > 0");
    let worker = db.start("work --grace 0.1");
    worker.wait_for_log("Cannot record outcomes");

    worker.signal("TERM");
    let run = worker.finish();
    assert_eq!(run.status.code(), Some(1));
    assert_contains!(run.log, "error: the outcome of 1 job could not be written");
    assert_eq!(db.count("delayed_job_workers"), 1);
}

#[cfg(target_os = "linux")]
#[apply(on_sqlite)]
fn a_full_disk_is_a_clear_error_and_work_resumes_when_there_is_room(db: &Db) {
    let library = db.folder().join("full_disk.so");
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/suite/support/full_disk.c");
    assert!(
        Command::new("cc")
            .args(["-shared", "-fPIC", source, "-o"])
            .arg(&library)
            .status()
            .unwrap()
            .success()
    );
    let on_small_disk = |line: &str| {
        let mut command = db.app_command(line);
        command.env("LD_PRELOAD", &library);
        command
    };
    db.enqueue(&task(0).then(Step::Wait));
    let worker = db.spawn(&mut on_small_disk("work --dead-after 2"));
    db.journal.wait_for("start 0", 1);

    let full = db.write("disk-is-full", "");
    assert_contains!(
        db.run(&mut on_small_disk("enqueue Noop")).refused(1),
        "has no room",
        "free some disk space"
    );
    db.journal.open_gate();
    worker.wait_for_log("Cannot record outcomes");
    assert_eq!(db.rows(), 1);

    std::fs::remove_file(full).unwrap();
    db.run(&mut on_small_disk("enqueue Noop")).id();
    db.wait_until_empty();
    worker.stop();
    assert_eq!(db.journal.count("start 0"), 1);
}
