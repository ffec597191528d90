//! `start`, `stop`, `restart`, `status` and `run`, as `bin/delayed_job` has them.

mod launch;
mod log_file;
mod pid_files;
mod plan;
mod process;

use std::io::Write;
use std::thread;
use std::time::{Duration, Instant};

use launch::Launcher;
pub(super) use launch::launched_as;
use pid_files::{MONITOR, PidFiles, Process};
use plan::{Planned, plan};
use rustix::process::Signal;

use super::args::Command;
use super::failure::{CommandResult, Failure};
use super::logging;
use super::work::with_stock_jobs;
use crate::text::command;
use crate::{App, Config, time};

/// What a worker may need after its grace period.
const LAST_WRITES: Duration = Duration::from_secs(10);

struct Daemon<'a> {
    config: &'a Config,
    files: PidFiles,
    planned: Vec<Planned>,
}

pub(super) fn run(verb: &Command, config: &Config, app: App, out: &mut dyn Write) -> CommandResult {
    let files = PidFiles(config.values.pid_dir.clone().unwrap_or_default());
    if let Some(name) = launch::launched_as() {
        return process::in_background(&name, config, app, &files);
    }
    let daemon = Daemon { config, files, planned: plan(config)? };
    match verb {
        Command::Status => daemon.status(out),
        Command::Run => daemon.in_foreground(app),
        Command::Stop { .. } if daemon.living()?.is_empty() => daemon.say_none_runs(out),
        Command::Stop { force } => {
            daemon.files.take_turn().and_then(|_turn| daemon.stop(daemon.living()?, *force, out))
        }
        _ if std::process::id() == 1 => Err(Failure::WrongCall(format!(
            "a container ends with its process 1, and so would the workers: run {}",
            command("work")
        ))),
        _ => {
            logging::begin(config, None);
            plan::warn_of_unused(config);
            let launcher = Launcher::new(config)?;
            let _turn = daemon.files.take_turn()?;
            if matches!(verb, Command::Restart) {
                // What can be seen to be wrong must not cost the workers that run.
                launcher.log.open()?;
                config.worker(&config.open_or_create()?, with_stock_jobs(app))?.check()?;
                daemon.stop(daemon.living()?, false, out)?;
            } else {
                config.log_warnings();
            }
            daemon.start(&launcher, out)
        }
    }
}

impl Daemon<'_> {
    /// All of them, unless an identifier names one.
    fn living(&self) -> CommandResult<Vec<Process>> {
        let mut living = self.files.living()?;
        living.retain(|process| {
            self.config.values.identifier.is_none() || process.worker() == self.planned[0].name
        });
        Ok(living)
    }

    fn start(&self, launcher: &Launcher, out: &mut dyn Write) -> CommandResult {
        let living = self.living()?;
        let is_planned =
            |process: &Process| self.planned.iter().any(|planned| planned.name == process.worker());
        let mut missing: Vec<&str> = self.planned.iter().map(|planned| &*planned.name).collect();
        missing.retain(|name| {
            living.iter().all(|process| is_planned(process) && process.worker() != *name)
        });
        let role = if self.config.values.monitor == Some(true) { MONITOR } else { "" };
        let (deadline, mut launched) = (time::deadline(launcher.timeout), Vec::new());
        let mut started = missing.iter().try_for_each(|name| {
            launcher.launch(&format!("{name}{role}")).map(|one| launched.push(one))
        });
        for one in &mut launched {
            started = started.and(launcher.await_ready(one, deadline));
        }
        let mut new = self.living()?;
        new.retain(|process| missing.contains(&process.worker()));
        if started.is_err() {
            self.stop(new, true, &mut std::io::sink())?;
            return started;
        }
        for (news, processes) in [("Already running:", living), ("Started", new)] {
            processes.iter().try_for_each(|process| writeln!(out, "{news} {process}"))?;
        }
        Ok(())
    }

    fn stop(&self, processes: Vec<Process>, force: bool, out: &mut dyn Write) -> CommandResult {
        // First, so that they start nothing more.
        let monitors =
            Vec::from_iter(processes.iter().filter(|process| process.is_monitor()).cloned());
        end(&monitors, Signal::KILL, LAST_WRITES)?;
        let mut workers = self.living()?;
        workers.retain(|worker| processes.iter().any(|process| process.worker() == worker.name));
        let waits = [self.config.values.grace, self.config.values.kill_after];
        let patience = waits.into_iter().flatten().fold(LAST_WRITES, Duration::saturating_add);
        let mut left = end(&workers, Signal::TERM, patience)?;
        if force {
            left = end(&left, Signal::KILL, LAST_WRITES)?;
        }
        let all = [monitors, workers].concat();
        all.iter().for_each(Process::remove_stale_file);
        if let Some(first) = left.first() {
            return Err(Failure::Other(format!(
                "{first} is still stopping after {}: wait, or kill it with {}",
                time::roughly(patience),
                command("stop --force")
            )));
        }
        // A reader that has gone must not keep a restart from starting.
        let told = all.iter().try_for_each(|process| writeln!(out, "Stopped {process}"));
        let _ = told.and_then(|()| out.flush());
        Ok(())
    }

    fn status(&self, out: &mut dyn Write) -> CommandResult {
        let living = self.living()?;
        living.iter().try_for_each(|process| writeln!(out, "{process} is running"))?;
        if living.iter().all(Process::is_monitor) {
            self.say_none_runs(out)?;
            return Err(Failure::Code(3));
        }
        Ok(())
    }

    fn say_none_runs(&self, out: &mut dyn Write) -> CommandResult {
        Ok(writeln!(out, "No worker is running with a pid file in {}", self.files.0.display())?)
    }

    fn in_foreground(mut self, app: App) -> CommandResult {
        logging::begin(self.config, None);
        plan::warn_of_unused(self.config);
        if self.config.values.monitor == Some(true) {
            log::warn!("`run` has no monitor: let whatever started it restart it");
        }
        let mut first = self.planned.remove(0);
        for other in &self.planned {
            first.queues = match (first.queues.as_deref(), other.queues.as_deref()) {
                (Some(ours @ [_, ..]), Some(theirs @ [_, ..])) => Some([ours, theirs].concat()),
                // An empty list takes every queue.
                (_, Some(_)) => Some(Vec::new()),
                (_, None) => None,
            };
        }
        if !self.planned.is_empty() {
            log::warn!(
                "`run` is one process, which takes the queues of all: raise --threads for more at once"
            );
        }
        let _claim = self.files.take_turn().and_then(|_turn| self.files.claim(&first.name))?;
        process::start_service(first, self.config, app)?.wait().map(drop)
    }
}

/// Gives those that are still alive after `patience`.
fn end(processes: &[Process], signal: Signal, patience: Duration) -> CommandResult<Vec<Process>> {
    for process in processes {
        process.signal(signal).and_then(|()| process.signal(Signal::CONT))?;
    }
    let (mut left, deadline) = (processes.to_vec(), time::deadline(patience));
    loop {
        left.retain(Process::is_alive);
        if left.is_empty() || Instant::now() >= deadline {
            return Ok(left);
        }
        thread::sleep(Duration::from_millis(20));
    }
}
