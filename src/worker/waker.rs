//! Ends the claimer's wait when the database signals that there may be work.

use std::time::Duration;

use super::board::Phase;
use super::crew::Crew;
use super::settings::Goal;
use crate::{Result, time};

const RETRY_AFTER: Duration = Duration::from_secs(1);

pub(super) fn run(crew: &Crew) {
    // A `workoff` that never waits needs no connection for this.
    crew.board.wait_for(time::deadline(Duration::MAX), |state| {
        crew.goal == Goal::Stopped || state.has_been_idle || state.phase > Phase::Working
    });
    // The claimer polls meanwhile, and reports a database that is away.
    while let Err(error) = listen(crew) {
        crew.log(log::Level::Debug, format_args!("Will listen for jobs again: {error}"));
        crew.board.nudge();
        crew.board.wait_for(time::deadline(RETRY_AFTER), |state| state.phase > Phase::Working);
    }
}

fn listen(crew: &Crew) -> Result<()> {
    let is_wanted = || crew.board.phase() == Phase::Working;
    let listener = if is_wanted() { crew.client.store().listen()? } else { None };
    let Some(mut listener) = listener else { return Ok(()) };
    // For what came before it listened.
    crew.board.nudge();
    while is_wanted() {
        if listener.wait()? {
            crew.board.nudge();
        }
    }
    Ok(())
}
