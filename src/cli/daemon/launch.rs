//! Starts this program again, with the same arguments, as a worker or its monitor. A fork would not
//! be safe in an application that has threads. The new process answers on its standard input.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, parent_id};
use std::path::PathBuf;
use std::process::{self, Child, Command};
use std::time::{Duration, Instant};

use super::log_file::LogFile;
use crate::cli::failure::{CommandResult, Failure};
use crate::{Config, text, time};

/// The launcher's pid and the process's name. The pid keeps a job's own `delayed_job start` from heeding it.
const MARK: &str = "JOBS_LAUNCHED_AS";
const READY: &str = "ready";

pub(super) struct Launcher {
    program: PathBuf,
    arguments: Vec<OsString>,
    prefix: Option<String>,
    pub timeout: Duration,
    pub log: LogFile,
}

pub(super) struct Launched {
    pub name: String,
    pub child: Child,
    answer: UnixStream,
    log_offset: u64,
}

impl Launcher {
    pub(super) fn new(config: &Config) -> CommandResult<Self> {
        let values = config.values.clone();
        Ok(Self {
            program: std::env::current_exe()
                .map_err(|error| Failure::Other(format!("cannot find this program: {error}")))?,
            arguments: std::env::args_os().skip(1).collect(),
            prefix: values.prefix,
            timeout: values.start_timeout.unwrap_or_default(),
            log: LogFile::in_folder(&values.log_dir.unwrap_or_default()),
        })
    }

    pub(super) fn launch(&self, name: &str) -> CommandResult<Launched> {
        let log = self.log.open()?;
        let title =
            self.prefix.as_ref().map_or(name.to_owned(), |prefix| format!("{prefix}/{name}"));
        let launch = || -> io::Result<Launched> {
            let ((answer, theirs), log_offset) = (UnixStream::pair()?, log.metadata()?.len());
            let child = Command::new(&self.program)
                .arg0(title)
                .args(&self.arguments)
                .env(MARK, format!("{} {name}", process::id()))
                .env_remove("NOTIFY_SOCKET")
                .stdin(OwnedFd::from(theirs))
                .stdout(log.try_clone()?)
                .stderr(log.try_clone()?)
                .spawn()?;
            Ok(Launched { name: name.to_owned(), child, answer, log_offset })
        };
        launch().map_err(|error| Failure::Other(format!("cannot start {name}: {error}")))
    }

    pub(super) fn await_ready(&self, launched: &mut Launched, deadline: Instant) -> CommandResult {
        let (mut line, log) = (String::new(), self.log.0.display());
        let wait = time::until(deadline).max(Duration::from_millis(1));
        let heard = launched
            .answer
            .set_read_timeout(Some(wait))
            .and_then(|()| BufReader::new(&launched.answer).read_line(&mut line));
        let why = match (heard, line.trim_end()) {
            (Ok(_), READY) => return Ok(()),
            (Ok(0), _) => {
                format!("it ended, and {log} says: {}", self.log.since(launched.log_offset))
            }
            (Ok(_), why) => why.to_owned(),
            (Err(_), _) => format!(
                "it was not ready within {}: see {log}, or raise --start-timeout",
                humantime::format_duration(self.timeout)
            ),
        };
        let _ = launched.child.kill().and_then(|()| launched.child.wait());
        Err(Failure::Other(format!("{} did not start: {why}", launched.name)))
    }
}

/// The name that this process was launched as, if it was.
pub(in crate::cli) fn launched_as() -> Option<String> {
    let mark = std::env::var(MARK).ok()?;
    let (launcher, name) = mark.split_once(' ')?;
    // If the launcher has died, the answer finds nobody and this process ends.
    let is_socket = rustix::fs::fstat(io::stdin())
        .is_ok_and(|input| rustix::fs::FileType::from_raw_mode(input.st_mode).is_socket());
    (is_socket || launcher.parse() == Ok(parent_id())).then(|| name.to_owned())
}

/// Tells the launcher how the start went. A start that nobody waits for any more has failed.
pub(super) fn answer<T>(started: CommandResult<T>) -> CommandResult<T> {
    let line = match &started {
        Ok(_) => READY.into(),
        Err(Failure::WrongCall(why) | Failure::Other(why)) => text::one_line(why),
        Err(_) => "its output was closed".into(),
    };
    let told = io::stdin()
        .as_fd()
        .try_clone_to_owned()
        .and_then(|input| writeln!(UnixStream::from(input), "{line}"));
    let _ = std::fs::File::open("/dev/null").map(rustix::stdio::dup2_stdin);
    let started = started?;
    told.map_err(|_| Failure::Other("whoever started this process has gone".into()))?;
    Ok(started)
}
