//! `install` on tables that Rails has made.

use super::*;

#[apply(everywhere)]
fn a_dry_run_changes_nothing_and_its_sql_does_the_install(db: &Db) {
    ruby(db, "migrate_jobs; Delayed::Job.enqueue Shared.new(1, 0)");
    let sql = db.cli("install --dry-run").ok().out;
    assert_contains!(db.cli("list").refused(1), "run `jobs install`");
    assert!(!sql.contains("CREATE TABLE delayed_jobs") && !sql.contains("DROP TABLE"), "{sql}");
    assert_eq!(
        sql.contains("CREATE INDEX CONCURRENTLY delayed_jobs_lanes"),
        db.kind == Kind::Postgres
    );

    sql.split_terminator(";\n").for_each(|statement| db.execute(statement));
    assert_eq!(db.cli("install --dry-run").ok().out, "");
    assert_eq!(worker(db).work_off().unwrap().succeeded, 1);
}

#[apply(on_servers)]
fn an_install_that_waits_for_a_long_transaction_lets_enqueues_through(db: &Db) {
    crate::install::create_rails_table(db);
    let mut long = db.connection();
    long.batch_execute("BEGIN; SELECT * FROM delayed_jobs").unwrap();
    let mut install = db.spawn(&mut db.command("install"));
    let waiting = db.kind.pick(
        "",
        "pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'",
        "information_schema.processlist WHERE db = DATABASE() AND state LIKE '%metadata lock'",
    );
    wait_until("it waits for the table", || db.count(waiting) > 0);

    db.execute("INSERT INTO delayed_jobs (handler, run_at) VALUES ('--- !Noop', '2020-01-01')");
    assert!(install.is_running());
    long.batch_execute("COMMIT").unwrap();
    install.finish().ok();
    assert_eq!(db.work_off(), (1, 0));
}

#[apply(on_postgres)]
fn an_index_whose_build_was_cut_short_is_built_again(db: &Db) {
    db.jobs();
    db.execute(
        "UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'delayed_jobs_lanes'::regclass",
    );
    let installs = [0, 1, 2].map(|_| db.spawn(&mut db.command("install")));
    installs.into_iter().for_each(|install| drop(install.finish().ok()));
    assert_eq!(
        db.count("pg_index WHERE indexrelid = 'delayed_jobs_lanes'::regclass AND indisvalid"),
        1
    );
}

#[apply(on_postgres)]
fn a_table_with_partitions_is_refused(db: &Db) {
    db.execute(
        "CREATE TABLE delayed_jobs (id bigint) PARTITION BY HASH (id); \
         CREATE TABLE part PARTITION OF delayed_jobs FOR VALUES WITH (MODULUS 1, REMAINDER 0)",
    );
    assert_contains!(db.cli("install").refused(1), "has partitions");
}

#[apply(everywhere)]
fn both_work_on_after_rails_rebuilds_the_database_from_its_schema(db: &Db) {
    ruby(db, "migrate_jobs");
    db.jobs();
    let rebuild = "schema = ActiveRecord::SchemaDumper.dump(db = ActiveRecord::Base.connection, StringIO.new).string
        raise schema if schema.include?('Could not dump')
        db.tables.each { db.drop_table(_1) }
        eval(schema)
        [RubyOnly, Resize].each { Delayed::Job.enqueue _1.new(1, 0) }
        Delayed::Worker.new.work_off(1)";
    ruby(db, rebuild);

    db.cli("enqueue Noop --unique one").id();
    db.cli("batch Noop").id();
    db.cli("pause mail").ok();
    wait_until_due(db);
    db.cli("workoff --keep-outcomes 1h").ok();
    assert_eq!(db.count("delayed_jobs WHERE name = 'Noop'"), 0);
    let missing = db.cli("install --dry-run").ok().out;
    assert!(
        missing.lines().all(|line| line.starts_with("INSERT INTO delayed_job_schema")),
        "{missing}"
    );
    assert_eq!(notes(db), ["1 ruby"]);
}

#[apply(everywhere)]
fn a_table_with_a_prefix_and_times_without_fractions_is_worked(db: &Db) {
    let enqueue = "ActiveRecord::Base.table_name_prefix = 'shop_'; migrate_jobs
        Delayed::Job.table_name = 'shop_delayed_jobs'; Noop = Struct.new(:n) { def perform = 1 }
        Delayed::Job.transaction { 300.times { Delayed::Job.enqueue Noop.new(_1), run_at: Time.utc(2020 + _1 % 2) } }
        Delayed::Job.enqueue Noop.new(0), run_at: Time.utc(2999)";
    ruby(db, enqueue);
    db.cli("install --table-prefix shop_").ok();
    // As a worker that does not know them leaves them.
    db.execute("UPDATE shop_delayed_jobs SET name = 'Noop' WHERE id > 100");

    db.cli("workoff --quiet --table-prefix shop_").ok();
    assert_eq!(db.ints("SELECT id AS value FROM shop_delayed_jobs"), [301]);
}

#[apply(everywhere)]
fn queues_compare_exactly_in_rails_column_too(db: &Db) {
    ruby(
        db,
        "migrate_jobs; %w[Mail mail Mail mail].each_with_index { Delayed::Job.enqueue Shared.new(_2, 0), queue: _1 }",
    );
    worker(db).queues(["mail"]).threads(1).work_off().unwrap();
    assert_eq!(notes(db), ["1 rust", "3 rust"]);
}

#[apply(everywhere)]
fn the_table_of_version_1_8_is_adopted_with_a_warning(db: &Db) {
    let create = "ActiveRecord::Base.connection.create_table(:delayed_jobs, id: :integer) do |t|
          t.integer :priority, :attempts, default: 0
          t.text :handler
          t.string :last_error, :locked_by, limit: 255
          t.datetime :run_at, :locked_at, :failed_at, :created_at, :updated_at
        end";
    ruby(db, create);
    assert_contains!(db.cli("install").ok().log, "1.8", "higher priorities first");
    assert_eq!(db.cli("install").ok().log, "");
    let id = db.insert(&format!("--- !ruby/struct:Task\nsteps: [{{Fail: {}}}]", "x".repeat(999)));
    db.set(id, "priority = NULL, attempts = NULL");

    assert_eq!(db.work_off(), (0, 1));
    assert_eq!((db.row(id).attempts, &db.error(id)[..3]), (1, "xxx"));
}
