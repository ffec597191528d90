//! The order of a worker's queues, and pauses.

use crate::support::*;

fn fill(db: &Db, queue: &str, priority: i32, count: usize) {
    db.jobs()
        .bulk()
        .jobs(&vec![task(queue); count])
        .queue(queue)
        .priority(priority)
        .enqueue()
        .unwrap();
}

fn order(db: &Db, flags: &str) -> String {
    db.start(&format!("workoff --threads 1 {flags}")).finish().ok();
    db.journal.started().concat()
}

#[apply(everywhere)]
fn strict_queues_go_in_their_order_whatever_the_priorities(db: &Db) {
    for (queue, priority) in [("a", 0), ("b", 9), ("c", 5), ("x", -1), ("b", 1)] {
        fill(db, queue, priority, 2);
    }
    assert_eq!(order(db, "--queues b,*,a --strict-queues --except-queues x"), "bbbbccaa");
    assert_eq!(db.rows(), 2);
}

#[apply(everywhere)]
fn queues_share_a_worker_by_weight_and_an_empty_one_takes_nothing(db: &Db) {
    fill(db, "a", 9, 150);
    fill(db, "b", 0, 150);
    let order = order(db, "--queue-weights a=3,c=50");
    assert!((72..=78).contains(&order[..100].matches('a').count()), "{order}");
    assert_eq!(order.len(), 300);
}

#[apply(everywhere)]
fn a_queues_own_threads_run_it_while_the_others_are_busy(db: &Db) {
    db.jobs().enqueue_all(&vec![task("slow").then(Step::Wait); 3]).unwrap();
    let worker = db.start("workoff --threads 1 --queue-threads mail=2");
    db.journal.wait_for("start slow", 1);
    db.jobs().bulk().jobs(&vec![task("mail").then(Step::Wait); 3]).queue("mail").enqueue().unwrap();
    db.journal.wait_for("start mail", 2);
    db.journal.open_gate();
    assert_contains!(worker.finish().ok().out, "6 succeeded");
    assert_eq!(["slow", "mail"].map(|tag| db.journal.most_at_once(tag)), [1, 2]);
}

#[apply(everywhere)]
fn a_pause_holds_for_the_fleet_and_over_restarts_until_it_is_ended(db: &Db) {
    let workers = [(); 2].map(|()| db.start("work --sleep-delay 1h").ready());
    assert_contains!(db.cli("pause mail").ok().out, "is paused");
    assert_contains!(db.cli("pause mail").ok().out, "already");
    fill(db, "mail", -1, 3);
    fill(db, "Mail", 0, 1);
    db.journal.wait_for("start Mail", 1);
    drop(workers.map(Process::stop));
    assert_eq!(order(db, ""), "Mail");
    let worker = db.start("work --sleep-delay 1h").ready();
    db.cli("resume mail").ok();
    db.wait_until_empty();
    worker.stop();
}

#[apply(everywhere)]
fn a_pause_stops_a_worker_in_the_middle_of_a_backlog(db: &Db) {
    db.jobs().enqueue_all(&vec![task("busy").then(Step::Sleep(20)); 5_000]).unwrap();
    let worker = db.start("workoff --threads 2");
    db.journal.wait_for("start busy", 10);
    db.jobs().pause("default").unwrap();
    worker.finish().ok();
    assert!(db.rows() > 0 && db.count("delayed_jobs WHERE locked_at IS NOT NULL") == 0);
}

#[apply(on_sqlite)]
fn queue_settings_that_contradict_each_other_are_refused(db: &Db) {
    for (flags, cause) in [
        ("--strict-queues", "listed"),
        ("--queues a --strict-queues --queue-weights a=2", "choose one"),
        ("--queue-weights a=0", "at least 1"),
        ("--queue-weights a", "mail=2"),
        ("--queues a --except-queues a", "no job would run"),
        ("--queue-threads a=0", "threads must be"),
    ] {
        assert_contains!(db.cli(&format!("workoff {flags}")).refused(2), cause);
    }
}
