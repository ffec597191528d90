//! Upkeep: the app's chores, such as starting the next async migration, and the fleet's.

use std::sync::Arc;
use std::time::{Duration, Instant};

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
        let began = Instant::now();
        let done = do_all(crew, &mut crew.line.lock());
        let pause = match for_the_fleet(crew).and(done) {
            Ok(_) => {
                trouble.clear(crew);
                interval
            }
            Err(error) => trouble.note(crew, error).max(began.elapsed() * 10).min(interval),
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
    // One that fails holds up no other.
    let mut done = crew.line.lock().call(declarations::reconcile);
    if crew.goal == Goal::Stopped {
        let ends = crew.line.lock().call(|session| session.all_loose_ends());
        done = ends.map(|ends| crew.board.add_loose_ends(ends)).and(done);
    }
    let prunings: [Pruning; 5] = [
        |session| session.prune_counters(),
        |session| session.prune_outcomes(),
        |session| session.prune_keys(),
        |session| session.prune_usage(),
        |session| session.prune_batches(),
    ];
    for prune in prunings {
        let mut has_more = Ok(true);
        while matches!(has_more, Ok(true)) && crew.board.phase() < Phase::Stopping {
            has_more = call(prune);
        }
        done = done.and(has_more.map(drop));
    }
    done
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
