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

fn queues_left(db: &Db) -> Vec<String> {
    db.jobs().list(Filter::all()).unwrap().into_iter().map(|row| row.queue).collect()
}

#[apply(everywhere)]
fn a_name_that_ends_in_a_star_takes_every_queue_that_begins_so_and_no_other(db: &Db) {
    let left = ["Mail_eu", "email", "mai", "mail_old_1", "axb1", "500", "été2"];
    let taken = ["mail", "mail_eu", "mail*", "a_b1", "5%0", "été_1", "c\\d", "default"];
    left.iter().chain(&taken).for_each(|queue| fill(db, queue, 0, 1));
    order(db, r"--queues mail*,a_b*,5%*,été_*,c\*,def* --except-queues mail_old*");
    assert_eq!(queues_left(db), left);
}

#[apply(everywhere)]
fn a_waiting_worker_with_a_prefix_takes_a_new_queue_and_why_agrees_with_it(db: &Db) {
    let worker = db.start("work --queues mail* --except-queues mail_old* --sleep-delay 1h").ready();
    fill(db, "mail_eu", 0, 1);
    db.wait_until_empty();
    let is_untaken = |queue: &str| {
        let id = db.cli(&format!("enqueue Noop --in 1h --queue {queue}")).id();
        db.cli(&format!("why {id} --json")).out.contains("queue_not_taken")
    };
    assert_eq!(["mail_us", "mail_old_1", "video"].map(is_untaken), [false, true, true]);
    worker.stop();
}

#[apply(everywhere)]
fn in_a_strict_order_a_queue_has_the_place_of_the_closest_name(db: &Db) {
    ["mz", "x", "mb", "a1"].iter().zip(0..).for_each(|(queue, at)| fill(db, queue, at, 1));
    assert_eq!(order(db, "--queues a*,m*,*,mz --strict-queues"), "a1mbxmz");
}

#[apply(everywhere)]
fn a_prefix_gives_its_weight_to_each_of_its_queues(db: &Db) {
    fill(db, "a1", 9, 150);
    fill(db, "b", 0, 150);
    order(db, "--queues a1,b --queue-weights a*=3");
    let weighty = db.journal.started()[..100].iter().filter(|queue| *queue == "a1").count();
    assert!((72..=78).contains(&weighty), "{weighty}");
}

#[apply(everywhere)]
fn a_prefix_has_threads_of_its_own_which_leave_out_what_is_named_more_closely(db: &Db) {
    for queue in ["mail_eu", "mail_us", "mail_old"] {
        let jobs = vec![task(queue).then(Step::Wait); 4];
        db.jobs().bulk().jobs(&jobs).queue(queue).enqueue().unwrap();
    }
    let worker = db.start("workoff --queue-threads mail*=2,mail_us=1 --except-queues mail_old");
    db.journal.wait_for("start mail_eu", 2);
    db.journal.wait_for("start mail_us", 1);
    db.journal.open_gate();
    assert_contains!(worker.finish().ok().out, "8 succeeded");
    assert_eq!(["mail_eu", "mail_us"].map(|tag| db.journal.most_at_once(tag)), [2, 1]);
}

#[apply(on_sqlite)]
fn a_prefix_gives_its_priority_to_each_of_its_queues(db: &Db) {
    db.write("jobs.yml", "queue_priorities: {mail*: 5, mail_eu: 2}");
    let priority = |queue| db.row(db.cli(&format!("enqueue Noop --queue {queue}")).id()).priority;
    assert_eq!(["mail_us", "mail_eu", "video"].map(priority), [5, 2, 0]);
}

#[apply(everywhere)]
fn a_paused_prefix_holds_all_of_its_queues_until_it_is_resumed(db: &Db) {
    ["mail_eu", "mail_us", "video"].iter().for_each(|queue| fill(db, queue, 0, 1));
    db.cli("pause mail_us").ok();
    db.cli("pause mail*").ok();
    assert_eq!(order(db, ""), "video");
    let held = db.jobs().list(Filter::all()).unwrap()[0].id;
    assert_contains!(db.cli(&format!("why {held}")).out, "mail* is paused");
    assert_contains!(db.cli("why").out, "mail* is paused");
    let queues = db.jobs().stats().unwrap().queues;
    assert!(queues.iter().any(|queue| queue.name == "mail_eu" && queue.is_paused));
    assert_contains!(db.cli("resume mail_eu").refused(2), "mail*");

    db.cli("resume mail*").ok();
    order(db, "");
    assert_eq!(db.rows(), 0);
}

#[apply(on_sqlite)]
fn a_prefix_that_leaves_out_all_of_a_workers_queues_is_refused(db: &Db) {
    let refusal = db.cli("workoff --queues mail_eu,mail_u* --except-queues mail*").refused(2);
    assert_contains!(refusal, "no job would run");
}

#[apply(on_sqlite)]
fn another_programs_way_to_list_queues_gets_a_warning_with_ours(db: &Db) {
    for (queues, cure) in [
        ("default,8", "queue_weights"),
        ("mail=2", "queue_weights"),
        ("mail:2", "queue_threads"),
        ("-mail", "except_queues"),
        ("!mail", "except_queues"),
        ("*_mail", "at the end"),
        ("mail video", "commas"),
        ("mail;video", "commas"),
        ("\"mail,video\"", "quote"),
        ("[mail]", "bracket"),
        (":mail", "colon"),
    ] {
        let log = db.run(db.command("workoff --quiet").env("QUEUES", queues)).ok().log;
        assert_contains!(log, "WARN", cure);
    }
    assert_eq!(db.cli("workoff --quiet --queues *,mail*,shop:mail,eu-1").ok().log, "");
    for list in ["[[critical, 2], default]", "{critical: 2}", "[critical: 2]"] {
        db.write("jobs.yml", format!("queues: {list}"));
        assert_contains!(db.cli("workoff").refused(2), "line 1", "queue_weights");
    }
}
