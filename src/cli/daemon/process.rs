//! What a process of the daemon does: work, or keep a worker running.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use super::launch::{self, Launcher};
use super::pid_files::{Claim, MONITOR, PidFiles};
use super::plan::{Planned, plan};
use crate::cli::failure::{CommandResult, Failure};
use crate::cli::logging;
use crate::cli::work::Service;
use crate::text::command;
use crate::{App, Config, Worker, time};

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

pub(super) fn in_background(
    name: &str,
    config: &Config,
    app: App,
    files: &PidFiles,
) -> CommandResult {
    let _ = rustix::process::setsid();
    // Log rotation sends it out of habit. With a handler, it is not among the signals that stop.
    signal_hook::flag::register(signal_hook::consts::SIGHUP, Arc::default())?;
    logging::begin(config, None);
    let launcher = Launcher::new(config)?;
    launcher.log.clone().follow_rotation();
    if let Some(worker) = name.strip_suffix(MONITOR) {
        return monitor(worker, &launcher, files, config.values.exit_on_complete == Some(true));
    }
    let begin = || {
        let planned = plan(config)?.into_iter().find(|planned| planned.name == name);
        let planned = planned.ok_or_else(|| {
            Failure::Other(format!(
                "the settings no longer have this process: run {}",
                command("restart")
            ))
        })?;
        Ok((files.claim(name)?, start_service(planned, config, app)?))
    };
    let (_claim, service): (Claim, Service) = launch::answer(begin())?;
    service.wait().map(drop)
}

pub(super) fn start_service(planned: Planned, config: &Config, app: App) -> CommandResult<Service> {
    let mut config = config.clone();
    config.values.queues = planned.queues.or(config.values.queues);
    // Each of several processes has the next port.
    let number = planned.name.rsplit('.').next().and_then(|number| number.parse().ok());
    let number = number.filter(|_| config.values.identifier.is_none());
    let fixed = config.values.metrics_listen.as_mut().filter(|address| address.port() != 0);
    if let Some((address, number)) = fixed.zip(number) {
        address.set_port(address.port().saturating_add(number));
    }
    let start = if config.values.exit_on_complete == Some(true) {
        Worker::start_working_off
    } else {
        Worker::start
    };
    Service::begin(&config, app, |worker| start(worker.label(planned.name)))
}

/// A signal ends it and leaves the worker, which `stop` finds by itself.
fn monitor(name: &str, launcher: &Launcher, files: &PidFiles, may_complete: bool) -> CommandResult {
    let start = || {
        let mut launched = launcher.launch(name)?;
        launcher.await_ready(&mut launched, time::deadline(launcher.timeout))?;
        Ok(launched.child)
    };
    let begin = || {
        let claim = files.claim(&format!("{name}{MONITOR}"))?;
        claim.exit_at_a_stop()?;
        Ok((claim, start()?))
    };
    let (_claim, mut worker) = launch::answer(begin())?;
    let mut pause = FIRST_PAUSE;
    loop {
        let (began, status) = (Instant::now(), worker.wait()?);
        if may_complete && status.success() {
            return Ok(());
        }
        if began.elapsed() > LONGEST_PAUSE {
            pause = FIRST_PAUSE;
        }
        let mut news = format!("{name} ended with {status}");
        worker = loop {
            log::warn!("{news}; starting it again in {}", time::roughly(pause));
            thread::sleep(pause);
            pause = (pause * 2).min(LONGEST_PAUSE);
            match start() {
                Ok(worker) => break worker,
                Err(Failure::Other(why)) => news = why,
                Err(other) => return Err(other),
            }
        };
    }
}
