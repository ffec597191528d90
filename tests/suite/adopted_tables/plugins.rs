//! Rows that a Delayed::Job plugin gives a meaning of its own.

use super::*;

/// As Ruby enqueues it, with a value in a plugin's `column`.
fn insert(db: &Db, tag: &str, column: &str, value: &str) {
    db.execute(&format!(
        "INSERT INTO delayed_jobs (handler, run_at, {column}) \
         VALUES ('--- !ruby/struct:Task\ntag: {tag}\n', '2020-01-01 00:00:00.000000', {value})"
    ));
}

const UNTOUCHED: &str =
    "delayed_jobs WHERE attempts = 0 AND locked_by IS NULL AND failed_at IS NULL";

#[apply(everywhere)]
fn a_plugins_rows_are_left_to_ruby_and_install_says_so(db: &Db) {
    let time = db.kind.pick("datetime", "timestamp", "datetime");
    let plugins = [
        ("cron", "varchar(255)", "'0 3 * * *'", "''", "delayed_cron_job"),
        ("job_group_id", "integer", "7", "NULL", "delayed_job_groups_plugin"),
        ("blocked", "boolean NOT NULL DEFAULT false", "true", "false", "delayed_job_groups_plugin"),
        ("completed_at", time, "'2020-01-02'", "NULL", "delayed_job_progress"),
        ("deleted_at", time, "'2020-01-02'", "NULL", "soft deletion"),
        ("period", "integer", "60", "NULL", "repeated jobs"),
        ("strand", "varchar(255)", "'a'", "NULL", "inst-jobs"),
    ];
    create_rails_table(db);
    for (column, kind, theirs, plain, _) in plugins {
        db.execute(&format!("ALTER TABLE delayed_jobs ADD COLUMN {column} {kind}"));
        insert(db, "theirs", column, theirs);
        insert(db, "plain", column, plain);
    }
    let said = db.cli("install").ok().out;
    for (column, .., plugin) in plugins {
        assert!(
            said.lines().any(|line| [column, plugin, "left to Ruby"]
                .iter()
                .all(|part| line.contains(part))),
            "{said}"
        );
    }

    assert_eq!(db.work_off(), (7, 0));
    assert_eq!((db.journal.count("start plain"), db.count(UNTOUCHED)), (7, 7));
    assert_eq!(db.row(1).name.unwrap(), "Task (left to Ruby: delayed_cron_job)");
    assert_contains!(db.worker().run_one(1).unwrap_err(), "left to Ruby");
    let _worker = db.worker().start().unwrap();
    assert_contains!(db.cli("why 1").ok().out, "a Delayed::Job plugin's");
}

#[apply(everywhere)]
fn a_column_that_is_added_or_dropped_beside_a_running_worker_counts_at_once(db: &Db) {
    let _worker = db.worker().start().unwrap();
    db.enqueue(&task("before"));
    db.wait_until_empty();

    db.execute("ALTER TABLE delayed_jobs ADD cron varchar(255)");
    // The initializer gives a moved job its name, so that no worker has to.
    insert(db, "named", "cron, name", "'0 3 * * *', 'Task'");
    insert(db, "unnamed", "cron", "'0 3 * * *'");
    db.enqueue(&task("after"));
    db.journal.wait_for("start after", 1);
    let unseen = "delayed_jobs WHERE name IS NULL OR name = 'Task'";
    wait_until("the worker has seen every row", || db.count(unseen) == 0);

    db.execute("ALTER TABLE delayed_jobs DROP COLUMN cron");
    db.enqueue(&task("last"));
    db.journal.wait_for("start last", 1);
    assert_eq!(db.journal.started(), ["before", "after", "last"]);
}

#[apply(everywhere)]
fn many_named_rows_of_a_plugin_hold_up_no_job_behind_them(db: &Db) {
    db.enqueue_numbered(60);
    db.execute("ALTER TABLE delayed_jobs ADD cron varchar(255)");
    db.execute("UPDATE delayed_jobs SET cron = '0 3 * * *' WHERE id < 60");
    assert_eq!(db.work_off_with(|worker| worker.threads(1)), (1, 0));
    assert_eq!(db.count(UNTOUCHED), 59);
}

#[apply(everywhere)]
fn a_job_that_schedules_its_own_next_run_is_left_to_ruby(db: &Db) {
    let recurring = "--- !ruby/object:Task\ntag: theirs\nschedule_options:\n  :timezone: UTC\n";
    let named = [db.insert(recurring), db.insert(recurring)][1];
    db.set(named, "name = 'Task'");
    db.insert("--- !ruby/object:Task\ntag: |-\n  schedule_options: x\n");
    assert_eq!((db.work_off(), db.count(UNTOUCHED)), ((1, 0), 2));
}

#[apply(everywhere)]
fn a_columns_default_leaves_no_row_of_ours_to_ruby(db: &Db) {
    db.jobs();
    db.execute("ALTER TABLE delayed_jobs ADD COLUMN period varchar(20) DEFAULT 'monthly'");
    db.enqueue(&Noop);
    db.insert("--- !Noop");
    assert_eq!(db.work_off(), (2, 0));
}
