//! A job that takes its process down.

use crate::support::*;

/// Restarts a worker whenever it dies, until only `poisons` failed jobs are left. Gives the deaths.
fn supervise(db: &Db, poisons: u64) -> usize {
    let mut deaths = 0;
    loop {
        let mut worker = db.start("work --dead-after 1");
        let is_done = || {
            db.jobs()
                .count(Filter::all())
                .is_ok_and(|n| n.failed == poisons && n.total() == poisons)
        };
        wait_until("it dies or is done", || !worker.is_running() || is_done());
        if worker.is_running() {
            return deaths;
        }
        deaths += 1;
        assert!(deaths <= 20);
    }
}

#[apply(everywhere)]
fn it_fails_for_good_after_five_crashes_and_its_neighbours_spend_nothing(db: &Db) {
    // A neighbour that spent an attempt would stay behind, failed.
    let neighbour = |n| Task { max_attempts: Some(1), ..task(n).then(Step::Sleep(200)) };
    db.jobs().enqueue_all(&(0..4).map(neighbour).collect::<Vec<_>>()).unwrap();
    let poison = db.enqueue(&Task { destroy: Some(true), ..task("poison").then(Step::Abort) });
    db.jobs().enqueue_all(&(4..30).map(neighbour).collect::<Vec<_>>()).unwrap();

    let deaths = supervise(db, 1);
    assert!((4..=5).contains(&deaths), "{deaths}");
    assert_eq!(db.journal.count("start poison"), deaths);
    assert!((0..30).all(|n| db.journal.count(&format!("end {n}")) > 0));
    let row = db.row(poison);
    assert_eq!((row.state, row.attempts, row.locked_by), (State::Failed, 0, None));
    assert_contains!(db.error(poison), "the job killed its worker");
}

#[apply(everywhere)]
fn a_repeated_suspect_runs_alone_with_its_mark_committed_first(db: &Db) {
    db.enqueue(&task("before").then(Step::Sleep(300)));
    let suspect = db.enqueue(&task("suspect").then(Step::Wait));
    db.enqueue(&task("after").then(Step::Sleep(1)));
    db.set(suspect, "rescues = 2");

    let _worker = db.worker().start().unwrap();
    db.journal.wait_for("start suspect", 1);
    assert_eq!((db.rows(), db.row(suspect).crashes), (2, 1));
    wait_until("the other is handed back", || db.jobs().count(State::Ready).unwrap().total() == 1);
    db.journal.open_gate();
    db.wait_until_empty();
    let expected =
        ["start before", "end before", "start suspect", "end suspect", "start after", "end after"];
    assert_eq!(db.journal.events(), expected);
}

#[apply(everywhere)]
fn a_failure_clears_a_suspect_and_a_shutdown_takes_its_mark_back(db: &Db) {
    let [failing, stopped] =
        [task(0).failing(), task(1).then(Step::Yield)].map(|job| db.enqueue(&job));
    db.execute("UPDATE delayed_jobs SET rescues = 4, crashes = 2");

    let worker = db.worker().max_attempts(1).start().unwrap();
    db.journal.wait_for("start 1", 1);
    worker.stop().unwrap();
    assert_eq!(
        [failing, stopped].map(|id| (db.row(id).rescues, db.row(id).crashes)),
        [(0, 0), (4, 2)]
    );
}
