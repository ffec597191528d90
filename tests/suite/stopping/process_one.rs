//! The command as a container's first process.

use super::*;

/// Starts a command as a container does. `None` where this user may not.
fn as_process_one(db: &Db, line: &str) -> Option<Process> {
    let works = |flags: &&str| {
        db.prepare(Command::new("unshare"), flags)
            .arg("true")
            .output()
            .is_ok_and(|run| run.status.success())
    };
    let flags =
        ["--pid --kill-child", "--map-root-user --pid --kill-child"].into_iter().find(works);
    if flags.is_none() {
        assert!(std::env::var_os("CI").is_none(), "this test needs a process namespace");
        eprintln!("Not testing process 1: this user may not make a process namespace");
    }
    db.jobs();
    let mut unshare = db.prepare(Command::new("unshare"), flags?);
    Some(db.spawn(unshare.arg(env!("CARGO_BIN_EXE_jobs")).args(line.split(' '))))
}

fn child_of(process: &Process) -> u32 {
    ps(&format!("-o pid= --ppid {}", process.id())).parse().unwrap()
}

#[apply(on_sqlite)]
fn as_process_one_a_worker_leaves_no_zombie_and_loses_no_exit_status(db: &Db) {
    let Some(container) = as_process_one(db, "work --allow-exec --max-attempts 1") else { return };
    let container = container.ready();
    let ids = [(); 60].map(|()| shell(db, "sleep 0.1 >/dev/null 2>&1 & sleep 0.03; exit 7"));
    wait_until("all have run", || db.count("delayed_jobs WHERE failed_at IS NULL") == 0);
    ids.iter().for_each(|id| assert_contains!(db.error(*id), "exit status: 7"));
    let worker = child_of(&container);
    wait_until("it has no children", || ps(&format!("-o stat= --ppid {worker}")).is_empty());
    signal(worker, "TERM");
    container.finish().ok();
}

#[apply(on_sqlite)]
fn as_process_one_a_command_that_waits_ends_at_sigterm(db: &Db) {
    db.write("migrations/1_fill.async/up.sql", "SELECT 1;");
    db.cli("migrate").ok();
    db.write("migrations/2_after/up.sql", "SELECT 1;");
    db.write("migrations/2_after/async.toml", "requires = [\"1\"]");
    let Some(container) = as_process_one(db, "migrate --wait") else { return };
    wait_until("it waits", || container.out().contains("1_fill"));
    signal(child_of(&container), "TERM");
    assert_eq!(container.finish().status.code(), Some(143));
}

#[apply(on_sqlite)]
fn as_process_one_start_is_refused_since_its_workers_would_die_with_it(db: &Db) {
    let Some(container) = as_process_one(db, "start") else { return };
    assert_contains!(container.finish().refused(2), "process 1", "work`");
}
