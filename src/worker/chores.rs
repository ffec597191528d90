//! Upkeep: prunes outcomes, and does the app's chores, such as starting the next async migration.

use std::sync::Arc;
use std::time::Duration;

use super::board::Phase;
use super::crew::Crew;
use super::line::Line;
use super::trouble::Trouble;
use crate::job::Chore;
use crate::{Result, time};

const LONGEST_INTERVAL: Duration = Duration::from_secs(30);

pub(super) fn run(crew: &Arc<Crew>) {
    let interval = crew.settings.dead_after.min(LONGEST_INTERVAL);
    let mut trouble = Trouble::new("do its upkeep");
    loop {
        let done = do_all(crew, &mut crew.line.lock());
        let pause = match done.and_then(|_| prune(crew)) {
            Ok(()) => {
                trouble.clear(crew);
                interval
            }
            Err(error) => trouble.note(crew, error),
        };
        if crew.board.wait_for(time::deadline(pause), |state| state.phase >= Phase::Stopping) {
            break;
        }
    }
}

/// By pages, between which the completer gets the line.
fn prune(crew: &Crew) -> Result<()> {
    while crew.line.lock().call(|session| session.prune_outcomes())?
        && crew.board.phase() < Phase::Stopping
    {}
    Ok(())
}

/// Gives the time until a job is due that a chore has named and that this worker could take.
pub(super) fn do_all(crew: &Arc<Crew>, line: &mut Line) -> Result<Option<Duration>> {
    let chores: Vec<Chore> = crew.client.known_jobs().chores().collect();
    let mut waits = Vec::new();
    for chore in chores {
        let crew = Arc::clone(crew);
        waits.extend(line.call(move |session| match chore(session)? {
            Some(id) => session.due_in(&crew.scope, id),
            None => Ok(None),
        })?);
    }
    Ok(waits.into_iter().min())
}
