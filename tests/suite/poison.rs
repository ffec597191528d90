//! A job that takes its process down.

use crate::stalls::{awaits, deploy, saves_and_dies};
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
        assert!(deaths <= 30);
    }
}

#[apply(everywhere)]
fn it_fails_for_good_and_its_neighbours_spend_nothing(db: &Db) {
    // A neighbour that spent an attempt would stay behind, failed.
    let neighbour = |n| Task { max_attempts: Some(1), ..task(n).then(Step::Sleep(200)) };
    db.jobs().enqueue_all(&(0..4).map(neighbour).collect::<Vec<_>>()).unwrap();
    let poison = db.enqueue(&Task { destroy: Some(true), ..task("poison").then(Step::Abort) });
    db.jobs().enqueue_all(&(4..30).map(neighbour).collect::<Vec<_>>()).unwrap();

    let deaths = supervise(db, 1);
    assert!((4..=9).contains(&deaths), "{deaths}");
    assert_eq!(db.journal.count("start poison"), deaths);
    assert!((0..30).all(|n| db.journal.count(&format!("end {n}")) > 0));
    let row = db.row(poison);
    assert_eq!((row.state, row.attempts, row.locked_by), (State::Failed, 0, None));
    assert_contains!(db.error(poison), "the job killed its worker");
}

#[apply(everywhere)]
fn several_are_all_found_and_frame_no_other(db: &Db) {
    let job = |n: usize| match n % 5 {
        2 => task("poison").then(Step::Abort),
        _ => Task { max_attempts: Some(1), ..task(n).then(Step::Sleep(200)) },
    };
    db.jobs().enqueue_all(&Vec::from_iter((0..15).map(job))).unwrap();
    supervise(db, 3);
    assert_eq!(db.jobs().count(Filter::all().containing("poison")).unwrap().failed, 3);
}

#[apply(everywhere)]
fn checkpoints_that_get_nowhere_do_not_clear_it(db: &Db) {
    deploy(db);
    for (round, checkpoints) in [vec![1], vec![1, 2]].into_iter().enumerate() {
        let id = db.enqueue(&saves_and_dies::later(checkpoints));
        assert_eq!(supervise(db, round as u64 + 1), 5);
        assert_contains!(db.error(id), "the job killed its worker");
    }
}

/// Kills workers until each of the jobs has been started and killed this often.
fn kill(db: &Db, times: usize) {
    let jobs = db.rows() as usize;
    for round in 1..=times {
        let _killed = db.start("work --dead-after 1");
        db.journal.wait_for("start long", jobs * round);
    }
}

#[apply(everywhere)]
fn harmless_jobs_whose_workers_were_killed_leave_the_fleet_its_strength(db: &Db) {
    db.jobs().enqueue_all(&vec![task("long").then(Step::Wait); 6]).unwrap();
    kill(db, 2);
    let _fleet = [(); 3].map(|()| db.start("work --dead-after 5"));
    db.journal.wait_for("start long", 18);
    db.jobs().enqueue_all(&vec![task("other").then(Step::Wait); 18]).unwrap();
    db.journal.wait_for("start other", 18);
    assert_eq!(db.count("delayed_jobs WHERE attempts > 0 OR failed_at IS NOT NULL"), 0);
}

#[apply(everywhere)]
fn so_do_async_ones(db: &Db) {
    deploy(db);
    db.jobs().enqueue_all(&Vec::from_iter((0..200).map(|_| awaits::later("long".into())))).unwrap();
    kill(db, 4);
    let _heir = db.start("work --dead-after 5");
    db.journal.wait_for("start long", 1_000);
}

#[apply(everywhere)]
fn however_many_kills_they_have_seen_they_all_start_and_then_let_others_in(db: &Db) {
    for rescues in [3, 4, 5, 6, 6] {
        db.set(db.enqueue(&task("long").then(Step::Wait)), &format!("rescues = {rescues}"));
    }
    let _worker = db.worker().start().unwrap();
    db.journal.wait_for("start long", 5);
    db.jobs().wait(db.enqueue(&Noop), PATIENCE).unwrap();
    // None is alone now, so a death would count against none.
    assert_eq!(db.count("delayed_jobs WHERE crashes > 0"), 0);
    db.journal.open_gate();
}

#[apply(everywhere)]
fn a_repeated_suspect_runs_alone_with_its_mark_committed_first(db: &Db) {
    let suspect = db.enqueue(&task("suspect").then(Step::Wait));
    db.enqueue(&task("after").then(Step::Sleep(1)));
    db.set(suspect, "rescues = 9");

    let _worker = db.worker().start().unwrap();
    db.journal.wait_for("start suspect", 1);
    assert_eq!((db.rows(), db.row(suspect).crashes), (2, 1));
    wait_until("the other is handed back", || db.jobs().count(State::Ready).unwrap().total() == 1);
    db.journal.open_gate();
    db.wait_until_empty();
    assert_eq!(db.journal.events(), ["start suspect", "end suspect", "start after", "end after"]);
}

#[apply(everywhere)]
fn a_repeated_suspect_waits_for_the_jobs_that_run(db: &Db) {
    db.enqueue(&task("before").then(Step::Wait));
    let _worker = db.worker().start().unwrap();
    db.journal.wait_for("start before", 1);
    db.execute(
        "INSERT INTO delayed_jobs (handler, rescues) VALUES ('--- !Task {tag: suspect}', 9)",
    );
    wait_until("it is claimed", || db.jobs().count(State::Running).unwrap().total() == 2);
    let urgent = db.enqueue(&Noop);
    wait_until("`why` says so", || {
        db.cli(&format!("why {urgent}")).ok().out.contains("is what kills workers")
    });
    db.journal.open_gate();
    db.wait_until_empty();
    assert_eq!(db.journal.events(), ["start before", "end before", "start suspect"]);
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
