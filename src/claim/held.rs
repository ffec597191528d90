//! Gets at a row that other transactions hold in turn, as duplicates of a unique job do. A claim
//! that skips it would find it free only by luck, so an idle worker now and then joins the queue for it.

use std::time::{Duration, Instant};

use super::request::Claim;
use super::scan::LONGEST_INTERVAL;
use super::source::Source;
use crate::Result;

const SHORTEST_INTERVAL: Duration = Duration::from_millis(200);

/// The newest row that claims with room to spare have kept losing.
#[derive(Debug)]
pub(super) struct HeldRow {
    id: i64,
    since: Instant,
    tried: Instant,
}

impl HeldRow {
    pub(super) fn note(held: &mut Option<Self>, id: i64) {
        if held.as_ref().is_none_or(|held| held.id < id) {
            *held = Some(Self { id, since: Instant::now(), tried: Instant::now() });
        }
    }

    /// If it is time, waits briefly for the row, and keeps it until the transaction ends. The longer
    /// it stays held, the less often.
    pub(super) fn await_turn(
        held: &mut Option<Self>,
        db: &mut impl Source,
        claim: &mut Claim,
    ) -> Result<()> {
        let Some(Self { id, since, tried }) = held else { return Ok(()) };
        let interval = ((*tried - *since) / 2).clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL);
        match interval.checked_sub(tried.elapsed()) {
            Some(wait) => claim.wake_in(wait),
            None if db.await_row(*id)? => *held = None,
            None => *tried = Instant::now(),
        }
        Ok(())
    }
}
