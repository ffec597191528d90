//! The crews of one worker: the main one, and one for each queue that has threads of its own.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::state::{Phase, SharedState, State};

#[derive(Default)]
pub(crate) struct Pools(Mutex<Vec<Member>>);

struct Member {
    shared: Weak<SharedState>,
    /// The team's count of runs when this crew's last claim began, if that found nothing.
    empty_at: Option<u64>,
}

impl Pools {
    /// Gives the crew's place.
    pub(crate) fn join(&self, shared: &Arc<SharedState>) -> usize {
        let mut members = self.0.lock();
        members.push(Member { shared: Arc::downgrade(shared), empty_at: None });
        members.len() - 1
    }

    pub(crate) fn enter(&self, phase: Phase) {
        self.states().iter().for_each(|shared| shared.enter(phase));
    }

    fn states(&self) -> Vec<Arc<SharedState>> {
        self.0.lock().iter().filter_map(|member| member.shared.upgrade()).collect()
    }

    /// The runs whose outcome is written.
    pub(crate) fn runs(&self) -> u64 {
        let written = |state: &State| state.runs.saturating_sub(state.unwritten as u64);
        self.states().iter().map(|shared| shared.read(written)).sum()
    }

    pub(crate) fn set_empty_at(&self, index: usize, empty_at: Option<u64>) {
        self.0.lock()[index].empty_at = empty_at;
    }

    /// Whether no crew has work, or has done any that could have given another some.
    pub(crate) fn are_all_empty(&self) -> bool {
        let runs = self.runs();
        let has_stopped = |member: &Member| {
            member.shared.upgrade().is_none_or(|shared| shared.phase() > Phase::Working)
        };
        self.0.lock().iter().all(|member| member.empty_at == Some(runs) || has_stopped(member))
    }
}
