//! Dead workers lose their jobs, and living ones do not.

use crate::support::*;

/// Waits until every worker has gone on beating for well over `dead_after` seconds.
pub fn let_dead_after_pass(db: &Db, dead_after: i64) {
    let end = (Utc::now() + TimeDelta::seconds(2 * dead_after + 1)).format("%Y-%m-%d %H:%M:%S%.6f");
    assert!(db.count("delayed_job_workers") > 0);
    wait_until("all have beaten", || {
        db.count(&format!("delayed_job_workers WHERE beat_at < '{end}'")) == 0
    });
}

/// Sends SIGSTOP at a moment when the worker does not hold SQLite's write lock, which would stop everyone.
pub fn freeze(db: &Db, worker: &Process) {
    let mut other = db.connection();
    other.batch_execute(db.kind.pick("BEGIN IMMEDIATE", "BEGIN", "BEGIN")).unwrap();
    worker.signal("STOP");
    wait_until("it has stopped", || {
        let mut ps = std::process::Command::new("ps");
        let threads =
            ps.args(["-L", "-o", "stat=", "-p", &worker.id().to_string()]).output().unwrap().stdout;
        String::from_utf8(threads).unwrap().lines().all(|state| state.trim().starts_with('T'))
    });
    other.batch_execute("ROLLBACK").unwrap();
}

#[apply(everywhere)]
fn a_worker_keeps_a_row_that_describes_it_while_it_lives(db: &Db) {
    let worker = db.worker().threads(3).queues(["a", "b"]).start().unwrap();

    let column =
        |name: &str| db.text(&format!("SELECT {name} AS value FROM delayed_job_workers")).unwrap();
    assert_eq!(column("name"), worker.control().name());
    assert_contains!(column("name"), format!("host:{} ", column("hostname")));
    assert_eq!(
        ["version", "queues", "job_names"].map(column),
        [env!("CARGO_PKG_VERSION"), "a,b", "Noop,Task"]
    );
    let pid = std::process::id();
    assert_eq!(
        db.count(&format!(
            "delayed_job_workers WHERE pid = {pid} AND threads = 3 AND dead_after_ms = 30000"
        )),
        1
    );
    worker.stop().unwrap();
    assert_eq!(db.count("delayed_job_workers"), 0);
}

#[apply(everywhere)]
fn a_killed_workers_job_starts_again_with_no_attempt_spent(db: &Db) {
    let id = db.enqueue(&task(0).then(Step::Wait));
    let first = db.start("work --dead-after 3");
    db.journal.wait_for("start 0", 1);
    let second = db.start("work --dead-after 3").ready();

    first.signal("KILL");
    db.journal.wait_for("start 0", 2);
    let row = db.row(id);
    assert_eq!((row.attempts, row.last_error, row.rescues), (0, None, 1));
    assert_contains!(row.locked_by.unwrap(), format!(" pid:{} ", second.id()));
    db.journal.open_gate();
    assert_contains!(second.stop(), "is dead: silent for", "Rescued 1 job");
    assert_eq!((db.rows(), db.count("delayed_job_workers")), (0, 0));
}

#[apply(everywhere)]
fn a_workers_row_that_was_spoiled_by_hand_stops_no_rescue(db: &Db) {
    db.enqueue(&task(0).then(Step::Wait));
    let first = db.start("work --dead-after 3");
    db.journal.wait_for("start 0", 1);
    first.signal("KILL");
    let then = db.kind.pick("'0 long ago'", "'2001-01-01'", "'2001-01-01'");
    db.execute(&format!(
        "INSERT INTO delayed_job_workers (name, hostname, pid, version, job_names, threads, \
         dead_after_ms, started_at, beat_at) VALUES ('odd', '', -1, '', '', -1, -1, {then}, {then})"
    ));
    assert!(
        db.jobs().stats().unwrap().workers.iter().any(|one| one.name == "odd" && !one.is_alive)
    );

    let _second = db.start("work --dead-after 3");
    db.journal.wait_for("start 0", 2);
}

#[apply(everywhere)]
fn workoff_rescues_too(db: &Db) {
    db.enqueue(&task(0).then(Step::Wait));
    let first = db.start("work --dead-after 2");
    db.journal.wait_for("start 0", 1);
    drop(first);
    db.journal.open_gate();
    wait_until("it is overdue", || {
        db.count(&format!("delayed_job_workers WHERE beat_at < {}", db.now_plus(-2))) == 1
    });

    assert_eq!(db.work_off(), (1, 0));
    assert_eq!((db.rows(), db.count("delayed_job_workers")), (0, 0));
}

#[apply(everywhere)]
fn workoff_forgets_a_worker_that_died_idle_long_ago(db: &Db) {
    drop(db.start("work").ready());
    db.execute(&format!("UPDATE delayed_job_workers SET beat_at = {}", db.now_plus(-3600)));

    db.work_off();
    assert_eq!(db.count("delayed_job_workers"), 0);
}

#[apply(everywhere)]
fn a_living_workers_job_is_never_taken_however_long_it_runs(db: &Db) {
    let id = db.enqueue(&task(0).then(Step::Wait));
    let _first = db.start("work --dead-after 2");
    db.journal.wait_for("start 0", 1);
    db.set(id, &format!("locked_at = {}", db.now_plus(-30 * 86_400)));
    let before = db.row(id);

    let _second = db.start("work --dead-after 2 --max-run-time 1 --sleep-delay 0.1").ready();
    let_dead_after_pass(db, 2);
    assert_eq!((db.row(id), db.journal.count("start 0")), (before, 1));
}

#[apply(everywhere)]
fn an_impatient_worker_respects_the_silence_that_another_has_declared(db: &Db) {
    let _patient = db.start("work --dead-after 10m").ready();
    let impatient = db.start("work --dead-after 1").ready();

    // The patient one beats every five seconds.
    let_dead_after_pass(db, 1);
    assert!(!impatient.stop().contains("is dead"));
}

#[apply(everywhere)]
fn a_frozen_worker_changes_no_rescued_row_stops_its_jobs_and_works_on(db: &Db) {
    let jobs = [
        task("waits").then(Step::Wait),
        task("succeeds").then(Step::Block),
        task("fails").then(Step::Block).failing(),
    ];
    db.jobs().enqueue_all(&jobs).unwrap();
    let frozen = db.start("work --dead-after 2");
    wait_until("all have started", || db.journal.started().len() == 3);
    freeze(db, &frozen);

    // The heir has a gate of its own, which stays shut.
    let elsewhere = tempfile::tempdir().unwrap();
    let heir =
        db.spawn(db.app_command("work --dead-after 10m").env("TEST_APP_FOLDER", elsewhere.path()));
    wait_until("the heir runs them", || Journal::new(elsewhere.path()).started().len() == 3);
    heir.signal("TSTP");
    heir.wait_for_log("Quiet");
    let before = db.jobs().list(Filter::all()).unwrap();

    frozen.signal("CONT");
    db.journal.wait_for("told LockLost", 1);
    db.journal.open_gate();
    wait_until("it has logged each loss", || {
        frozen.log().matches("LOST its lock after").count() == 3
    });
    db.enqueue(&task("next"));
    db.journal.wait_for("start next", 1);
    assert_contains!(frozen.stop(), "given up for dead", "Working on under this new name");
    assert_eq!(db.jobs().list(Filter::all()).unwrap(), before);
}

#[apply(everywhere)]
fn a_worker_that_was_given_up_starts_nothing_more_that_it_had_claimed(db: &Db) {
    let jobs: Vec<_> = (0..1_000).map(|n| task(n).then(Step::Sleep(2))).collect();
    db.jobs().enqueue_all(&jobs).unwrap();
    let frozen = db.start("work --dead-after 2 --threads 1");
    loop {
        wait_until("it holds a stock", || db.count("delayed_jobs WHERE locked_at IS NOT NULL") > 5);
        freeze(db, &frozen);
        let unstarted = db.count("delayed_jobs WHERE locked_at IS NULL")
            + (db.journal.started().len() as i64)
            < 997;
        if unstarted {
            break;
        }
        frozen.signal("CONT");
    }
    let heir = db.start("work --dead-after 2");
    db.wait_until_empty();
    heir.stop();
    let runs = db.journal.started().len();

    frozen.signal("CONT");
    frozen.wait_for_log("Working on under this new name");
    frozen.stop();
    // One may have been taken off the stock, and not yet have written its first line.
    assert!(db.journal.started().len() <= runs + 1);
}

#[apply(everywhere)]
fn pruning_a_workers_row_loses_no_job(db: &Db) {
    let [running, failed, _] =
        [task(0).then(Step::Wait), task(1).failing(), task(2)].map(|job| db.enqueue(&job));
    let first = db.start("work --max-attempts 1");
    wait_until("each has got there", || db.rows() == 2 && db.row(failed).state == State::Failed);
    db.journal.wait_for("start 0", 1);
    drop(first);

    db.execute("DELETE FROM delayed_job_workers");
    assert_eq!(db.rows(), 2);
    let _second = db.start("work");
    db.journal.wait_for("start 0", 2);
    assert_eq!((db.row(running).attempts, db.row(failed).state), (0, State::Failed));
}

#[apply(on_sqlite)]
fn a_long_wait_for_the_write_lock_makes_nobody_dead(db: &Db) {
    db.jobs().enqueue_all(&vec![task(0).then(Step::Wait); 3]).unwrap();
    let workers = [(); 3].map(|()| db.start("work --dead-after 2 --threads 1"));
    db.journal.wait_for("start 0", 3);

    let mut outsider = db.connection();
    outsider.batch_execute("BEGIN IMMEDIATE").unwrap();
    wait_until("all are overdue", || {
        db.count(&format!("delayed_job_workers WHERE beat_at < {}", db.now_plus(-5))) == 3
    });
    outsider.batch_execute("COMMIT").unwrap();

    let_dead_after_pass(db, 2);
    db.journal.open_gate();
    for log in workers.map(Process::stop) {
        assert!(!log.contains("is dead") && !log.contains("for dead:"), "{log}");
    }
    assert_eq!((db.rows(), db.journal.count("start 0")), (0, 3));
}
