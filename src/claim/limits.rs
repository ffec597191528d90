//! Which rows their limits have room for. The lock on a limit's own row puts its claimers in turn,
//! so the room that one of them counts is still there when it takes it.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::lanes::{Lane, Supply, Visit};
use super::request::{Claim, Next, Pace, Rules};
use super::scan::{LONGEST_INTERVAL, SHARE, cost};
use super::source::Source;
use crate::model::{Candidate, Capacities, Capacity, ClaimedRow, Rule};
use crate::{Result, time};

/// The wait after another claimer was at the same limit.
const NEXT_TURN: Duration = Duration::from_millis(2);

/// How long room is left for an earlier job that only another worker can take.
const LONGEST_YIELD: Duration = Duration::from_secs(1);

/// A rate that is used up gets room back early when a job is released, so it is asked this often.
const LONGEST_SLEEP: Duration = Duration::from_secs(5);

/// Finds out which of these side lines, which were full, have room again. It locks nothing.
pub(super) fn reopen<'l>(
    db: &mut impl Source,
    rules: &Rules,
    pace: Pace,
    round_trip: Duration,
    full: impl Iterator<Item = &'l mut Lane>,
    claim: &mut Claim,
) -> Result<()> {
    let (mut by_limit, began) = (BTreeMap::<_, (_, Vec<_>)>::new(), Instant::now());
    for lane in full {
        match rules.limit_of(&lane.head.class) {
            Some(rule) if lane.asks_at <= began || pace == Pace::Last => {
                by_limit.entry(&rule.counts_as).or_insert((rule, Vec::new())).1.push(lane)
            }
            _ => claim.wake_in(time::until(lane.asks_at)),
        }
    }
    for (rule, lanes) in by_limit.into_values() {
        let (buckets, began) =
            (Vec::from_iter(lanes.iter().filter_map(|lane| lane.bucket)), Instant::now());
        let rooms = db.capacities(rule, &buckets, rules.now.timestamp_millis())?;
        let pause = (cost(began.elapsed(), round_trip) * SHARE).min(LONGEST_INTERVAL);
        for lane in lanes {
            let room =
                lane.bucket.and_then(|bucket| rooms.get(&bucket).copied()).unwrap_or_default();
            let wait = wait_for(room, rules).inspect(|wait| claim.wake_in(*wait));
            let sleep =
                wait.filter(|_| buckets.len() > 64).map_or(pause, |wait| wait.min(LONGEST_SLEEP));
            (lane.room, lane.asks_at) =
                (room.jobs, if room.jobs == 0 { time::deadline(sleep) } else { began });
        }
    }
    Ok(())
}

/// Until a rate that is used up has room.
fn wait_for(room: Capacity, rules: &Rules) -> Option<Duration> {
    Some(time::between(rules.now, DateTime::from_timestamp_millis(room.until_ms?)?))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Admitted,
    /// Its bucket has as many jobs running as it may.
    Busy,
    /// Its rate is used up, or the room is an earlier job's.
    Full,
    /// Another claimer is at its limit, or a row before it needs a key.
    Undecided,
}

/// The room that one claim has counted.
#[derive(Debug, Default)]
pub(super) struct Admission {
    /// By limit: when its row was locked, or `None` if another claimer has it.
    locked: HashMap<String, Option<DateTime<Utc>>>,
    /// The limits under which a row is undecided, so that no later row passes it.
    closed: HashSet<String>,
    rooms: Capacities,
    /// By job.
    buckets: HashMap<i64, i64>,
    /// By bucket: the lanes of waiting jobs that are not on offer.
    waiting: HashMap<i64, Vec<usize>>,
}

impl Admission {
    /// Locks the limits of `rows`, and counts their room. `waiting` are the lanes not being read.
    pub(super) fn count<'a>(
        &mut self,
        db: &mut impl Source,
        rules: &Rules,
        rows: impl Iterator<Item = &'a Candidate>,
        waiting: impl Iterator<Item = (usize, &'a Lane)>,
    ) -> Result<()> {
        let mut by_limit = BTreeMap::<_, (&Rule, Vec<i64>)>::new();
        for row in rows {
            let Some(rule) = rules.limit_of(&row.class) else { continue };
            let Some(bucket) = rule.bucket(row.class.limit_key.as_deref()) else { continue };
            self.buckets.insert(row.position.id, bucket);
            if !self.rooms.contains_key(&bucket) {
                by_limit.entry(&rule.counts_as).or_insert((rule, Vec::new())).1.push(bucket);
            }
        }
        for (name, (rule, buckets)) in by_limit {
            if !self.locked.contains_key(name) {
                self.locked.insert(name.clone(), db.lock_limit(rule)?);
            }
            if let Some(now) = self.locked[name] {
                self.rooms.extend(db.capacities(rule, &buckets, now.timestamp_millis())?);
            }
        }
        self.waiting.clear();
        for (index, lane) in waiting.filter(|(_, lane)| lane.supply != Supply::Drained) {
            if let Some(bucket) =
                lane.bucket.filter(|_| !rules.is_paused(lane.head.class.queue_name()))
            {
                self.waiting.entry(bucket).or_default().push(index);
            }
        }
        Ok(())
    }

    /// Takes room for `row` if there is any. Rows must come in their order.
    pub(super) fn admit(
        &mut self,
        row: &Candidate,
        rules: &Rules,
        lanes: &mut [Lane],
        visits: &[Visit],
        claim: &mut Claim,
    ) -> Verdict {
        let Some(rule) = rules.limit_of(&row.class) else { return Verdict::Admitted };
        let bucket =
            self.buckets.get(&row.position.id).filter(|_| !self.closed.contains(&rule.counts_as));
        let Some((bucket, room)) =
            bucket.and_then(|bucket| Some((bucket, self.rooms.get_mut(bucket)?)))
        else {
            self.closed.insert(rule.counts_as.clone());
            claim.then(Next::WaitForLimit);
            claim.wake_in(NEXT_TURN);
            return Verdict::Undecided;
        };
        let mut owed = 0;
        for &index in self.waiting.get(bucket).filter(|_| room.jobs > 0).into_iter().flatten() {
            let Lane { head, supply, yielded_since, asks_at, .. } = &mut lanes[index];
            let is_earlier = (head.priority, head.position) < (row.priority, row.position);
            if visits[index].is_ours {
                // A lane that had no room when it was asked may come first, and must be asked again.
                if visits[index].read == 0 || is_earlier && head.class == row.class {
                    (owed, *asks_at) = (u64::MAX, Instant::now());
                    claim.wake_in(NEXT_TURN);
                    break;
                }
            } else if is_earlier
                && yielded_since.get_or_insert_with(Instant::now).elapsed() < LONGEST_YIELD
            {
                // Jobs of one priority share the room, or two workers would take turns for each job.
                let needs_all = head.priority < row.priority && *supply == Supply::Unread;
                owed += if needs_all { room.jobs.min(u32::MAX.into()) } else { 1 };
                claim.wake_in(NEXT_TURN * 10);
            }
        }
        if room.jobs > owed {
            room.jobs -= 1;
            return Verdict::Admitted;
        }
        claim.then(Next::WaitForLimit);
        let wait = wait_for(*room, rules).inspect(|wait| claim.wake_in(*wait));
        if owed == 0 && wait.is_none() && rule.rate().is_none() {
            Verdict::Busy
        } else {
            Verdict::Full
        }
    }

    /// For a row that was admitted and could not be locked. False if it has no limit.
    pub(super) fn refund(&mut self, id: i64) -> bool {
        let room = self.buckets.get(&id).and_then(|bucket| self.rooms.get_mut(bucket));
        room.map(|room| room.jobs += 1).is_some()
    }

    pub(super) fn bucket_of(&self, row: &Candidate) -> Option<i64> {
        self.buckets.get(&row.position.id).copied()
    }

    /// Stores what `rows` take of their limits.
    pub(super) fn take_slots(
        &self,
        db: &mut impl Source,
        worker: &str,
        rules: &Rules,
        rows: &mut [ClaimedRow],
    ) -> Result<()> {
        let mut by_name = BTreeMap::<_, Vec<_>>::new();
        for row in rows.iter_mut().filter(|row| self.buckets.contains_key(&row.lock.id)) {
            by_name.entry(row.name.clone()).or_default().push(row);
        }
        for (name, mut rows) in by_name {
            let Some(rule) = rules.limits.get(&*name) else { continue };
            let now = self.locked.get(&rule.counts_as).copied().flatten().unwrap_or(rules.now);
            db.take_slots(
                worker,
                &mut rows,
                &self.buckets,
                rule.counted_until(now.timestamp_millis()),
            )?;
        }
        Ok(())
    }
}
