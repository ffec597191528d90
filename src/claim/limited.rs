//! Claims from lanes that have a limit. The lock on a limit's own row puts its claimers in turn, so
//! the capacity that one of them counts is still there when it takes it.

use std::collections::{BTreeMap, HashMap};
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::backlog::{Backlog, Offer, Passed};
use super::cursors::{Lane, LaneCursors, Request};
use super::merge::first_positions;
use super::source::Source;
use crate::Result;
use crate::model::{Capacities, Capacity, ClaimedRow, LaneRange, Position, Rule, Scope};

/// The wait after another claimer was at the same limit.
const NEXT_TURN: Duration = Duration::from_millis(2);

/// After this many rows a claim serves the other lanes, and the next goes on here.
const MOST_EXAMINED: usize = 20_000;

const LARGEST_PAGE: usize = 4_096;

const HELD_ROWS_EXPECTED: Duration = Duration::from_secs(1);

/// The bucket of the rows whose key this worker cannot work out. It never has room.
const KEYLESS: i64 = 0;

/// Takes those rows of `limited` that have room and that are among the first of all these
/// lanes, which are of one priority.
pub(super) fn lock_limited(
    db: &mut impl Source,
    request: Request,
    limit: usize,
    limited: &mut [&mut Lane],
    others: &[&mut Lane],
    cursors: &mut LaneCursors,
) -> Result<Vec<ClaimedRow>> {
    let mut offers: Vec<(Offer, usize, Arc<Rule>)> = Vec::new();
    for (index, lane) in limited.iter_mut().enumerate() {
        let Some(rule) = lane.rule.clone() else { continue };
        let own = find_offers(db, request.scope, lane, &rule, limit, cursors)?;
        offers.extend(own.into_iter().map(|offer| (offer, index, Arc::clone(&rule))));
    }
    offers.sort_by_key(|(offer, ..)| offer.position);
    let rivals = match offers.is_empty() {
        true => Vec::new(),
        false => first_positions(db, request.scope, others, limit)?,
    };
    let place = |index: usize, position: Position| {
        index + rivals.partition_point(|rival| *rival < position)
    };
    let mut by_limit = BTreeMap::<&str, (&Rule, Vec<Offer>)>::new();
    for (index, (offer, _, rule)) in offers.iter().enumerate() {
        if place(index, offer.position) < limit {
            by_limit.entry(&rule.counts_as).or_insert((rule, Vec::new())).1.push(*offer);
        }
    }

    let mut rows = Vec::new();
    for (rule, offers) in by_limit.into_values() {
        let mut admitted = admit(db, request, rule, &offers, cursors)?;
        if admitted.len() < offers.len() {
            cursors.is_limited = true;
            cursors.look_again_in(NEXT_TURN);
        }
        rows.append(&mut admitted);
    }
    let mut taken: Vec<i64> = rows.iter().map(|row| row.lock.id).collect();
    taken.sort_unstable();
    for (offer, lane, _) in offers {
        if taken.binary_search(&offer.position.id).is_err() {
            limited[lane].backlog.put_back(offer);
        }
    }
    Ok(rows)
}

fn admit(
    db: &mut impl Source,
    request: Request,
    rule: &Rule,
    offers: &[Offer],
    cursors: &mut LaneCursors,
) -> Result<Vec<ClaimedRow>> {
    let Some(now) = db.lock_limit(rule)? else {
        return Ok(Vec::new());
    };
    let buckets: Vec<i64> = offers.iter().map(|offer| offer.bucket).collect();
    let mut capacities = db.capacities(rule, &buckets, now.timestamp_millis())?;
    let mut buckets = HashMap::new();
    for offer in offers {
        if let Some(room) = capacities.get_mut(&offer.bucket).filter(|room| room.jobs > 0) {
            room.jobs -= 1;
            buckets.insert(offer.position.id, offer.bucket);
        }
    }
    let ids: Vec<i64> = buckets.keys().copied().collect();
    let mut rows = db.lock_ready(request.worker, request.scope, &ids)?;
    if rows.len() < ids.len() {
        cursors.met_held_row = Some(Instant::now());
    }

    db.take_slots(request.worker, &mut rows, &buckets, rule.counted_until(now.timestamp_millis()))?;
    Ok(rows)
}

/// Up to `wanted` rows, in order. What holds the others back is noted in `cursors`.
fn find_offers(
    db: &mut impl Source,
    scope: &Scope,
    lane: &mut Lane,
    rule: &Rule,
    wanted: usize,
    cursors: &mut LaneCursors,
) -> Result<Vec<Offer>> {
    let mut backlog = mem::take(&mut lane.backlog);
    if backlog.is_stale() || !rule.is_keyed {
        backlog = Backlog::default();
    }
    let (now, began) = (cursors.now(), Instant::now());
    let mut capacities = capacities_behind(db, &backlog, rule, now.timestamp_millis())?;
    let (mut offers, mut examined, mut size) =
        (Vec::new(), 0, (wanted * 2).clamp(16, LARGEST_PAGE));
    let mut is_over = false;
    while !is_over && examined < MOST_EXAMINED {
        let start = backlog.start(&capacities).or(lane.from);
        let mut page = read_page(db, scope, lane.key.starting_at(start), size, rule)?;
        if let Some((later, _)) = page.iter().find(|(position, _)| position.run_at > now) {
            cursors.look_again_at(later.run_at);
        }
        page.retain(|(position, _)| position.run_at <= now);
        let unknown = page
            .iter()
            .filter_map(|(_, bucket)| bucket.filter(|one| !capacities.contains_key(one)));
        capacities.extend(db.capacities(
            rule,
            &unknown.collect::<Vec<_>>(),
            now.timestamp_millis(),
        )?);

        let held = held_among(db, &page, cursors)?;
        let (mut full, mut end) = (HashMap::new(), start);
        for &(position, bucket) in &page {
            if held.binary_search(&position.id).is_ok() {
                end = Some(position.next());
                continue;
            }
            if bucket.is_none() && scope.can_key(&lane.key.name) {
                cursors.keyless = Some((lane.key.clone(), position));
                is_over = true;
                break;
            }
            let bucket = bucket.unwrap_or(KEYLESS);
            let room = capacities.entry(bucket).or_default();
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

    cursors.is_unfinished |= !is_over;
    if backlog.complete_since.is_none() {
        backlog.cost += began.elapsed();
    }
    if is_over {
        backlog.complete_since.get_or_insert_with(Instant::now);
    }
    for (bucket, passed) in backlog.passed.iter_mut().filter(|(bucket, _)| **bucket != KEYLESS) {
        passed.until_ms = capacities.get(bucket).and_then(|room| room.until_ms);
        cursors.is_limited = true;
    }
    let reopens = backlog.passed.values().filter_map(|passed| passed.until_ms).min();
    if let Some(time) = reopens.and_then(DateTime::<Utc>::from_timestamp_millis) {
        cursors.look_again_at(time);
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
    db: &mut impl Source,
    page: &[(Position, Option<i64>)],
    cursors: &mut LaneCursors,
) -> Result<Vec<i64>> {
    if cursors.met_held_row.is_none_or(|when| when.elapsed() > HELD_ROWS_EXPECTED) {
        return Ok(Vec::new());
    }
    let held =
        db.lock_or_list_busy(&Vec::from_iter(page.iter().map(|(position, _)| position.id)))?;
    if !held.is_empty() {
        cursors.met_held_row = Some(Instant::now());
    }
    Ok(held)
}

/// A rate that is used up is not asked about before its time.
fn capacities_behind(
    db: &mut impl Source,
    backlog: &Backlog,
    rule: &Rule,
    now_ms: i64,
) -> Result<Capacities> {
    let (asleep, awake): (Vec<_>, Vec<_>) = (backlog.passed.iter())
        .partition(|(bucket, passed)| **bucket == KEYLESS || passed.until_ms > Some(now_ms));
    let awake: Vec<i64> = awake.into_iter().map(|(bucket, _)| *bucket).collect();
    let mut capacities = db.capacities(rule, &awake, now_ms)?;
    let shut = |(bucket, passed): (&i64, &Passed)| {
        (*bucket, Capacity { jobs: 0, until_ms: passed.until_ms })
    };
    capacities.extend(asleep.into_iter().map(shut));
    Ok(capacities)
}

/// Free rows, due or not, each with its bucket.
fn read_page(
    db: &mut impl Source,
    scope: &Scope,
    lane: LaneRange,
    size: usize,
    rule: &Rule,
) -> Result<Vec<(Position, Option<i64>)>> {
    let mut page = Vec::with_capacity(size);
    // A long backlog is mostly of one key.
    for alike in db.read_limit_keys(scope, lane, size)?.chunk_by(|a, b| a.1 == b.1) {
        let bucket = rule.bucket(alike[0].1.as_deref());
        page.extend(alike.iter().map(|(position, _)| (*position, bucket)));
    }
    Ok(page)
}
