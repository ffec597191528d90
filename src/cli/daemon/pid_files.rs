//! A process lives for as long as it has the lock on its pid file. The system says whose that lock
//! is, so the number in a stale file is never believed.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use rustix::fs::{FlockOperation, fcntl_lock};
use rustix::process::{self, Flock, FlockType, Pid, Signal};

use super::plan::BASE_NAME;
use crate::cli::failure::{CommandResult, Failure};

pub(super) const MONITOR: &str = "_monitor";

pub(super) struct PidFiles(pub PathBuf);

#[derive(Debug, Clone)]
pub(super) struct Process {
    pub name: String,
    pub pid: Pid,
    path: PathBuf,
}

/// Removes the file when dropped.
pub(super) struct Claim {
    path: PathBuf,
    _lock: File,
}

impl PidFiles {
    /// Keeps other starts and stops waiting until it is dropped.
    pub(super) fn take_turn(&self) -> CommandResult<File> {
        let folder = fs::create_dir_all(&self.0).and_then(|()| File::open(&self.0));
        folder
            .and_then(|folder| folder.lock().map(|()| folder))
            .map_err(|error| self.refusal(&error))
    }

    pub(super) fn claim(&self, name: &str) -> CommandResult<Claim> {
        let path = self.0.join(format!("{name}.pid"));
        let mut file = File::options()
            .create(true)
            .append(true)
            .open(&path)
            .map_err(|error| self.refusal(&error))?;
        fcntl_lock(&file, FlockOperation::NonBlockingLockExclusive)
            .map_err(|_| Failure::Other(format!("{name} is already running")))?;
        file.set_len(0)
            .and_then(|()| writeln!(file, "{}", std::process::id()))
            .map_err(|error| self.refusal(&error))?;
        Ok(Claim { path, _lock: file })
    }

    /// By name, with the monitors.
    pub(super) fn living(&self) -> CommandResult<Vec<Process>> {
        let entries = match fs::read_dir(&self.0) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.map_err(|error| self.refusal(&error))?,
        };
        let mut living = Vec::new();
        for path in entries.flatten().map(|entry| entry.path()) {
            let name = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".pid"));
            if let Some(name) = name.filter(|name| name.starts_with(BASE_NAME)).map(str::to_owned)
                && let Some(pid) = holder(&path).map_err(|error| self.refusal(&error))?
            {
                living.push(Process { name, pid, path });
            }
        }
        living.sort_by_key(|process| (process.worker().len(), process.name.clone()));
        Ok(living)
    }

    fn refusal(&self, error: &io::Error) -> Failure {
        Failure::Other(format!(
            "cannot use the pid folder {}: {error}; check --pid-dir",
            self.0.display()
        ))
    }
}

fn holder(path: &Path) -> io::Result<Option<Pid>> {
    let file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => file?,
    };
    let lock = process::fcntl_getlk(&file, &Flock::from(FlockType::WriteLock))?;
    lock.map(|lock| {
        lock.pid
            .ok_or_else(|| io::Error::other("a process of another container has a pid file there"))
    })
    .transpose()
}

impl Process {
    /// The name of the worker that it is, or that it monitors.
    pub(super) fn worker(&self) -> &str {
        self.name.strip_suffix(MONITOR).unwrap_or(&self.name)
    }

    pub(super) fn is_monitor(&self) -> bool {
        self.name.ends_with(MONITOR)
    }

    pub(super) fn is_alive(&self) -> bool {
        holder(&self.path).is_ok_and(|holder| holder == Some(self.pid))
    }

    pub(super) fn signal(&self, signal: Signal) -> CommandResult {
        match self.is_alive().then(|| process::kill_process(self.pid, signal)) {
            Some(Err(error)) if self.is_alive() => {
                Err(Failure::Other(format!("cannot signal {self}: {error}; run this as its user")))
            }
            _ => Ok(()),
        }
    }

    /// For one that was killed.
    pub(super) fn remove_stale_file(&self) {
        if holder(&self.path).is_ok_and(|holder| holder.is_none()) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

impl std::fmt::Display for Process {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} (pid {})", crate::text::one_line(&self.name), self.pid.as_raw_nonzero())
    }
}

impl Claim {
    /// Makes a stop signal remove the file and end the process.
    pub(super) fn exit_at_a_stop(&self) -> io::Result<()> {
        let mut signals = signal_hook::iterator::Signals::new(crate::os::stop_signals())?;
        let path = self.path.clone();
        std::thread::spawn(move || {
            signals.forever().next();
            let _ = fs::remove_file(path);
            std::process::exit(0);
        });
        Ok(())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
