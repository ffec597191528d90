//! The claimer's wait for work: until a signal, a job's time, or the fallback poll.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::board::Board;
use super::crew::Crew;
use super::line::Line;
use crate::store::{Mark, Session};
use crate::{Result, time};

/// Looks that find nothing take up at most one part in this many of the time.
const IDLE_SHARE: u32 = 50;

/// One call on the line must be short enough not to pass for a hang.
const LONGEST_CALL: Duration = Duration::from_secs(1);

const SHORTEST_SLEEP_DELAY: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(super) struct Waker {
    is_listening: bool,
    /// Claims in a row that found nothing.
    misses: u32,
}

impl Waker {
    /// True when a claim is worth trying; false when the claimer is needed for something else.
    pub(super) fn wait(&mut self, crew: &Arc<Crew>, line: &mut Line) -> Result<bool> {
        let fallback = time::deadline(crew.settings.sleep_delay.max(SHORTEST_SLEEP_DELAY));
        // A ready row that another transaction holds would otherwise make this spin.
        let pause = Duration::from_millis((1 << self.misses.min(7)) / 4);
        if !crew.board.idle_until(time::deadline(pause)) {
            return Ok(false);
        }
        let mut was_signalled = false;
        loop {
            self.is_listening = true;
            let (shared, began) = (Arc::clone(crew), Instant::now());
            let (mark, due, poll) = line.call(move |session| {
                // Listening comes first, so that nothing falls between the look and the wait.
                let mark = session.signal().listen(session)?;
                let due = session.next_due(&shared.scope, time::until(fallback))?;
                Ok((mark, due, session.signal().poll_interval()))
            })?;
            if due == Some(Duration::ZERO) {
                return Ok(true);
            }
            let due = due.map_or(fallback, time::deadline).min(fallback);
            let rest = began.elapsed() * IDLE_SHARE;
            // Signals for others' work can come without end.
            let deaf = if was_signalled { (rest / 5).min(LONGEST_CALL) } else { Duration::ZERO };
            let look_again = time::deadline(poll.max(rest)).min(due);
            if !crew.board.idle_until(time::deadline(deaf).min(due)) {
                return Ok(false);
            }
            was_signalled = false;
            while !was_signalled && Instant::now() < look_again {
                let (board, until) =
                    (Arc::clone(&crew.board), look_again.min(time::deadline(LONGEST_CALL)));
                match line.call(move |session| await_signal(session, &board, mark, until))? {
                    Some(signalled) => was_signalled = signalled,
                    None => return Ok(false),
                }
            }
            if Instant::now() >= due {
                return Ok(true);
            }
        }
    }

    pub(super) fn claimed(&mut self, rows: usize) {
        self.misses = if rows == 0 { self.misses.saturating_add(1) } else { 0 };
    }

    /// Stops listening, so that signals do not pile up while the worker is busy.
    pub(super) fn rest(&mut self, line: &mut Line) -> Result<()> {
        if !std::mem::take(&mut self.is_listening) {
            return Ok(());
        }
        line.call(|session| session.signal().stop_listening(session))
    }
}

/// Whether a signal came before `until`, or `None` when the claimer is needed.
fn await_signal(
    session: &mut Session<'_>,
    board: &Board,
    mark: Mark,
    until: Instant,
) -> Result<Option<bool>> {
    let signal = session.signal();
    while Instant::now() < until {
        if signal.has_fired(session, mark)? {
            return Ok(Some(true));
        }
        if !board.idle_until(signal.check_interval().map_or(until, time::deadline).min(until)) {
            return Ok(None);
        }
    }
    Ok(Some(false))
}
