//! `start`, `stop`, `restart`, `status` and `run`, with real processes.

use std::path::Path;
use std::process::Command;

use crate::support::*;

/// What the application's binary does before it reaches the command line.
pub fn boot(folder: &Path) {
    if std::env::var_os("JOBS_LAUNCHED_AS").is_some() {
        assert!(!folder.join("boot-fails").exists(), "no secret key");
        wait_until("the boot may go on", || !folder.join("boot-hangs").exists());
    }
}

/// Stops what the test has started, however it ends.
struct Daemon<'a>(&'a Db, &'a str);

impl Daemon<'_> {
    fn run(&self, line: &str) -> Run {
        self.0.jobs();
        self.0.run(&mut self.0.app_command(&format!("{line} {}", self.1)))
    }

    fn pid(&self, name: &str) -> u32 {
        self.0.read(&format!("tmp/pids/{name}.pid")).trim().parse().unwrap_or(0)
    }

    fn names(&self) -> Vec<String> {
        self.run("status")
            .out
            .lines()
            .filter_map(|line| Some(line.split_once(" (pid")?.0.to_owned()))
            .collect()
    }
}

impl Drop for Daemon<'_> {
    fn drop(&mut self) {
        self.run("stop --force --grace 0");
    }
}

#[apply(everywhere)]
fn start_four_start_again_restart_with_two_and_stop(db: &Db) {
    let daemon = Daemon(db, "");
    assert_eq!(daemon.run("status").status.code(), Some(3));
    assert_eq!(daemon.run("-e production -n 4 start").ok().out.matches("Started").count(), 4);
    assert_eq!(db.count("delayed_job_workers WHERE name LIKE 'delayed_job._ host:%'"), 4);
    let first = daemon.pid("delayed_job.0");
    for again in ["-n4 start", "start", "start -n 2"] {
        assert_eq!(daemon.run(again).ok().out.matches("Already running").count(), 4);
        assert_eq!(daemon.names().len(), 4);
    }
    daemon.run("--number_of_workers=2 restart").ok();
    assert_eq!(daemon.names(), ["delayed_job.0", "delayed_job.1"]);
    assert!(daemon.pid("delayed_job.0") != first && daemon.run("status").status.success());
    db.enqueue(&task("last").then(Step::Sleep(300)));
    db.journal.wait_for("start last", 1);
    daemon.run("stop").ok();
    assert_eq!(
        (db.rows(), db.count("delayed_job_workers"), daemon.run("status").status.code()),
        (0, 0, Some(3))
    );
    assert_eq!(db.folder().join("tmp/pids").read_dir().unwrap().count(), 0);
    assert_contains!(db.read("log/delayed_job.log"), "COMPLETED");
}

#[apply(on_sqlite)]
fn starts_that_race_make_one_set_and_a_later_one_replaces_a_dead_worker(db: &Db) {
    let daemon = Daemon(db, "");
    let starts = [(); 4].map(|()| db.start("start -n 2")).map(|start| start.finish().ok().out);
    assert_eq!(starts.concat().matches("Started").count(), 2);
    signal(daemon.pid("delayed_job.1"), "KILL");
    wait_until("it has died", || daemon.names().len() == 1);
    assert_contains!(
        daemon.run("start -n 2").ok().out,
        "Already running: delayed_job.0",
        "Started delayed_job.1"
    );
}

#[apply(on_sqlite)]
fn a_stale_pid_file_causes_no_signal_and_blocks_no_start(db: &Db) {
    let (daemon, mut bystander) = (Daemon(db, ""), db.spawn(Command::new("sleep").arg("300")));
    db.write("tmp/pids/delayed_job.pid", bystander.id().to_string());
    assert_eq!(daemon.run("status").status.code(), Some(3));
    assert_contains!(daemon.run("stop").ok().out, "No worker");
    assert_contains!(daemon.run("restart").ok().out, "Started delayed_job ");
    daemon.run("stop").ok();
    assert!(bystander.is_running());
}

#[apply(on_sqlite)]
fn a_start_that_fails_gives_the_cause_and_leaves_nothing_running(db: &Db) {
    let daemon = Daemon(db, "");
    db.write("a-file", "");
    assert_contains!(
        daemon.run("start -n 2 --database-url no/such/folder/q").refused(1),
        "did not start",
        "no/such/folder"
    );
    assert_contains!(daemon.run("start -m --threads 0").refused(1), "threads must be");
    assert_contains!(daemon.run("start --log-dir a-file").refused(1), "cannot write the log");
    assert_contains!(daemon.run("start --pid-dir a-file").refused(1), "pid folder");
    assert_contains!(daemon.run("start -n 2 -i a").refused(2), "--identifier");
    db.write("boot-hangs", "");
    assert_contains!(daemon.run("start --start-timeout 0.5").refused(1), "not ready within 500ms");
    db.write("boot-fails", "");
    assert_contains!(daemon.run("start").refused(1), "no secret key");
    assert!(daemon.names().is_empty());
}

#[apply(on_sqlite)]
fn a_restart_with_bad_settings_leaves_the_workers_running(db: &Db) {
    let daemon = Daemon(db, "");
    daemon.run("start").ok();
    daemon.run("restart --threads 0").refused(2);
    assert_eq!(daemon.names(), ["delayed_job"]);
}

#[apply(on_sqlite)]
fn pools_are_numbered_in_order_and_each_has_its_queues(db: &Db) {
    let daemon = Daemon(db, "--pid-dir run --log-dir var/log");
    daemon.run("--pool=a,b:2 --pool * --pool :1 --pool c -p shop --daemon-options x start").ok();
    let mut workers = db.jobs().stats().unwrap().workers;
    workers.sort_by(|a, b| a.name.cmp(&b.name));
    assert_eq!(
        Vec::from_iter(workers.iter().map(|worker| worker.queues.join(","))),
        ["a,b", "a,b", "", "", "c"]
    );
    assert_eq!(db.read("run/delayed_job.4.pid"), format!("{}\n", workers[4].pid));
    assert!(
        db.run(Command::new("ps").args(["-o", "args=", "-p", &workers[4].pid.to_string()]))
            .out
            .starts_with("shop/delayed_job.4 ")
    );
    assert_eq!(db.read("var/log/delayed_job.log").matches("Starting job worker").count(), 5);
}

#[apply(on_sqlite)]
fn an_identifier_starts_and_stops_its_own_process_alone(db: &Db) {
    let daemon = Daemon(db, "");
    for line in ["-i mail --queue mail start", "-i start start", "stop -i start"] {
        daemon.run(line).ok();
    }
    assert_eq!(daemon.names(), ["delayed_job.mail"]);
}

#[apply(everywhere)]
fn a_monitor_restarts_a_worker_that_died_and_a_stop_ends_both(db: &Db) {
    let daemon = Daemon(db, "");
    daemon.run("-m start").ok();
    for pause in ["1s", "2s"] {
        let dead = daemon.pid("delayed_job");
        signal(dead, "KILL");
        wait_until("another runs", || ![0, dead].contains(&daemon.pid("delayed_job")));
        db.jobs().wait(db.enqueue(&Noop), PATIENCE).unwrap();
        assert_contains!(db.read("log/delayed_job.log"), format!("starting it again in {pause}"));
    }
    assert_eq!(daemon.run("stop").ok().out.matches("Stopped").count(), 2);
    assert!(daemon.names().is_empty());
}

#[apply(on_sqlite)]
fn the_log_goes_on_in_a_new_file_after_it_is_moved(db: &Db) {
    let daemon = Daemon(db, "");
    daemon.run("start").ok();
    std::fs::rename(db.folder().join("log"), db.folder().join("old")).unwrap();
    signal(daemon.pid("delayed_job"), "HUP");
    wait_until("the new log is written", || {
        db.enqueue(&Noop);
        db.read("log/delayed_job.log").contains("COMPLETED")
    });
}

#[apply(on_sqlite)]
fn exit_on_complete_ends_the_worker_and_its_monitor(db: &Db) {
    let daemon = Daemon(db, "");
    db.enqueue_numbered(5);
    daemon.run("start -m --exit-on-complete --read-ahead 2").ok();
    wait_until("both have exited", || daemon.names().is_empty());
    db.journal.assert_each_ran_once(5);
}

#[apply(on_sqlite)]
fn run_stays_in_the_foreground_where_stop_finds_it(db: &Db) {
    let (daemon, worker) = (Daemon(db, ""), db.start("--queues a run").ready());
    assert_contains!(daemon.run("run").refused(1), "already running");
    daemon.run("stop").ok();
    assert_contains!(worker.finish().ok().log, "queues=a", "Exiting");
}

#[apply(on_sqlite)]
fn pools_may_be_a_map_and_have_prefixes_and_say_what_they_replace(db: &Db) {
    let daemon = Daemon(db, "");
    db.write("jobs.yml", "pool: {mail*: 2}");
    let start = daemon.run("start -n 5 --queues video,8").ok();
    assert_contains!(start.log, "number_of_workers has no", "queues has no", "queue_weights");
    assert_eq!(daemon.names().len(), 2);
    db.jobs().job(&Noop).queue("mail_eu").enqueue().unwrap();
    db.wait_until_empty();
}

#[apply(on_sqlite)]
fn a_folder_that_begins_with_a_tilde_is_in_the_home_folder(db: &Db) {
    db.write("jobs.yml", "pid_dir: ~/run");
    let status = db.run(db.command("status").env("HOME", db.folder().join("home")));
    assert_contains!(status.out, db.folder().join("home/run").display());
}

#[apply(on_sqlite)]
fn no_pid_file_is_left_when_a_supervisor_signals_each_process(db: &Db) {
    let daemon = Daemon(db, "");
    daemon.run("start -m").ok();
    for pid in ["delayed_job_monitor", "delayed_job"].map(|name| daemon.pid(name)) {
        signal(pid, "TERM");
    }
    wait_until("both have exited", || daemon.names().is_empty());
    assert_eq!(db.folder().join("tmp/pids").read_dir().unwrap().count(), 0);
}
