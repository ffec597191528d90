//! The crews of one worker: the main one, and one for each queue that has threads of its own.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::board::{Board, Phase, State};

#[derive(Default)]
pub(super) struct Team(Mutex<Vec<Member>>);

struct Member {
    board: Weak<Board>,
    /// The team's count of runs when this crew's last claim began, if that found nothing.
    dry_at: Option<u64>,
}

impl Team {
    /// Gives the crew's place.
    pub(super) fn join(&self, board: &Arc<Board>) -> usize {
        let mut members = self.0.lock();
        members.push(Member { board: Arc::downgrade(board), dry_at: None });
        members.len() - 1
    }

    pub(super) fn boards(&self) -> Vec<Arc<Board>> {
        self.0.lock().iter().filter_map(|member| member.board.upgrade()).collect()
    }

    /// The runs whose outcome is written.
    pub(super) fn runs(&self) -> u64 {
        let written = |state: &State| state.runs.saturating_sub(state.unwritten as u64);
        self.boards().iter().map(|board| board.read(written)).sum()
    }

    pub(super) fn note(&self, place: usize, dry_at: Option<u64>) {
        self.0.lock()[place].dry_at = dry_at;
    }

    /// Whether no crew has work, or has done any that could have given another some.
    pub(super) fn is_dry(&self) -> bool {
        let runs = self.runs();
        let has_stopped = |member: &Member| {
            member.board.upgrade().is_none_or(|board| board.phase() > Phase::Working)
        };
        self.0.lock().iter().all(|member| member.dry_at == Some(runs) || has_stopped(member))
    }
}
