//! Where a worker is in each lane. Claims move it on, and scans take it back.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::mem;
use std::time::{Duration, Instant};

use chrono::TimeDelta;

use super::picker::{Offer, OfferKind};
use super::request::Rules;
use super::scan::Found;
use crate::model::{Candidate, LaneHead, LaneId, MAIN_LINE, Position, ReleasedRow};

/// Between scans, up to this many lanes that have had work lately are watched for more.
const MOST_WATCHED: usize = 64;
const WATCHED_FOR: Duration = Duration::from_secs(600);

/// The lanes that one kind of scan finds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Main,
    Side,
    Named,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Supply {
    Unread,
    OnlyHead,
    Drained,
}

#[derive(Debug)]
pub(super) struct Lane {
    pub id: LaneId,
    /// Stands for the next row: that comes no sooner, and in a side line it is of the same class.
    pub head: Candidate,
    pub supply: Supply,
    /// The places of all the rows after the head, where a scan has seen them. They save one read.
    pub rest: Vec<Position>,
    /// Whether the worker may take its rows, once that has been asked of a uniform side line.
    pub is_allowed: Option<bool>,
    /// Whether the scan has left out the priorities that follow.
    pub is_last_seen: bool,
    /// Whether every row has the name and the queue of the head.
    pub is_uniform: bool,
    /// Where all rows count against the same limit: its bucket, how many more rows that is
    /// thought to have room for, and when to ask again.
    pub bucket: Option<i64>,
    pub room: u64,
    pub asks_at: Instant,
    /// Since when room has been left for the head, which is another worker's to take.
    pub yielded_since: Option<Instant>,
    /// Whether the last page was a long one, of rows that the worker could simply take.
    pub is_plain: bool,
    /// Whether the rows at the cursor belong in side lines.
    pub needs_parking: bool,
    /// Whether a scan has taken it back since the last claim, and when one may do so again.
    pub is_rewound: bool,
    pub rewinds_at: Instant,
    /// How many rows of no use it had at its front.
    pub slack: usize,
    /// When a claim last took a row from it, or parked one there.
    pub used_at: Option<Instant>,
    /// When the worker last released a row into it. A scan from before that has missed the row.
    released_at: Option<Instant>,
    drains: u32,
}

/// What one claim has done with a lane.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Visit {
    /// Whether it may have rows for this executor.
    pub is_ours: bool,
    /// Whether the claim has done with it.
    pub is_closed: bool,
    /// Whether it is to wait for a later claim, since too many other side lines come first.
    pub is_deferred: bool,
    pub pages: u32,
    /// The rows that were read, and those of them that were of no use.
    pub read: usize,
    pub passed: usize,
    pub has_lost: bool,
}

impl Lane {
    pub(super) fn new(id: LaneId, head: Candidate, rules: &Rules) -> Self {
        let (is_last_seen, is_uniform, bucket, room, yielded_since) = Default::default();
        let (is_plain, needs_parking, is_rewound, slack, used_at, drains) = Default::default();
        let (rest, is_allowed, released_at) = Default::default();
        let (supply, asks_at, rewinds_at) = (Supply::Unread, Instant::now(), Instant::now());
        #[rustfmt::skip]
        let mut lane = Self {
            id, head, supply, rest, is_allowed, is_last_seen, is_uniform, bucket, room, asks_at,
            yielded_since, is_plain, needs_parking, is_rewound, rewinds_at, slack, used_at,
            released_at, drains,
        };
        lane.classify(rules);
        lane
    }

    pub(super) fn kind(&self) -> Kind {
        match self.id {
            LaneId::Line { line: MAIN_LINE, .. } => Kind::Main,
            LaneId::Line { .. } => Kind::Side,
            LaneId::Named(_) => Kind::Named,
        }
    }

    /// Stands for the rest of it. `index` is its place among the lanes.
    pub(super) fn offer(&self, index: usize, kind: OfferKind) -> Offer {
        Offer { row: self.head.clone(), lane: index, kind, has_queue: self.is_uniform }
    }

    /// All of its rows, if the last scan has seen them and they are no more than `most`.
    pub(super) fn take_seen(&mut self, most: usize) -> Option<Vec<Candidate>> {
        let rest =
            Some(mem::take(&mut self.rest)).filter(|rest| (1..most).contains(&rest.len()))?;
        let all = [self.head.position].into_iter().chain(rest);
        Some(all.map(|position| Candidate { position, ..self.head.clone() }).collect())
    }

    /// Plain SQL can change a row that is in a side line, and so its head is checked.
    pub(super) fn classify(&mut self, rules: &Rules) {
        let (class, is_side) = (&*self.head.class, self.kind() == Kind::Side);
        let fits = |by_key| is_side && class.side_line(by_key) == self.head.line;
        let has_one_key = fits(true);
        self.is_uniform = has_one_key || fits(false) || self.kind() == Kind::Named;
        let rule =
            rules.limit_of(class).filter(|rule| has_one_key || !rule.is_keyed && fits(false));
        self.bucket = rule.and_then(|rule| rule.bucket(class.limit_key.as_deref()));
        (self.room, self.asks_at, self.is_allowed) = (0, Instant::now(), None);
    }

    /// Goes back a little from the present, for the rows whose commits are on their way. Every
    /// second time it goes twice as far, every fourth four times as far, and so on.
    pub(super) fn drain(&mut self, rules: &Rules) {
        self.drains = self.drains.wrapping_add(1);
        let late = TimeDelta::milliseconds(25 << self.drains.trailing_zeros().min(9));
        self.head.position = Position { run_at: rules.now - late, id: 0 };
        (self.head.is_exact, self.supply, self.rest) = (true, Supply::Drained, Vec::new());
    }

    /// Makes `row` the next, unless an earlier one is.
    pub(super) fn put_back(&mut self, row: Candidate) {
        (self.rest, self.is_allowed) = (Vec::new(), None);
        if self.supply == Supply::Drained || row.cursor() <= self.head.cursor() {
            self.head = row;
        }
        self.supply =
            if self.supply == Supply::Drained { Supply::OnlyHead } else { Supply::Unread };
    }

    fn renew(&mut self, head: LaneHead, began: Instant, rules: &Rules, is_forced: bool) {
        let is_behind = head.row.cursor() < self.head.cursor() || self.supply == Supply::Drained;
        (self.is_last_seen, self.rest) = (head.is_last_seen, Vec::new());
        let is_resting = is_behind && !is_forced && Instant::now() < self.rewinds_at;
        if is_resting || self.released_at >= Some(began) {
            return self.supply = Supply::Unread;
        }
        let is_same_class = head.row.class == self.head.class;
        self.yielded_since.take_if(|_| head.row.position != self.head.position);
        (self.head, self.is_rewound) = (head.row, true);
        self.supply = match &head.rest {
            Some(rest) if rest.is_empty() => Supply::OnlyHead,
            _ => Supply::Unread,
        };
        self.rest = head.rest.filter(|_| self.used_at < Some(began)).unwrap_or_default();
        if !is_same_class || !self.is_uniform {
            self.classify(rules);
        }
    }
}

/// Takes the main line back to rows that were released. The next scan may be slow, and claims would
/// meanwhile take later jobs. Side lines keep no exact order among them, and wait for that scan.
pub(super) fn rewind(lanes: &mut Vec<Lane>, released: &[ReleasedRow], rules: &Rules) {
    let mut firsts = HashMap::<_, Position>::new();
    for row in released {
        for name in [None, Some(row.name.as_bytes())] {
            let first = firsts.entry((name, row.priority)).or_insert(row.position);
            *first = row.position.min(*first);
        }
    }
    for (&(_, priority), &position) in firsts.iter().filter(|((name, _), _)| name.is_none()) {
        let id = LaneId::Line { line: MAIN_LINE, priority };
        if !lanes.iter().any(|lane| lane.id == id) {
            let (line, class) = (MAIN_LINE, Default::default());
            lanes.push(Lane::new(
                id,
                Candidate { line, priority, position, is_exact: true, is_unique: false, class },
                rules,
            ));
        }
    }
    let now = Some(Instant::now());
    for lane in lanes.iter_mut().filter(|lane| lane.kind() != Kind::Side) {
        let name = if let LaneId::Named(key) = &lane.id { Some(&*key.name) } else { None };
        if let Some(&position) = firsts.get(&(name, lane.id.priority())) {
            lane.head.position = lane.head.position.min(position);
            (lane.supply, lane.used_at, lane.released_at) = (Supply::Unread, now, now);
        }
    }
}

/// Brings the lanes of one kind up to date with a scan, if there was one. `takes` chooses its heads.
pub(super) fn renew(
    lanes: &mut Vec<Lane>,
    kind: Kind,
    found: Option<&Found>,
    rules: &Rules,
    is_forced: bool,
    takes: impl Fn(&LaneHead) -> bool,
) {
    let is_idle = |lane: &Lane| lane.kind() == kind && lane.supply == Supply::Drained;
    let are_few =
        |lanes: &[Lane]| lanes.iter().filter(|lane| is_idle(lane)).count() <= MOST_WATCHED;
    if let Some(Found { scan, began, .. }) = found {
        let were_few = are_few(lanes);
        let old = lanes.extract_if(.., |lane| lane.kind() == kind);
        let mut old: HashMap<_, _> = old.map(|lane| (lane.id.clone(), lane)).collect();
        for head in scan.heads.iter().filter(|head| head.is_due && takes(head)) {
            let new = || Lane::new(head.lane.clone(), head.row.clone(), rules);
            let mut lane = old.remove(&head.lane).unwrap_or_else(new);
            // A slow scan tells of many rows that have been taken since.
            if were_few || !is_idle(&lane) || lane.used_at < Some(*began) {
                lane.renew(head.clone(), *began, rules, is_forced);
            }
            lanes.push(lane);
        }
        let is_watched = |lane: &Lane| lane.used_at.is_some_and(|at| at.elapsed() < WATCHED_FOR);
        let mut watched = Vec::from_iter(old.into_values().filter(is_watched));
        watched.sort_unstable_by_key(|lane| Reverse(lane.used_at));
        for (place, mut lane) in watched.into_iter().enumerate() {
            if lane.used_at < Some(*began) {
                lane.drain(rules);
                (lane.is_last_seen, lane.needs_parking) = (false, false);
            }
            lanes.extend((place < MOST_WATCHED || !is_idle(&lane)).then_some(lane));
        }
    }
    if !found.is_some_and(|found| found.is_fresh) {
        // There can be too many side lines to read each for one row.
        let are_few = are_few(lanes);
        let may_have_more = |lane: &&mut Lane| match lane.supply {
            Supply::Drained => are_few && lane.kind() == kind,
            _ => lane.kind() == kind && kind != Kind::Side,
        };
        lanes.iter_mut().filter(may_have_more).for_each(|lane| lane.supply = Supply::Unread);
    }
}
