//! Makes Unix signals quiet or stop the worker.

use std::ffi::c_int;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use signal_hook::consts::{SIGHUP, SIGTSTP};
use signal_hook::iterator::{Handle, Signals};

use super::shared::{Phase, Pool};
use crate::os;

/// Signals that come this close together are one request. `timeout`, and a wrapper that passes on
/// what its process group gets, deliver each one twice.
const ONE_REQUEST: Duration = Duration::from_millis(50);

/// Ends the listening thread when dropped.
pub(super) struct Listening(Handle);

impl Drop for Listening {
    fn drop(&mut self) {
        self.0.close();
    }
}

pub(super) fn listen(pool: &Arc<Pool>) -> io::Result<Listening> {
    let mut signals = Signals::new(os::stop_signals().iter().chain(&[SIGTSTP]))?;
    os::attend_to_signals();
    let listening = Listening(signals.handle());
    let pool = Arc::clone(pool);
    thread::Builder::new().name("jobs-signals".into()).spawn(move || {
        while let Some(signal) = signals.forever().next() {
            handle(&pool, signal, &mut signals);
        }
    })?;
    Ok(listening)
}

fn handle(pool: &Pool, signal: c_int, signals: &mut Signals) {
    let log_once = |message: &str| {
        if pool.index == 0 {
            pool.info(message);
        }
    };
    if pool.settings.owns_process {
        let _ = os::discard_hung_up_output();
    }
    if signal == SIGTSTP {
        pool.shared.enter(Phase::Quiet);
        log_once("Quiet: finishing running jobs and claiming no more");
    } else if pool.shared.phase() < Phase::Stopping {
        pool.shared.enter(Phase::Quiet);
        thread::sleep(ONE_REQUEST);
        signals.pending().for_each(drop);
        pool.shared.enter(Phase::Stopping);
        log_once("Exiting...");
    } else if signal != SIGHUP {
        // SIGHUP is only a closed terminal. Tell all pools, as one may have missed this signal.
        pool.pools.enter(Phase::StoppingNow);
        log_once("Exiting now");
    }
}
