//! What supervisors, log collectors and terminals get.

use std::os::unix::net::UnixDatagram;
use std::process::Command;

use crate::support::*;

#[apply(everywhere)]
fn systemd_hears_of_the_start_of_the_stop_and_of_health_only_while_there_is_some(db: &Db) {
    let socket = UnixDatagram::bind(db.folder().join("notify")).unwrap();
    let hear = |wait: Duration| {
        let mut message = [0; 100];
        socket.set_read_timeout(Some(wait)).unwrap();
        socket
            .recv(&mut message)
            .ok()
            .map(|bytes| String::from_utf8_lossy(&message[..bytes]).trim().to_owned())
    };
    db.jobs();
    let mut shell = db.prepare(Command::new("sh"), "-c");
    shell.args(["WATCHDOG_PID=$$ exec \"$0\" work --dead-after 1", env!("CARGO_BIN_EXE_jobs")]);
    let worker = db.spawn(
        shell.env("NOTIFY_SOCKET", db.folder().join("notify")).env("WATCHDOG_USEC", "300000"),
    );
    assert_eq!([hear(PATIENCE).unwrap(), hear(PATIENCE).unwrap()], ["READY=1", "WATCHDOG=1"]);
    assert_eq!(db.count("delayed_job_workers"), 1);

    db.execute("ALTER TABLE delayed_job_workers RENAME TO away");
    wait_until("it falls silent", || hear(seconds(1)).is_none());
    db.execute("ALTER TABLE away RENAME TO delayed_job_workers");
    assert_eq!(hear(PATIENCE).unwrap(), "WATCHDOG=1");

    worker.signal("TERM");
    wait_until("it says that it stops", || hear(PATIENCE).unwrap() == "STOPPING=1");
    worker.finish().ok();
}

#[apply(everywhere)]
fn the_probe_passes_while_a_worker_of_this_machine_is_alive(db: &Db) {
    let worker = db.start("work --dead-after 1h").ready();
    assert_contains!(db.cli("health").ok().out, "1 worker alive");
    db.execute("UPDATE delayed_job_workers SET hostname = 'elsewhere'");
    db.cli("health").refused(1);
    db.cli("health --any-host").ok();
    drop(worker);
    db.execute(&format!("UPDATE delayed_job_workers SET beat_at = {}", db.now_plus(-7200)));
    assert_contains!(db.cli("health --any-host").refused(1), "no worker is alive");
}

#[apply(on_sqlite)]
fn a_json_log_has_one_object_on_each_line_with_the_jobs_fields(db: &Db) {
    let id =
        db.enqueue(&task("a").then(Step::Fail("one\n{\"level\": \"forged\"}\x1b[2J\u{9b}".into())));
    let log = db.start("workoff --log-format json").finish().ok().log;
    let lines: Vec<serde_json::Value> = log.lines().map(|line| line.parse().unwrap()).collect();
    let failure = lines.iter().find(|line| line["level"] == "warn").unwrap();
    assert_eq!(
        serde_json::json!([failure["job"], failure["job_id"], failure["queue"]]),
        serde_json::json!(["Task", id, "default"])
    );
    assert!(lines.iter().all(|line| line["time"].is_string() && line["worker"].is_string()));
    assert!(!log.contains(['\x1b', '\u{9b}']));
}

fn on_terminal(db: &Db, line: &str) -> String {
    let line = format!(
        "stty cols 100; TERM=xterm {}",
        line.replacen("jobs", env!("CARGO_BIN_EXE_jobs"), 1)
    );
    db.run(db.prepare(Command::new("script"), "-qec").args([&line, "/dev/null"])).ok().out
}

#[apply(on_sqlite)]
fn a_terminal_gets_colour_unless_no_color_is_set_and_a_bar_on_a_long_workoff(db: &Db) {
    db.insert("--- !Unknown");
    assert_contains!(on_terminal(db, "jobs workoff"), "\x1b[33mWARN");
    assert!(!on_terminal(db, "NO_COLOR=1 jobs workoff --quiet").contains("[33m"));
    db.jobs().clear().unwrap();
    db.enqueue(&delayed_job::stock::Exec::new([
        "sh",
        "-c",
        "until grep -qs 0/1 seen; do sleep 0.1; done",
    ]));
    on_terminal(db, "script -qfec 'jobs workoff --allow-exec' seen");
    assert_eq!(db.rows(), 0);
}

#[apply(on_sqlite)]
fn completions_and_the_man_page_know_the_commands_and_flags(db: &Db) {
    for shell in ["bash", "zsh", "fish"] {
        assert_contains!(db.cli(&format!("completions {shell}")).ok().out, "workoff", "dead-after");
    }
    assert_contains!(
        db.cli("man").ok().out,
        ".TH jobs 1",
        "JOBS ENQUEUE",
        "\\-\\-pid\\-dir",
        "jobs why 42"
    );
}

#[apply(everywhere)]
fn a_dry_run_counts_and_changes_nothing(db: &Db) {
    let ids = db.enqueue_numbered(3);
    db.set(ids[0], &format!("locked_by = 'another', locked_at = {}", db.now_plus(0)));
    for (line, said) in [
        ("retry --name Task", "retry 2"),
        ("delete --queue default", "delete 2"),
        ("cancel --name Task", "cancel 3"),
        ("clear", "delete 3"),
    ] {
        assert_eq!(db.cli(&format!("{line} --dry-run")).ok().out, format!("Would {said} jobs\n"));
    }
    assert_eq!(db.rows(), 3);
}

#[cfg(target_os = "linux")]
#[apply(on_sqlite)]
fn systemd_is_heard_on_an_abstract_socket_which_a_jobs_program_does_not_get(db: &Db) {
    use std::os::linux::net::SocketAddrExt;

    let name = format!("jobs-test-{:x}", rand::random::<u64>());
    let address = std::os::unix::net::SocketAddr::from_abstract_name(&name).unwrap();
    let socket = UnixDatagram::bind_addr(&address).unwrap();
    db.enqueue(&delayed_job::stock::Exec::new(["sh", "-c", "echo ${NOTIFY_SOCKET:-none}"]));
    let run =
        db.run(db.command("workoff -q --allow-exec").env("NOTIFY_SOCKET", format!("@{name}")));

    socket.set_nonblocking(true).unwrap();
    let heard = std::iter::from_fn(|| {
        let mut message = [0; 100];
        socket.recv(&mut message).ok().map(|bytes| message[..bytes].trim_ascii().to_vec())
    });
    assert_eq!(Vec::from_iter(heard), [&b"READY=1"[..], b"STOPPING=1"]);
    assert_eq!(run.ok().out, "none\n");
}
