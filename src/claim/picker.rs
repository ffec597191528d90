//! Puts jobs in the order in which a worker takes them:
//!
//! 1. by queue, if the worker's queues are strict or weighted;
//! 2. by priority;
//! 3. by whose turn it is, among tenants;
//! 4. by `run_at`, and then by id.

use std::collections::{BTreeMap, HashMap};

use crate::model::{Candidate, Order, Scope};
use crate::pattern;

/// What the jobs without a tenant take their turns as. No tenant has this name.
const NO_TENANT: &[u8] = b"\0";

/// A row, or the rest of a lane.
#[derive(Debug, Clone)]
pub(super) struct Offer {
    pub row: Candidate,
    pub lane: usize,
    pub kind: OfferKind,
    /// False for the rest of a lane that has rows of any queue.
    pub has_queue: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum OfferKind {
    Row,
    /// Nothing behind it can be taken until its lane has been read.
    Unread,
    /// The same, but the other rows of its level go first. It gets its turn in a later claim.
    Deferred,
    /// Stands for the priorities that a scan has left out.
    Unscanned,
}

/// The jobs of one level compete by their tenants and their times alone.
pub(super) type Level<Queue> = (usize, Option<Queue>, i64);

/// Where the queue is not known, it is taken for the first.
fn level<'r>(row: &'r Candidate, has_queue: bool, order: &Order) -> Level<&'r [u8]> {
    let (queue, priority) = (row.class.queue_name(), row.priority);
    match order {
        Order::Strict(queues) if has_queue => {
            let closest = pattern::closest(queues.iter().zip(0..), queue);
            (closest.map_or(usize::MAX, |(_, place)| place), None, priority)
        }
        Order::Weighted(_) if has_queue => (1, Some(queue), priority),
        _ => (0, None, priority),
    }
}

fn owned((place, queue, priority): Level<&[u8]>) -> Level<Vec<u8>> {
    (place, queue.map(<[u8]>::to_vec), priority)
}

fn tenant(row: &Candidate) -> &[u8] {
    row.class.tenant.as_deref().unwrap_or(NO_TENANT)
}

impl Offer {
    pub(super) fn level(&self, order: &Order) -> Level<&[u8]> {
        level(&self.row, self.has_queue, order)
    }
}

/// Remembers whose turn it is.
#[derive(Debug, Default)]
pub(super) struct Picker {
    queues: Turns,
    tenants: HashMap<Level<Vec<u8>>, Turns>,
}

impl Picker {
    pub(super) fn sort(&self, scope: &Scope, offers: Vec<Offer>) -> Vec<Offer> {
        let key = |(index, offer): (usize, _)| {
            let offer: &Offer = offer;
            (
                offer.level(&scope.order),
                offer.kind.max(OfferKind::Unread),
                0,
                offer.row.position,
                index,
            )
        };
        let mut keys = Vec::from_iter(offers.iter().enumerate().map(key));
        keys.sort_unstable();
        for level in keys.chunk_by_mut(|a, b| a.0 == b.0) {
            if level.iter().any(|key| offers[key.4].row.class.tenant.is_some()) {
                let none = Turns::default();
                let turns = self.tenants.get(&owned(level[0].0)).unwrap_or(&none);
                let mut deal = turns.dealer(&scope.tenant_weights);
                level.iter_mut().for_each(|key| key.2 = deal(tenant(&offers[key.4].row)));
                level.sort_unstable();
            }
        }
        if let Order::Weighted(weights) = &scope.order {
            let mut deal = self.queues.dealer(weights);
            let mut dealt =
                Vec::from_iter(keys.iter().map(|key| (deal(key.0.1.unwrap_or_default()), *key)));
            dealt.sort_by_key(|(turn, _)| *turn);
            keys = dealt.into_iter().map(|(_, key)| key).collect();
        }
        let order = Vec::from_iter(keys.into_iter().map(|key| key.4));
        let mut offers = Vec::from_iter(offers.into_iter().map(Some));
        order.into_iter().filter_map(|index| offers[index].take()).collect()
    }

    /// For each level that has more of these `heads` than `first`: the indexes of the rest, of which
    /// the one that is next leads. It is far quicker than a sort.
    pub(super) fn all_but_first<'r>(
        &self,
        scope: &Scope,
        heads: impl Iterator<Item = (usize, &'r Candidate, bool)>,
        first: usize,
    ) -> Vec<Vec<usize>> {
        let mut levels = BTreeMap::<_, Vec<_>>::new();
        for (index, row, has_queue) in heads {
            levels.entry(level(row, has_queue, &scope.order)).or_default().push((index, row));
        }
        let crowded = levels.into_iter().filter(|(_, heads)| heads.len() > first);
        let rest = |(level, heads): (_, Vec<(usize, &Candidate)>)| {
            let turns = self.tenants.get(&owned(level));
            let turn = |row| turns.map_or(0, |turns| turns.of(tenant(row)));
            let mut keys =
                Vec::from_iter(heads.iter().map(|(index, row)| (turn(row), row.position, *index)));
            keys.select_nth_unstable(first);
            keys[first..].iter().map(|(.., index)| *index).collect()
        };
        crowded.map(rest).collect()
    }

    /// Counts the turns that `taken` have used.
    pub(super) fn advance(&mut self, scope: &Scope, [taken, waiting]: [Vec<&Offer>; 2]) {
        if let Order::Weighted(weights) = &scope.order {
            let queues = [&taken, &waiting]
                .map(|all| all.iter().map(|offer| offer.row.class.queue_name()).collect());
            self.queues.advance(weights, queues);
        }
        let mut levels = HashMap::<_, [Vec<&[u8]>; 2]>::new();
        if taken.iter().chain(&waiting).any(|offer| offer.row.class.tenant.is_some()) {
            for (side, offers) in [taken, waiting].into_iter().enumerate() {
                for offer in offers {
                    levels.entry(offer.level(&scope.order)).or_default()[side]
                        .push(tenant(&offer.row));
                }
            }
        }
        let advanced = levels.into_iter().map(|(level, tenants)| {
            let level = owned(level);
            let mut turns = self.tenants.remove(&level).unwrap_or_default();
            turns.advance(&scope.tenant_weights, tenants);
            (level, turns)
        });
        self.tenants = advanced.collect();
    }
}

/// How far each queue or tenant is ahead of the one whose turn is next. A job moves it on by one
/// over its weight. One that has had no work is not ahead, and has saved up nothing.
#[derive(Debug, Default)]
struct Turns(HashMap<Vec<u8>, u64>);

fn step(weights: &BTreeMap<String, u32>, who: &[u8]) -> u64 {
    (1 << 32) / pattern::closest(weights, who).map_or(1, |(_, weight)| u64::from(*weight))
}

impl Turns {
    /// Gives the turn of each next job of a queue or tenant.
    fn dealer<'a>(&'a self, weights: &'a BTreeMap<String, u32>) -> impl FnMut(&'a [u8]) -> u64 {
        let mut next = HashMap::new();
        move |who| {
            let (turn, step) =
                next.entry(who).or_insert_with(|| (self.of(who), step(weights, who)));
            std::mem::replace(turn, *turn + *step)
        }
    }

    fn advance(&mut self, weights: &BTreeMap<String, u32>, [taken, waiting]: [Vec<&[u8]>; 2]) {
        for who in taken {
            *self.0.entry(who.to_vec()).or_default() += step(weights, who);
        }
        let next = waiting.into_iter().map(|who| self.of(who)).min().unwrap_or(u64::MAX);
        self.0.values_mut().for_each(|turn| *turn = turn.saturating_sub(next));
        self.0.retain(|_, turn| *turn > 0);
    }

    fn of(&self, who: &[u8]) -> u64 {
        self.0.get(who).copied().unwrap_or(0)
    }
}
