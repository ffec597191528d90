//! Tables that Rails made, with columns and types of their own.

mod plugins;

use crate::install::create_rails_table;
use crate::server_settings::{pooled_with, use_everything};
use crate::support::*;

/// Rails' table, with each of `changes` in the place of the column of that name, or added.
/// A bare name leaves the column out.
fn create_table(db: &Db, changes: &[&str], options: &str) {
    let id = db.kind.pick(
        "integer PRIMARY KEY AUTOINCREMENT",
        "bigserial PRIMARY KEY",
        "bigint AUTO_INCREMENT PRIMARY KEY",
    );
    let time = db.kind.pick("datetime", "timestamp", "datetime(6)");
    let usual = format!(
        "id {id},priority integer DEFAULT 0,attempts integer DEFAULT 0,handler text,last_error text,\
         run_at {time},locked_at {time},failed_at {time},locked_by varchar(255),queue varchar(255),\
         created_at {time},updated_at {time}"
    );
    let is_changed = |column: &&str| {
        changes.iter().any(|change| change.split(' ').next() == column.split(' ').next())
    };
    let columns = usual.split(',').filter(|column| !is_changed(column));
    let columns: Vec<_> =
        columns.chain(changes.iter().copied().filter(|c| c.contains(' '))).collect();
    let charset = db.kind.pick("", "", "CHARSET = utf8mb4");
    db.execute("DROP TABLE IF EXISTS delayed_jobs");
    db.execute(&format!("CREATE TABLE delayed_jobs ({}) {charset} {options}", columns.join(", ")));
}

#[track_caller]
fn assert_refused_untouched(db: &Db, cause: &str) {
    for line in ["install", "install --dry-run", "workoff"] {
        let said = db.cli(line).refused(1);
        assert!(said.contains(cause) && !said.contains("install`"), "{line}: {said}");
    }
    for ours in ["SELECT crashes FROM delayed_jobs", "SELECT 1 FROM delayed_job_workers"] {
        assert!(db.connection().batch_execute(ours).is_err(), "{cause}");
    }
}

#[apply(everywhere)]
fn a_table_that_cannot_be_worked_is_refused_before_any_change(db: &Db) {
    let typed = db.kind.pick(
        &["id bigint PRIMARY KEY"][..],
        &[
            "id uuid PRIMARY KEY DEFAULT gen_random_uuid()",
            "metadata jsonb",
            "handler jsonb",
            "run_at bigint",
            "priority numeric",
        ],
        &["metadata json", "run_at date", "priority decimal(5, 2)", "locked_by varchar(30)"],
    );
    let anywhere = [
        "id varchar(36) PRIMARY KEY",
        "id bigint PRIMARY KEY",
        "metadata text",
        "name varchar(255)",
        "batch_id bigint",
        "unique_key varchar(255)",
        "progress_total integer",
        "account_id integer NOT NULL",
        "queue varchar(255) NOT NULL DEFAULT 'default'",
        "locked_by",
        "updated_at",
    ];
    for change in anywhere.iter().chain(typed) {
        create_table(db, &[change], "");
        assert_refused_untouched(
            db,
            &format!("delayed_jobs.{}", change.split(' ').next().unwrap()),
        );
    }
}

#[apply(on_mysql)]
fn a_table_without_row_locks_or_room_for_the_index_is_refused(db: &Db) {
    for (options, cure) in
        [("ENGINE = MyISAM", "ENGINE = InnoDB"), ("ROW_FORMAT = COMPACT", "ROW_FORMAT = DYNAMIC")]
    {
        create_table(db, &[], options);
        assert_refused_untouched(db, cure);
    }
}

#[apply(everywhere)]
fn a_tables_other_columns_are_left_alone_and_named(db: &Db) {
    let changes = [
        "tenant varchar(20)",
        "signature varchar(40) UNIQUE",
        "shard integer NOT NULL DEFAULT 7",
        "priority smallint",
    ];
    create_table(db, &changes, "");
    assert_contains!(db.cli("install").ok().out, "shard, signature, tenant");
    use_everything(db, db.jobs(), "other columns");
}

#[apply(on_servers)]
fn times_with_a_zone_are_right_or_refused_on_a_connection_in_another_zone(db: &Db) {
    let zoned = db.kind.pick("", "timestamptz", "timestamp(6) NULL");
    let columns = ["run_at", "locked_at", "failed_at"].map(|name| format!("{name} {zoned}"));
    create_table(db, &columns.each_ref().map(String::as_str), "");
    use_everything(db, db.jobs(), "zoned");

    let elsewhere = pooled_with(
        db,
        db.kind.pick("", "SET TimeZone = 'Asia/Tokyo'", "SET time_zone = '+09:00'"),
    );
    let due = time("2031-03-04T05:06:07Z");
    let enqueued = elsewhere.job(&Noop).run_at(due).enqueue();
    match db.kind {
        Kind::Postgres => assert_contains!(enqueued.unwrap_err(), "TimeZone", "Asia/Tokyo"),
        _ => assert_eq!(db.row(enqueued.unwrap()).run_at, Some(due)),
    }
}

#[apply(on_postgres)]
fn a_worker_says_what_has_made_an_installed_table_unworkable(db: &Db) {
    db.jobs();
    db.execute("ALTER TABLE delayed_jobs ALTER metadata TYPE jsonb USING NULL");
    assert_contains!(db.worker().start().unwrap_err(), "delayed_jobs.metadata", "jsonb");
    assert_contains!(db.cli("install").refused(1), "delayed_jobs.metadata");
}

#[apply(on_servers)]
fn an_installed_table_that_gains_a_required_column_is_still_worked(db: &Db) {
    db.enqueue(&Noop);
    db.execute("ALTER TABLE delayed_jobs ADD account_id integer NOT NULL DEFAULT 1");
    db.execute("ALTER TABLE delayed_jobs ALTER account_id DROP DEFAULT");
    assert_contains!(db.cli("install").ok().out, "delayed_jobs.account_id", "default");
    assert_eq!(db.work_off(), (1, 0));
}
