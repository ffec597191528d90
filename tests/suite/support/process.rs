//! `jobs` as a real process.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use super::*;

impl Db {
    /// The stock binary, on this database. `line` is split at spaces.
    pub fn command(&self, line: &str) -> Command {
        self.prepare(Command::new(env!("CARGO_BIN_EXE_jobs")), line)
    }

    /// An application's binary, which knows [`Task`].
    pub fn app_command(&self, line: &str) -> Command {
        let mut command = self.prepare(Command::new(std::env::current_exe().unwrap()), line);
        command.env("TEST_APP_FOLDER", self.folder());
        command
    }

    pub fn prepare(&self, mut command: Command, line: &str) -> Command {
        command.args(line.split_whitespace()).current_dir(self.folder()).stdin(Stdio::null());
        for name in "QUEUE QUEUES MIN_PRIORITY MAX_PRIORITY SLEEP_DELAY READ_AHEAD QUIET RUST_LOG \
                     RUST_BACKTRACE RUST_LIB_BACKTRACE NOTIFY_SOCKET NO_COLOR"
            .split_whitespace()
        {
            command.env_remove(name);
        }
        for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("JOBS_")) {
            command.env_remove(name);
        }
        command.env("DATABASE_URL", &self.url);
        command
    }

    #[track_caller]
    pub fn cli(&self, line: &str) -> Run {
        self.run(&mut self.command(line))
    }

    #[track_caller]
    pub fn run(&self, command: &mut Command) -> Run {
        self.spawn(command).finish()
    }

    /// Starts an application's binary.
    pub fn start(&self, line: &str) -> Process {
        self.jobs();
        self.spawn(&mut self.app_command(line))
    }

    pub fn spawn(&self, command: &mut Command) -> Process {
        let base = self.folder().join(format!("process-{:x}", rand::random::<u64>()));
        let (out, log) = (base.with_extension("out"), base.with_extension("log"));
        command.stdout(File::create(&out).unwrap()).stderr(File::create(&log).unwrap());
        Process { child: command.spawn().unwrap(), out, log }
    }
}

/// Killed when dropped.
pub struct Process {
    child: Child,
    out: PathBuf,
    log: PathBuf,
}

impl Process {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, name: &str) {
        signal(self.id(), name);
    }

    pub fn out(&self) -> String {
        fs::read_to_string(&self.out).unwrap()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_until(&format!("the log says `{text}`"), || self.log().contains(text));
    }

    #[track_caller]
    pub fn ready(self) -> Self {
        self.wait_for_log("Starting job worker");
        self
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    #[track_caller]
    pub fn finish(mut self) -> Run {
        wait_until("the process exits", || !self.is_running());
        Run { status: self.child.wait().unwrap(), out: self.out(), log: self.log() }
    }

    /// Sends SIGTERM, and gives the log once the process has exited 0.
    #[track_caller]
    pub fn stop(mut self) -> String {
        assert!(self.is_running(), "it has already exited:\n{}", self.log());
        self.signal("TERM");
        self.finish().ok().log
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let ended = self.child.try_wait().ok().flatten();
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log();
            let (start, end) =
                log.split_at(log.floor_char_boundary(log.len().saturating_sub(3000)));
            let standing = ended.map_or("still running".to_owned(), |status| status.to_string());
            let warnings = start.lines().rev().filter(|line| line.contains(" WARN ")).take(20);
            let warnings = warnings.fold(String::new(), |later, line| format!("{line}\n{later}"));
            eprintln!("--- process {}, {standing}:\n{warnings}{end}", self.id());
        }
    }
}

pub fn signal(id: u32, name: &str) {
    assert!(Command::new("kill").args(["-s", name, &id.to_string()]).status().unwrap().success());
}

#[derive(Debug)]
pub struct Run {
    pub status: ExitStatus,
    pub out: String,
    pub log: String,
}

impl Run {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert!(self.status.success(), "{}:\n{}", self.status, self.log);
        self
    }

    #[track_caller]
    pub fn id(self) -> i64 {
        self.ok().out.trim().parse().unwrap()
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.ok().out).unwrap()
    }

    /// Asserts the exit code, and that all it said is one short line, which it gives.
    #[track_caller]
    pub fn refused(self, code: i32) -> String {
        assert_eq!(
            (self.status.code(), self.log.lines().count(), &*self.out),
            (Some(code), 1, ""),
            "{}",
            self.log
        );
        assert!(self.log.starts_with("error: ") && self.log.len() < 1200, "{}", self.log);
        self.log
    }
}
