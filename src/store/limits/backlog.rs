//! Finds the first rows of a limited lane whose buckets have room.
//!
//! No index knows the keys, so the rows of full buckets are read and passed over. The backlog
//! remembers where each such bucket's rows begin, so that they are passed once and not at every claim.

use std::collections::HashMap;
use std::mem;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::Rule;
use super::usage::{Room, Rooms};
use crate::Result;
use crate::store::lane::{Lane, Position};
use crate::store::row::Row;
use crate::store::sql::Sql;
use crate::store::{Outlook, Scope, Session};

/// After this many rows a claim serves the other lanes, and the next goes on here.
const MOST_EXAMINED: usize = 20_000;
const LARGEST_PAGE: usize = 4_096;

/// Rows can appear behind the frontier, so it starts again after this many times as long as the
/// reading took.
const TRUSTED_FOR: u32 = 10;

const HELD_ROWS_EXPECTED: Duration = Duration::from_secs(1);

/// The bucket of the rows whose key this worker cannot work out. It never has room.
const KEYLESS: i64 = 0;

#[derive(Debug, Clone, Default)]
pub(in crate::store) struct Backlog {
    /// Every free row before this is of a bucket in `passed`.
    frontier: Option<Position>,
    passed: HashMap<i64, Passed>,
    /// What it took to make it whole.
    cost: Duration,
    /// Since when it has been whole.
    complete_since: Option<Instant>,
}

#[derive(Debug, Clone, Copy)]
struct Passed {
    first: Position,
    until_ms: Option<i64>,
}

/// A row that had room when it was read.
#[derive(Debug, Clone, Copy)]
pub(super) struct Offer {
    pub position: Position,
    pub bucket: i64,
}

impl Backlog {
    /// For a row that was offered and not taken.
    pub(super) fn put_back(&mut self, Offer { position, bucket }: Offer) {
        let passed =
            self.passed.entry(bucket).or_insert(Passed { first: position, until_ms: None });
        passed.first = passed.first.min(position);
    }

    fn is_stale(&self) -> bool {
        let is_old = |since: Instant| since.elapsed() >= self.cost * TRUSTED_FOR;
        self.complete_since.is_some_and(is_old)
    }

    fn start(&self, rooms: &Rooms) -> Option<Position> {
        let has_room = |bucket: &i64| rooms.get(bucket).is_some_and(|room| room.jobs > 0);
        let reopened = self.passed.iter().filter(|(bucket, _)| has_room(bucket));
        Some(reopened.map(|(_, passed)| passed.first).fold(self.frontier?, Position::min))
    }

    /// All rows from `start` up to `end` were read, and these were the first that were passed over.
    fn note(
        &mut self,
        start: Option<Position>,
        end: Position,
        is_last: bool,
        full: HashMap<i64, Position>,
    ) {
        let is_through = is_last || self.frontier <= Some(end);
        self.passed.retain(|_, passed| {
            let was_read = Some(passed.first) >= start && (is_last || passed.first < end);
            if was_read {
                passed.first = end;
            }
            !(was_read && is_through)
        });
        full.into_iter().for_each(|(bucket, position)| self.put_back(Offer { position, bucket }));
        self.frontier = self.frontier.max(Some(end));
    }
}

impl Session<'_> {
    /// Up to `wanted` rows, in order. What holds the others back is noted in `outlook`.
    pub(super) fn offers(
        &mut self,
        scope: &Scope,
        lane: &mut Lane,
        rule: &Rule,
        wanted: usize,
        outlook: &mut Outlook,
    ) -> Result<Vec<Offer>> {
        let mut backlog = mem::take(&mut lane.backlog);
        if backlog.is_stale() || !rule.is_keyed {
            backlog = Backlog::default();
        }
        let (now, began) = (outlook.now(), Instant::now());
        let mut rooms = self.rooms_behind(&backlog, rule, now.timestamp_millis())?;
        let (mut offers, mut examined, mut size) =
            (Vec::new(), 0, (wanted * 2).clamp(16, LARGEST_PAGE));
        let mut is_over = false;
        while !is_over && examined < MOST_EXAMINED {
            let start = backlog.start(&rooms).or(lane.from);
            let mut page = self.read_page(scope, lane, start, size, rule)?;
            if let Some((later, _)) = page.iter().find(|(position, _)| position.run_at > now) {
                outlook.look_again_at(later.run_at);
            }
            page.retain(|(position, _)| position.run_at <= now);
            let unknown =
                page.iter().filter_map(|(_, bucket)| bucket.filter(|one| !rooms.contains_key(one)));
            rooms.extend(self.rooms(rule, &unknown.collect::<Vec<_>>(), now.timestamp_millis())?);

            let held = self.held_among(&page, outlook)?;
            let (mut full, mut end) = (HashMap::new(), start);
            for &(position, bucket) in &page {
                if held.binary_search(&position.id).is_ok() {
                    end = Some(position.next());
                    continue;
                }
                if bucket.is_none() && scope.can_key(&lane.key.name) {
                    outlook.keyless = Some((lane.key.clone(), position));
                    is_over = true;
                    break;
                }
                let bucket = bucket.unwrap_or(KEYLESS);
                let room = rooms.entry(bucket).or_default();
                if room.jobs > 0 {
                    room.jobs -= 1;
                    offers.push(Offer { position, bucket });
                } else {
                    full.entry(bucket).or_insert(position);
                }
                end = Some(position.next());
                is_over = offers.len() == wanted || (!rule.is_keyed && !full.is_empty());
                if is_over {
                    break;
                }
            }
            let is_last = !is_over && page.len() < size;
            if let Some(end) = end {
                backlog.note(start, end, is_last, full);
            }
            // Times that SQLite and we order differently would hold it still for ever.
            is_over |= is_last || end <= start;
            (examined, size) = (examined + page.len(), (size * 4).min(LARGEST_PAGE));
        }

        outlook.is_unfinished |= !is_over;
        if backlog.complete_since.is_none() {
            backlog.cost += began.elapsed();
        }
        if is_over {
            backlog.complete_since.get_or_insert_with(Instant::now);
        }
        for (bucket, passed) in backlog.passed.iter_mut().filter(|(bucket, _)| **bucket != KEYLESS)
        {
            passed.until_ms = rooms.get(bucket).and_then(|room| room.until_ms);
            outlook.is_limited = true;
        }
        let reopens = backlog.passed.values().filter_map(|passed| passed.until_ms).min();
        if let Some(time) = reopens.and_then(DateTime::<Utc>::from_timestamp_millis) {
            outlook.look_again_at(time);
        }
        if backlog.passed.is_empty() {
            backlog = Backlog::default();
        }
        lane.backlog = backlog;
        Ok(offers)
    }

    /// The rows that another transaction holds, which must not use up their buckets' room. It asks
    /// only while such rows are being met.
    fn held_among(
        &mut self,
        page: &[(Position, Option<i64>)],
        outlook: &mut Outlook,
    ) -> Result<Vec<i64>> {
        if outlook.met_held_row.is_none_or(|when| when.elapsed() > HELD_ROWS_EXPECTED) {
            return Ok(Vec::new());
        }
        let held =
            self.hold_if_free(&Vec::from_iter(page.iter().map(|(position, _)| position.id)))?;
        if !held.is_empty() {
            outlook.met_held_row = Some(Instant::now());
        }
        Ok(held)
    }

    /// A rate that is used up is not asked about before its time.
    fn rooms_behind(&mut self, backlog: &Backlog, rule: &Rule, now_ms: i64) -> Result<Rooms> {
        let (asleep, awake): (Vec<_>, Vec<_>) = (backlog.passed.iter())
            .partition(|(bucket, passed)| **bucket == KEYLESS || passed.until_ms > Some(now_ms));
        let awake: Vec<i64> = awake.into_iter().map(|(bucket, _)| *bucket).collect();
        let mut rooms = self.rooms(rule, &awake, now_ms)?;
        let shut = |(bucket, passed): (&i64, &Passed)| {
            (*bucket, Room { jobs: 0, until_ms: passed.until_ms })
        };
        rooms.extend(asleep.into_iter().map(shut));
        Ok(rooms)
    }

    /// Free rows, due or not, each with its bucket.
    fn read_page(
        &mut self,
        scope: &Scope,
        lane: &Lane,
        start: Option<Position>,
        size: usize,
        rule: &Rule,
    ) -> Result<Vec<(Position, Option<i64>)>> {
        let (jobs, free) = (self.jobs_by("lanes"), self.free(scope));
        let select =
            Sql::new(format!("SELECT run_at, id, limit_key FROM {jobs} WHERE {free} AND "))
                .append(&self.in_lane(&lane.key, start))
                .push(format!(" AND run_at IS NOT NULL ORDER BY run_at, id LIMIT {size}"));
        let mut last: Option<(Option<Vec<u8>>, Option<i64>)> = None;
        let read = |mut row: Row| {
            let (position, key) =
                (Position { run_at: row.time().unwrap_or_default(), id: row.int() }, row.bytes());
            // A long backlog is mostly of one key.
            let known = last.take().filter(|(known, _)| *known == key).map(|(_, bucket)| bucket);
            let bucket = known.unwrap_or_else(|| rule.bucket(key.as_deref()));
            last = Some((key, bucket));
            (position, bucket)
        };
        Ok(self.query(&select)?.into_iter().map(read).collect())
    }
}
