//! A job has one owner at a time.

use crate::support::*;

/// Eight processes work off 5,000 jobs at `url`, each exactly once.
pub fn eight_processes_share_the_work(db: &Db, url: &str) {
    db.enqueue_numbered(5_000);
    let spawn = |_| db.spawn(db.app_command("workoff --quiet").env("DATABASE_URL", url));
    for worker in (0..8).map(spawn).collect::<Vec<_>>() {
        assert_eq!(worker.finish().ok().log, "");
    }
    db.journal.assert_each_ran_once(5_000);
    assert_eq!((db.rows(), db.count("delayed_job_workers")), (0, 0));
}

#[apply(everywhere)]
fn eight_processes_run_each_job_once(db: &Db) {
    eight_processes_share_the_work(db, &db.url);
}

#[apply(on_postgres)]
fn a_claim_of_one_locks_one_row_whatever_the_plan(db: &Db) {
    let name = db.text("SELECT current_database()::text AS value").unwrap();
    for (round, joins) in ["on", "off"].into_iter().enumerate() {
        db.execute(&format!(
            "ALTER DATABASE {name} SET enable_hashjoin = {joins}; ALTER DATABASE {name} SET enable_mergejoin = {joins}"
        ));
        db.jobs().clear().unwrap();
        let slow = task("slow").then(Step::Wait);
        db.enqueue(&slow);
        db.execute("ALTER TABLE delayed_jobs SET (autovacuum_enabled = off); ANALYZE delayed_jobs");
        db.jobs().enqueue_all(&vec![slow; 1_000]).unwrap();
        // A row that was locked and handed back would have been rewritten.
        let inserted = db.int("SELECT MAX(xmin::text::bigint) AS value FROM delayed_jobs");

        let _worker = db.worker().threads(1).grace(Duration::ZERO).start().unwrap();
        db.journal.wait_for("start slow", round + 1);
        assert_eq!(db.count(&format!("delayed_jobs WHERE xmin::text::bigint > {inserted}")), 1);
    }
}

#[apply(everywhere)]
fn stopping_a_worker_of_the_same_label_host_and_pid_leaves_the_others_lock(db: &Db) {
    let id = db.enqueue(&task(0).then(Step::Wait));
    let busy = db.worker().label("twin").start().unwrap();
    db.journal.wait_for("start 0", 1);

    let idle = db.worker().label("twin").start().unwrap();
    db.enqueue(&Noop);
    wait_until("the other job is done", || db.rows() == 1);
    idle.stop().unwrap();
    assert_eq!(db.work_off_with(|worker| worker.label("twin")), (0, 0));
    let owner = db.row(id).locked_by.unwrap();
    assert_eq!(owner, busy.control().name());
    assert_contains!(owner, "twin host:", format!(" pid:{} ", std::process::id()));

    db.journal.open_gate();
    db.wait_until_empty();
    db.journal.assert_each_ran_once(1);
}

#[apply(everywhere)]
fn a_lock_without_a_heartbeat_holds_until_the_run_time_limit(db: &Db) {
    let lock = |tag: &str, age: i64| {
        let columns = format!("locked_at = {}, locked_by = 'host:ruby pid:1'", db.now_plus(-age));
        db.set(db.enqueue(&task(tag)), &columns);
    };
    lock("fresh", 3 * 3600);
    lock("expired", 5 * 3600);
    db.set(db.enqueue(&task("no time")), "locked_by = 'host:ruby pid:1'");

    db.work_off_with(|worker| worker.threads(1));
    assert_eq!(db.journal.started(), ["expired", "no time"]);
    assert_eq!(db.work_off_with(|worker| worker.max_run_time(seconds(2 * 3600))), (1, 0));
}

#[apply(everywhere)]
fn an_outcome_is_not_written_to_a_row_that_another_worker_has_taken(db: &Db) {
    let jobs = [task(0).then(Step::Wait), task(0).then(Step::Wait).failing()];
    let ids = db.jobs().enqueue_all(&jobs).unwrap();
    let worker = db.start("work");
    db.journal.wait_for("start 0", 2);
    db.execute("UPDATE delayed_jobs SET locked_by = 'host:other pid:1'");
    let before = db.jobs().list(Filter::all()).unwrap();

    db.journal.open_gate();
    assert_contains!(worker.stop(), "LOST the lock");
    assert_eq!((db.jobs().list(Filter::all()).unwrap(), ids.len()), (before, 2));
}

#[apply(on_servers)]
fn rows_that_another_transaction_has_locked_are_passed_by(db: &Db) {
    let mut held = db.enqueue_numbered(20);
    held.push(db.insert("--- !Task {tag: 20}"));
    db.enqueue(&task(21));
    let mut other = db.connection();
    other.batch_execute("BEGIN").unwrap();
    for id in held {
        other
            .batch_execute(&format!("SELECT id FROM delayed_jobs WHERE id = {id} FOR UPDATE"))
            .unwrap();
    }

    let _worker = db.worker().threads(2).start().unwrap();
    db.journal.wait_for("start 21", 1);
    assert_eq!(db.journal.started(), ["21"]);
    other.batch_execute("ROLLBACK").unwrap();
    db.wait_until_empty();
    db.journal.assert_each_ran_once(22);
}
