//! The stock job that runs a program.

use std::process::Command;

use delayed_job::stock::Exec;

use crate::support::*;

fn shell(db: &Db, script: &str) -> i64 {
    db.enqueue(&Exec::new(["sh", "-c", script]))
}

/// A program that starts another, and gives their ids once both run.
fn start_family(db: &Db, flags: &str) -> (i64, Process, String) {
    let id = shell(db, "sleep 300 & echo $$,$! > family; wait");
    let worker = db.spawn(&mut db.command(&format!("work --allow-exec {flags}")));
    wait_until("the programs run", || db.read("family").ends_with('\n'));
    (id, worker, db.read("family").trim().to_owned())
}

fn wait_until_ended(processes: &str) {
    wait_until("the programs have ended", || {
        let states =
            Command::new("ps").args(["-o", "stat=", "-p", processes]).output().unwrap().stdout;
        String::from_utf8(states).unwrap().lines().all(|state| state.trim().starts_with('Z'))
    });
}

#[apply(everywhere)]
fn only_a_worker_that_allows_it_runs_a_program_and_with_no_shell(db: &Db) {
    let script = r#"printf '%s|' "$JOB_ID" "$JOB_ATTEMPTS" "$@" > seen"#;
    let id = db.enqueue(&Exec::new(["sh", "-c", script, "sh", "a b", "$(touch x); *"]));

    assert_contains!(db.cli("workoff").ok().log, "Leaving 1 job named Exec");
    assert_eq!((db.row(id).attempts, &*db.read("seen")), (0, ""));
    db.cli("workoff --allow-exec").ok();
    assert_eq!((db.rows(), db.read("seen")), (0, format!("{id}|0|a b|$(touch x); *|")));
}

#[apply(everywhere)]
fn a_program_that_fails_leaves_the_end_of_its_standard_error(db: &Db) {
    let noisy = shell(db, r"seq 200000 >&2; printf 'last \377\000 words' >&2; exit 3");
    let killed = shell(db, "kill -KILL $$");
    let absent = db.enqueue(&Exec::new(["no-such-program"]));

    assert_contains!(
        db.cli("workoff --allow-exec --max-attempts 1").ok().out,
        "0 succeeded, 3 failed"
    );
    assert_contains!(db.error(noisy), "exit status: 3", "200000\nlast \\xff\\u{0} words");
    assert!(db.error(noisy).len() < 10_000);
    assert_contains!(db.error(killed), "SIGKILL");
    assert_contains!(db.error(absent), "cannot run no-such-program");
}

#[apply(everywhere)]
fn a_timeout_ends_the_whole_process_group(db: &Db) {
    let (id, worker, family) = start_family(db, "--max-run-time 2 --max-attempts 1");

    wait_until("the job has failed", || db.row(id).state == State::Failed);
    wait_until_ended(&family);
    worker.stop();
    assert_contains!(db.error(id), "execution expired");
}

#[apply(everywhere)]
fn programs_do_not_outlive_a_killed_worker(db: &Db) {
    let (_, worker, family) = start_family(db, "");
    worker.signal("KILL");
    wait_until_ended(&family);
}

#[apply(everywhere)]
fn the_end_of_the_grace_period_ends_the_programs_and_spends_no_attempt(db: &Db) {
    let (id, worker, family) = start_family(db, "--grace 0.2");
    worker.stop();
    wait_until_ended(&family);
    assert_eq!((db.row(id).state, db.row(id).attempts), (State::Ready, 0));
}
