//! Stopping a worker, by signal and by call.

use std::process::Command;

use crate::support::*;

#[track_caller]
fn assert_untouched(db: &Db, id: i64) {
    let row = db.row(id);
    assert_eq!((row.state, row.attempts, row.rescues, row.last_error), (State::Ready, 0, 0, None));
}

#[apply(everywhere)]
fn a_signal_lets_running_jobs_finish_and_frees_the_rest(db: &Db) {
    for (round, signal) in ["TERM", "INT"].into_iter().enumerate() {
        let _ = std::fs::remove_file(db.folder().join("gate"));
        let slow = vec![task("slow").then(Step::Wait); 2];
        db.jobs().bulk().jobs(&[Noop; 300]).jobs(&slow).jobs(&[Noop; 300]).enqueue().unwrap();
        let worker = db.start("work --threads 2 --grace 10m");
        db.journal.wait_for("start slow", 2 * round + 2);

        worker.signal(signal);
        worker.wait_for_log("Exiting...");
        db.journal.open_gate();
        worker.finish().ok();
        assert_eq!(db.journal.count("end slow"), 2 * round + 2);
        assert_eq!(
            (db.jobs().count(Filter::all()).unwrap().ready, db.jobs().clear().unwrap()),
            (300, 300)
        );
        assert_eq!(db.count("delayed_job_workers"), 0);
    }
}

#[apply(everywhere)]
fn a_signal_wakes_an_idle_worker(db: &Db) {
    assert_contains!(
        db.start("work --sleep-delay 1h --grace 1h --dead-after 1h").ready().stop(),
        "Exiting..."
    );
}

fn the_short_job_finishes_and_the_long_ones_are_freed(
    db: &Db,
    worker: Process,
    target: impl Fn(&Process) -> String,
) {
    let long = [task("long").traced().then(Step::Wait), task("long").then(Step::Block)]
        .map(|job| db.enqueue(&job));
    db.journal.wait_for("start long", 2);
    db.enqueue(&task("short").then(Step::Sleep(1_000)));
    db.journal.wait_for("start short", 1);

    assert!(Command::new("kill").arg(target(&worker)).status().unwrap().success());
    assert_contains!(worker.finish().ok().log, "FREED while still running");
    assert_eq!((db.journal.count("end short"), db.rows()), (1, 2));
    long.into_iter().for_each(|id| assert_untouched(db, id));
    assert!(!db.journal.events().iter().any(|event| event.starts_with("error")));
}

#[apply(everywhere)]
fn after_the_grace_period_running_jobs_are_freed_with_no_attempt_spent(db: &Db) {
    the_short_job_finishes_and_the_long_ones_are_freed(db, db.start("work --grace 3"), |worker| {
        worker.id().to_string()
    });
}

/// The system drops a signal to process 1 unless that has a handler.
#[cfg(target_os = "linux")]
#[apply(everywhere)]
fn sigterm_works_as_process_one(db: &Db) {
    let can_unshare = |flags: &&str| {
        Command::new("unshare")
            .args(flags.split(' '))
            .arg("true")
            .output()
            .is_ok_and(|run| run.status.success())
    };
    let Some(flags) =
        ["--pid --kill-child", "--map-root-user --pid --kill-child"].into_iter().find(can_unshare)
    else {
        assert!(std::env::var_os("CI").is_none(), "this test needs a process namespace");
        return eprintln!("Not testing process 1: this user may not make a process namespace");
    };
    db.jobs();
    let mut command = db.prepare(Command::new("unshare"), flags);
    command
        .arg(std::env::current_exe().unwrap())
        .args(["work", "--grace", "3"])
        .env("TEST_APP_FOLDER", db.folder());
    let worker = db.spawn(&mut command).ready();
    assert_contains!(worker.log(), " pid:1 ");

    the_short_job_finishes_and_the_long_ones_are_freed(db, worker, |unshare| {
        let child =
            Command::new("ps").args(["-o", "pid=", "--ppid", &unshare.id().to_string()]).output();
        String::from_utf8(child.unwrap().stdout).unwrap().trim().to_owned()
    });
}

#[apply(everywhere)]
fn a_second_signal_skips_the_wait(db: &Db) {
    let id = db.enqueue(&task(0).then(Step::Block));
    let worker = db.start("work --grace 1h");
    db.journal.wait_for("start 0", 1);

    worker.signal("INT");
    worker.wait_for_log("Exiting...");
    worker.stop();
    assert_untouched(db, id);
}

#[apply(everywhere)]
fn a_job_can_see_the_stop_and_give_way_at_once(db: &Db) {
    let id = db.enqueue(&task(0).traced().then(Step::Yield));
    let worker = db.worker().grace(seconds(3600)).start().unwrap();
    db.journal.wait_for("start 0", 1);

    let summary = worker.stop().unwrap();
    assert_eq!((summary.succeeded, summary.failed, summary.still_running), (0, 0, 0));
    assert_eq!(db.journal.events(), ["before", "start 0", "after"]);
    assert_untouched(db, id);
}

#[apply(everywhere)]
fn a_quiet_worker_finishes_claims_no_more_and_stays_up(db: &Db) {
    db.enqueue(&task(0).then(Step::Wait));
    let worker = db.start("work --dead-after 1 --sleep-delay 0.05");
    db.journal.wait_for("start 0", 1);

    worker.signal("TSTP");
    worker.wait_for_log("Quiet");
    let waiting = db.enqueue(&task(1));
    db.journal.open_gate();
    wait_until("the first is done", || db.rows() == 1);
    crate::rescue::let_dead_after_pass(db, 0);
    worker.stop();
    assert_untouched(db, waiting);
}

#[apply(everywhere)]
fn the_library_has_the_same_calls(db: &Db) {
    let id = db.enqueue(&task(0).then(Step::Wait));
    let worker = db.worker().grace(seconds(3600)).start().unwrap();
    let control = worker.control();
    db.journal.wait_for("start 0", 1);

    control.quiet();
    let waiting = db.enqueue(&task(1));
    assert!(!control.is_stopping());
    control.stop();
    assert!(control.is_stopping());
    control.stop_now();
    worker.wait().unwrap();
    wait_until("the worker has left", || db.count("delayed_job_workers") == 0);
    assert_eq!(db.journal.events(), ["start 0", "told Shutdown"]);
    [id, waiting].into_iter().for_each(|id| assert_untouched(db, id));
}

#[apply(everywhere)]
fn an_embedded_worker_never_frees_a_job_that_is_still_running(db: &Db) {
    db.enqueue(&task(0).then(Step::Block));
    let worker = db.worker().grace(Duration::ZERO).dead_after(seconds(2)).start().unwrap();
    db.journal.wait_for("start 0", 1);
    assert_eq!(worker.stop().unwrap().still_running, 1);

    let other = db.worker().dead_after(seconds(2)).start().unwrap();
    crate::rescue::let_dead_after_pass(db, 2);
    db.journal.open_gate();
    db.wait_until_empty();
    assert_eq!((other.stop().unwrap().succeeded, db.journal.count("start 0")), (0, 1));
    wait_until("the first has left too", || db.count("delayed_job_workers") == 0);
}

#[cfg(target_os = "linux")]
#[apply(on_sqlite)]
fn the_library_installs_no_signal_handler_unless_asked(db: &Db) {
    let _worker = db.worker().start().unwrap();

    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
    let (int, term, tstp) = (1 << 1, 1 << 14, 1 << 19);
    assert_eq!(u64::from_str_radix(caught.trim(), 16).unwrap() & (int | term | tstp), 0);
}
