//! Turns signals into calls on the worker.

use std::ffi::c_int;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use signal_hook::consts::{SIGHUP, SIGTSTP};
use signal_hook::iterator::{Handle, Signals};

use super::board::Phase;
use super::crew::Crew;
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

pub(super) fn listen(crew: &Arc<Crew>) -> io::Result<Listening> {
    let mut signals = Signals::new(os::stop_signals().iter().chain(&[SIGTSTP]))?;
    os::attend_to_signals();
    let listening = Listening(signals.handle());
    let crew = Arc::clone(crew);
    thread::Builder::new().name("jobs-signals".into()).spawn(move || {
        while let Some(signal) = signals.forever().next() {
            obey(&crew, signal, &mut signals);
        }
    })?;
    Ok(listening)
}

fn obey(crew: &Crew, signal: c_int, signals: &mut Signals) {
    let tell = |news: &str| {
        if crew.place == 0 {
            crew.log(log::Level::Info, format_args!("{news}"));
        }
    };
    if crew.settings.owns_process {
        let _ = os::discard_hung_up_output();
    }
    if signal == SIGTSTP {
        crew.board.enter(Phase::Quiet);
        tell("Quiet: finishing running jobs and claiming no more");
    } else if crew.board.phase() < Phase::Stopping {
        crew.board.enter(Phase::Quiet);
        thread::sleep(ONE_REQUEST);
        signals.pending().for_each(drop);
        crew.board.enter(Phase::Stopping);
        tell("Exiting...");
    } else if signal != SIGHUP {
        // A terminal that closes says nothing of haste. Another crew may have missed this signal.
        crew.team.boards().iter().for_each(|board| board.enter(Phase::Hurrying));
        tell("Exiting now");
    }
}
