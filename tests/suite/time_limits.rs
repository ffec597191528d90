//! Jobs that run too long.

use crate::support::*;

#[apply(everywhere)]
fn a_timeout_is_an_ordinary_failure_that_names_the_limit(db: &Db) {
    let id = db.enqueue(&Task {
        retry_in_millis: Some(3_600_000),
        ..task(0).traced().then(Step::Sleep(3_600_000))
    });

    assert_eq!(db.work_off_with(|worker| worker.max_run_time(millis(200))), (0, 1));
    let expired = "execution expired: max_run_time is 200ms";
    assert_eq!(db.journal.events(), ["before", "start 0", &format!("error: {expired}"), "after"]);
    assert_eq!((db.row(id).state, db.row(id).attempts), (State::Retrying, 1));
    assert!(db.error(id).starts_with(expired));
}

#[apply(everywhere)]
fn a_jobs_own_limit_may_be_shorter_or_longer_than_the_workers(db: &Db) {
    let shorter = db.enqueue(&Task { max_run_millis: Some(50), ..task(0).then(Step::Wait) });
    db.enqueue(&Task { max_run_millis: Some(3_600_000), ..task(1).then(Step::Sleep(2_000)) });

    assert_eq!(db.work_off_with(|worker| worker.max_run_time(millis(500)).max_attempts(1)), (1, 1));
    assert_contains!(db.error(shorter), "max_run_time is 50ms");
}

#[apply(everywhere)]
fn a_job_that_is_slow_to_stop_keeps_its_lock_and_runs_once(db: &Db) {
    let id = db.enqueue(&task(0).traced().then(Step::Block).failing());
    let workers = [(); 2].map(|()| {
        db.start("work --max-run-time 0.5 --max-attempts 1 --dead-after 2 --sleep-delay 0.1")
            .ready()
    });

    wait_until("the hang is recorded", || db.row(id).last_error.is_some());
    crate::rescue::let_dead_after_pass(db, 2);
    assert!(db.row(id).locked_by.is_some());
    assert_eq!(db.jobs().retry(id).unwrap(), 0);
    db.journal.open_gate();

    assert_contains!(workers.map(Process::stop).concat(), "HUNG");
    let row = db.row(id);
    assert_eq!((row.state, row.attempts, row.locked_by), (State::Failed, 1, None));
    assert_eq!(db.error(id), "execution expired: max_run_time is 500ms\nCaused by: boom");
    assert_eq!(
        (
            db.journal.count("start 0"),
            db.journal.count("failure 1: execution expired: max_run_time is 500ms")
        ),
        (1, 1)
    );
}

#[apply(everywhere)]
fn hung_threads_are_replaced_and_work_that_ends_late_is_not_done_again(db: &Db) {
    db.jobs()
        .bulk()
        .jobs(&vec![task("hung").then(Step::Block); 2])
        .jobs([&task("good")])
        .enqueue()
        .unwrap();
    let worker = db.start("work --threads 2 --max-run-time 1");

    db.journal.wait_for("start good", 1);
    wait_until("both hangs are reported", || worker.log().matches("HUNG").count() == 2);
    db.journal.open_gate();
    db.wait_until_empty();
    worker.stop();
    assert_eq!(db.journal.count("start hung"), 2);
}

#[apply(everywhere)]
fn past_a_bound_of_hung_jobs_the_worker_exits_and_each_spends_an_attempt(db: &Db) {
    db.jobs().enqueue_all(&vec![task("hung").then(Step::Block); 12]).unwrap();

    let run = db.start("work --threads 4 --max-run-time 0.1").finish();
    assert_eq!(run.status.code(), Some(1));
    assert_contains!(run.log.lines().last().unwrap(), "jobs are ignoring their time limit");
    let spent =
        db.count("delayed_jobs WHERE attempts = 1 AND last_error LIKE 'execution expired%'");
    assert_eq!(spent, db.journal.count("start hung") as i64);
    assert_eq!(
        (db.count("delayed_jobs WHERE locked_by IS NULL"), db.count("delayed_job_workers")),
        (12, 0)
    );
}

#[apply(everywhere)]
fn a_job_that_is_rescued_while_past_its_limit_has_spent_an_attempt(db: &Db) {
    let id = db.enqueue(&task(0).then(Step::Block));
    let killed = db.start("work --max-run-time 0.1 --max-attempts 1 --dead-after 2");
    wait_until("the hang is recorded", || db.row(id).last_error.is_some());
    drop(killed);

    let _rescuer = db.start("work");
    wait_until("it is freed", || db.row(id).locked_by.is_none());
    assert_eq!(
        (db.row(id).state, db.row(id).attempts, db.journal.count("start 0")),
        (State::Failed, 1, 1)
    );
}
