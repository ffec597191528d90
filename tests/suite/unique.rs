//! Unique jobs and debouncing.

use std::collections::HashMap;
use std::sync::Barrier;
use std::thread;

use delayed_job::Receipt;
use diesel::Connection;
use diesel::connection::SimpleConnection;

use crate::support::*;

fn offer(db: &Db, job: &Task, unique: Unique) -> Receipt {
    db.jobs().job(job).unique(unique).receipt().enqueue().unwrap()
}

fn key() -> Unique {
    Unique::key("K")
}

#[apply(everywhere)]
fn of_32_connections_with_one_key_one_inserts_and_all_get_its_id(db: &Db) {
    db.jobs();
    for round in 0..3 {
        let start = Barrier::new(32);
        let enqueue = |n: usize| {
            let (jobs, unique) =
                (Client::connect(&db.url).unwrap(), Unique::key(round.to_string()));
            start.wait();
            jobs.bulk().jobs(&vec![Noop; 1 + n % 2]).unique(unique).receipts().enqueue().unwrap()
        };
        let answers: Vec<Receipt> = thread::scope(|scope| {
            let threads = Vec::from_iter((0..32).map(|n| scope.spawn(move || enqueue(n))));
            threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
        });
        assert_eq!(answers.iter().filter(|answer| !answer.is_duplicate).count(), 1);
        assert!(answers.iter().all(|answer| answer.id == answers[0].id));
        assert_eq!((answers.len(), db.rows()), (48, round + 1));
    }
}

#[apply(everywhere)]
fn processes_that_race_for_a_key_all_print_the_one_id(db: &Db) {
    db.jobs();
    let racers =
        Vec::from_iter((0..8).map(|_| db.spawn(&mut db.command("enqueue Noop --unique K"))));
    let runs = Vec::from_iter(racers.into_iter().map(|racer| racer.finish().ok()));
    assert!(runs.iter().all(|run| run.out == runs[0].out));
    assert_eq!(runs.iter().filter(|run| run.log.contains("nothing was added")).count(), 7);
    assert_eq!(db.rows(), 1);
}

#[apply(everywhere)]
fn waiters_for_an_uncommitted_key_leave_one_job_when_it_rolls_back(db: &Db) {
    let jobs = db.jobs();
    for (round, waiters) in [1, 3].into_iter().enumerate() {
        let unique = || Unique::key(round.to_string());
        with_type!(db.kind, C => {
            let in_transaction = |conn: &mut C| conn.transaction(|conn| jobs.job(&Noop).unique(unique()).receipt().enqueue_on(conn));
            let wait = || loop {
                match in_transaction(&mut db.connect::<C>()) {
                    Err(error @ Error::Busy { .. }) if waiters > 1 => assert_contains!(error, "try the transaction again"),
                    answer => break answer.unwrap(),
                }
            };
            let answers = thread::scope(|scope| {
                let mut threads = Vec::new();
                db.connect::<C>().test_transaction(|conn| {
                    jobs.job(&Noop).unique(unique()).enqueue_on(conn)?;
                    threads.extend((0..waiters).map(|_| scope.spawn(wait)));
                    thread::sleep(millis(300));
                    assert!(threads.iter().all(|thread| !thread.is_finished()));
                    Ok::<_, Error>(())
                });
                Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
            });
            assert_eq!(answers.iter().filter(|answer| !answer.is_duplicate).count(), 1);
        });
        assert_eq!(db.rows(), round as i64 + 1);
    }
}

#[apply(on_servers)]
fn a_snapshot_from_before_the_holder_adds_no_second_job(db: &Db) {
    let jobs = db.jobs();
    with_type!(db.kind, C => {
        let mut conn = db.connect::<C>();
        conn.batch_execute(db.kind.pick("", "SET default_transaction_isolation = 'repeatable read'", "DO 0")).unwrap();
        let answer = conn.transaction(|conn| {
            conn.batch_execute("SELECT COUNT(*) FROM delayed_jobs")?;
            jobs.job(&Noop).unique(key()).enqueue()?;
            jobs.job(&Noop).unique(key()).receipt().enqueue_on(conn)
        });
        assert!(matches!(answer, Ok(Receipt { is_duplicate: true, .. }) | Err(Error::Busy { .. })), "{answer:?}");
    });
    assert_eq!(db.rows(), 1);
}

#[apply(everywhere)]
fn a_key_is_held_until_the_job_has_finished_or_only_until_it_starts(db: &Db) {
    let first = offer(db, &task("a").then(Step::Wait), key());
    let worker = db.worker().threads(1).start().unwrap();
    db.journal.wait_for("start a", 1);
    assert_eq!(offer(db, &task("b"), key()).id, first.id);
    let second = offer(db, &task("c"), key().until_started());
    assert!(!second.is_duplicate);
    assert_eq!(offer(db, &task("d"), key().until_started()).id, second.id);
    db.journal.open_gate();
    db.wait_until_empty();
    worker.stop().unwrap();
    assert_eq!(db.journal.started(), ["a", "c"]);
    assert!(!offer(db, &task("e"), key()).is_duplicate);
}

#[apply(everywhere)]
fn a_retrying_job_holds_its_key_and_one_that_failed_for_good_does_not(db: &Db) {
    let old = offer(db, &Task { max_attempts: Some(2), ..task("old").failing() }, key()).id;
    db.work_off();
    assert_eq!(offer(db, &task("new"), key()).id, old);
    db.jobs().reschedule(old, seconds(0)).unwrap();
    db.work_off();
    let new = offer(db, &task("new"), key());
    assert!(!new.is_duplicate);
    db.jobs().retry(old).unwrap();
    assert_eq!(offer(db, &task("third"), key()).id, new.id);
    assert_eq!(db.work_off(), (1, 1));
}

#[apply(everywhere)]
fn keys_compare_exactly_and_belong_to_one_job_name(db: &Db) {
    for text in ["a", "A", "a ", "", "\0", &"long".repeat(9_000)] {
        assert!(!offer(db, &task(1), Unique::key(text)).is_duplicate);
        assert!(offer(db, &task(2), Unique::key(text)).is_duplicate);
    }
    assert!(
        !db.jobs().job(&Noop).unique(Unique::key("a")).receipt().enqueue().unwrap().is_duplicate
    );
}

#[apply(everywhere)]
fn a_payload_is_the_same_whatever_the_order_of_its_maps(db: &Db) {
    let enqueue = |most: u32| {
        let fields: HashMap<_, _> = (0..most).map(|n| (n.to_string(), n)).collect();
        db.jobs().named("Noop", &fields).unwrap().unique(Unique::payload()).enqueue().unwrap()
    };
    assert_eq!(enqueue(20), enqueue(20));
    assert_ne!(enqueue(20), enqueue(21));
}

#[apply(everywhere)]
fn a_debounce_replaces_the_job_that_waits_and_is_not_lost_to_one_that_runs(db: &Db) {
    let first = db
        .jobs()
        .job(&task("early"))
        .unique(key().debounce())
        .run_in(seconds(600))
        .enqueue()
        .unwrap();
    assert_eq!(offer(db, &task("late").then(Step::Wait), key().debounce()).id, first);
    let worker = db.start("work");
    db.journal.wait_for("start late", 1);
    assert!(!offer(db, &task("meanwhile"), key().debounce()).is_duplicate);
    db.journal.open_gate();
    db.wait_until_empty();
    for n in 0..150 {
        offer(db, &task(n), key().debounce());
        if n % 10 == 9 {
            db.journal.wait_for(&format!("start {n}"), 1);
        }
    }
    worker.stop();
    assert_eq!(db.journal.started()[..2], ["late", "meanwhile"]);
}

#[apply(everywhere)]
fn keys_whose_jobs_are_gone_are_pruned(db: &Db) {
    let waiting = db.jobs().job(&Noop).unique(key()).run_in(seconds(600)).enqueue().unwrap();
    (0..20).for_each(|n| _ = offer(db, &task(n), Unique::payload()));
    let _worker = db.worker().dead_after(seconds(1)).start().unwrap();
    wait_until("one key is left", || {
        db.ints("SELECT job_id AS value FROM delayed_job_keys") == [waiting]
    });
}
