//! Many writers at once, and none of them sees a lock error.

use std::thread;

use crate::support::*;

/// Four producers enqueue `jobs` numbered jobs, singly and in bulk, while `during` runs.
fn produce(db: &Db, jobs: usize, during: impl FnOnce()) {
    thread::scope(|scope| {
        for producer in 0..4 {
            scope.spawn(move || {
                let client = Client::connect(&db.url).unwrap();
                let tasks: Vec<_> = (producer..jobs).step_by(4).map(task).collect();
                for chunk in tasks.chunks(50) {
                    client.enqueue(&chunk[0]).unwrap();
                    client.enqueue_all(&chunk[1..]).unwrap();
                }
            });
        }
        during();
    });
}

fn crowd(db: &Db, workers: usize, jobs: usize, during: impl FnOnce()) {
    let workers: Vec<_> = (0..workers).map(|_| db.start("work --quiet --threads 2")).collect();
    wait_until("all have started", || db.count("delayed_job_workers") == workers.len() as i64);
    produce(db, jobs, during);

    db.wait_until_empty();
    workers.into_iter().for_each(|worker| assert_eq!(worker.stop(), ""));
    db.journal.assert_each_ran_once(jobs);
}

#[apply(everywhere)]
fn sixteen_workers_and_four_producers_run_each_job_once(db: &Db) {
    crowd(db, 16, 20_000, || {});
}

#[apply(everywhere)]
fn workers_that_race_for_the_same_rows_leave_no_instant_job_behind(db: &Db) {
    let mut bulk = db.jobs().bulk();
    for n in 0..30_000 {
        bulk =
            bulk.job(db.jobs().job(&Noop).queue(["shared", "shared", "shared", "a", "b"][n % 5]));
    }
    bulk.enqueue().unwrap();
    // With so many threads, each outruns its database even in a debug build.
    let start = |own| db.worker().threads(200).queues(["shared", own]).start().unwrap();
    let [leaver, others @ ..] = ["a", "a", "b", "c"].map(start);
    wait_until("a third have run", || db.rows() < 20_000);
    let early = leaver.stop().unwrap().succeeded;

    db.wait_until_empty();
    let late: u64 = others.into_iter().map(|worker| worker.stop().unwrap().succeeded).sum();
    assert_eq!(early + late, 30_000);
}

#[apply(on_mysql)]
fn snapshot_isolation_makes_no_difference(_: &Db) {
    for setting in ["ON", "OFF"] {
        let (db, _server) = Server::with_database(Kind::Mysql);
        db.execute(&format!("SET GLOBAL innodb_snapshot_isolation = {setting}"));
        crowd(&db, 16, 20_000, || {});
    }
}

#[apply(on_sqlite)]
fn everyone_waits_for_an_outside_write_lock(db: &Db) {
    crowd(db, 4, 8_000, || {
        db.journal.wait_for("start 0", 1);
        let mut outsider = db.connection();
        outsider.batch_execute("BEGIN IMMEDIATE").unwrap();
        thread::sleep(seconds(3));
        outsider.batch_execute("COMMIT").unwrap();
    });
}

#[apply(on_sqlite)]
fn eight_processes_start_at_once_on_a_new_file(db: &Db) {
    for round in 0..50 {
        let lines = ["enqueue Noop --in 1h", "workoff --quiet"].repeat(4);
        let start = |line: &str| {
            db.spawn(&mut db.command(&format!("{line} --database-url new{round}.sqlite3")))
        };
        for process in lines.into_iter().map(start).collect::<Vec<_>>() {
            assert_eq!(process.finish().ok().log, "");
        }
        assert_eq!(
            db.cli(&format!("stats --json --database-url new{round}.sqlite3")).json()["scheduled"],
            4
        );
    }
}

#[apply(on_servers)]
fn a_lock_timeout_in_the_callers_transaction_is_the_callers_to_retry(db: &Db) {
    use diesel::Connection;
    use diesel::connection::SimpleConnection;

    db.jobs();
    let mut other = db.connection();
    let (lock, impatient) = match db.kind {
        Kind::Postgres => ("BEGIN; LOCK TABLE delayed_jobs", "SET lock_timeout = 100"),
        _ => ("BEGIN; SELECT * FROM delayed_jobs FOR UPDATE", "SET innodb_lock_wait_timeout = 1"),
    };
    other.batch_execute(lock).unwrap();

    let result = with_type!(db.kind, C => db.connect::<C>().transaction(|conn| {
        conn.batch_execute(impatient)?;
        db.jobs().job(&Noop).enqueue_on(conn)
    }));
    assert!(matches!(result, Err(Error::Busy { .. })), "{result:?}");
}
