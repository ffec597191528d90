//! Turns signals into calls on the worker.

use std::io;
use std::sync::Arc;

use signal_hook::consts::{SIGINT, SIGTERM, SIGTSTP};
use signal_hook::iterator::{Handle, Signals};

use super::board::Phase;
use super::crew::Crew;

/// Ends the listening thread when dropped.
pub(super) struct Listening(Handle);

impl Drop for Listening {
    fn drop(&mut self) {
        self.0.close();
    }
}

pub(super) fn listen(crew: &Arc<Crew>) -> io::Result<Listening> {
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGTSTP])?;
    let listening = Listening(signals.handle());
    let crew = Arc::clone(crew);
    std::thread::Builder::new().name("jobs-signals".into()).spawn(move || {
        for signal in &mut signals {
            let (phase, news) = match signal {
                SIGTSTP => (Phase::Quiet, "Quiet: finishing running jobs and claiming no more"),
                _ if crew.board.phase() < Phase::Stopping => (Phase::Stopping, "Exiting..."),
                _ => (Phase::Hurrying, "Exiting now"),
            };
            crew.board.enter(phase);
            if crew.place == 0 {
                crew.log(log::Level::Info, format_args!("{news}"));
            }
        }
    })?;
    Ok(listening)
}
