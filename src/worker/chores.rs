//! Upkeep: the app's chores, such as starting the next async migration, and the fleet's.

use std::sync::Arc;
use std::time::Duration;

use super::board::Phase;
use super::crew::Crew;
use super::declarations;
use super::line::Line;
use super::settings::Goal;
use super::trouble::Trouble;
use crate::job::Chore;
use crate::store::Session;
use crate::{Result, time};

const LONGEST_INTERVAL: Duration = Duration::from_secs(30);

pub(super) fn run(crew: &Arc<Crew>) {
    let interval = crew.settings.dead_after.min(LONGEST_INTERVAL);
    let mut trouble = Trouble::new("do its upkeep");
    loop {
        let done = do_all(crew, &mut crew.line.lock());
        let pause = match done.and_then(|_| for_the_fleet(crew)) {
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

/// Whether there may be more to prune.
type Pruning = fn(&mut Session<'_>) -> Result<bool>;

/// One worker is enough for these. Between pages, the completer gets the line.
fn for_the_fleet(crew: &Crew) -> Result<()> {
    let call = |work: Pruning| crew.line.lock().call(work);
    let (eldest, _) = crew.line.lock().call(|session| session.fleet())?;
    if crew.goal == Goal::Stopped && eldest.as_deref() != Some(&crew.board.name()) {
        return Ok(());
    }
    crew.line.lock().call(declarations::reconcile)?;
    if crew.goal == Goal::Stopped {
        call(|session| session.sweep_batches())?;
    }
    let prunings: [Pruning; 5] = [
        |session| session.prune_counters(),
        |session| session.prune_outcomes(),
        |session| session.prune_keys(),
        |session| session.prune_usage(),
        |session| session.prune_batches(),
    ];
    for prune in prunings {
        while call(prune)? && crew.board.phase() < Phase::Stopping {}
    }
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
