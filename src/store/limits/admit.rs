//! Locks rows of limited lanes. The lock on a limit's own row puts its claimers in turn, so the
//! room that one of them counts is still there when it takes it.

use std::collections::{BTreeMap, HashMap};
use std::num::NonZeroI64;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Rule;
use super::backlog::Offer;
use crate::Result;
use crate::store::claim::{Claimed, Demand};
use crate::store::lane::{Lane, Position};
use crate::store::sql::Sql;
use crate::store::{Outlook, Session};

/// The wait after another claimer was at the same limit.
const NEXT_TURN: Duration = Duration::from_millis(2);

impl Session<'_> {
    /// Takes those rows of `limited` that have room and that are among the first of all these
    /// lanes, which are of one priority.
    pub(in crate::store) fn lock_limited(
        &mut self,
        demand: Demand<'_>,
        limited: &mut [&mut Lane],
        others: &[&mut Lane],
        outlook: &mut Outlook,
    ) -> Result<Vec<Claimed>> {
        let mut offers: Vec<(Offer, usize, Arc<Rule>)> = Vec::new();
        for (index, lane) in limited.iter_mut().enumerate() {
            let Some(rule) = lane.rule.clone() else { continue };
            let own = self.offers(demand.scope, lane, &rule, demand.limit, outlook)?;
            offers.extend(own.into_iter().map(|offer| (offer, index, Arc::clone(&rule))));
        }
        offers.sort_by_key(|(offer, ..)| offer.position);
        let rivals = match offers.is_empty() {
            true => Vec::new(),
            false => self.first_positions(demand.scope, others, demand.limit)?,
        };
        let place = |index: usize, position: Position| {
            index + rivals.partition_point(|rival| *rival < position)
        };
        let mut by_limit = BTreeMap::<&str, (&Rule, Vec<Offer>)>::new();
        for (index, (offer, _, rule)) in offers.iter().enumerate() {
            if place(index, offer.position) < demand.limit {
                by_limit.entry(&rule.counts_as).or_insert((rule, Vec::new())).1.push(*offer);
            }
        }

        let mut rows = Vec::new();
        for (rule, offers) in by_limit.into_values() {
            let mut admitted = self.admit(demand, rule, &offers, outlook)?;
            if admitted.len() < offers.len() {
                outlook.is_limited = true;
                outlook.look_again_in(NEXT_TURN);
            }
            rows.append(&mut admitted);
        }
        let mut taken: Vec<i64> = rows.iter().map(|row| row.held.id).collect();
        taken.sort_unstable();
        for (offer, lane, _) in offers {
            if taken.binary_search(&offer.position.id).is_err() {
                limited[lane].backlog.put_back(offer);
            }
        }
        Ok(rows)
    }

    fn admit(
        &mut self,
        demand: Demand<'_>,
        rule: &Rule,
        offers: &[Offer],
        outlook: &mut Outlook,
    ) -> Result<Vec<Claimed>> {
        let (limits, lock) = (&self.tables().limits, self.dialect().for_update(true));
        let turn = Sql::new(format!("SELECT {} FROM {limits} WHERE name = ?{lock}", self.now()));
        let Some(now) = self.query_one(&turn.bind(rule.counts_as.as_str()))?.time() else {
            return Ok(Vec::new());
        };
        let buckets: Vec<i64> = offers.iter().map(|offer| offer.bucket).collect();
        let mut rooms = self.rooms(rule, &buckets, now.timestamp_millis())?;
        let mut buckets = HashMap::new();
        for offer in offers {
            if let Some(room) = rooms.get_mut(&offer.bucket).filter(|room| room.jobs > 0) {
                room.jobs -= 1;
                buckets.insert(offer.position.id, offer.bucket);
            }
        }
        let ids: Vec<i64> = buckets.keys().copied().collect();
        let mut rows =
            self.lock_ids(&self.locking(demand.worker), &ids, &self.ready_for(demand.scope))?;
        if rows.len() < ids.len() {
            outlook.met_held_row = Some(Instant::now());
        }

        let until_ms = rule.counted_until(now.timestamp_millis());
        let mut slots = Vec::with_capacity(rows.len());
        for row in &mut rows {
            let (slot, id) = (rand::random_range(1..i64::MAX), row.held.id);
            row.held.slot = NonZeroI64::new(slot);
            slots.push(
                Sql::new(format!("{slot}, {}, {id}, ?, ?", buckets[&id]))
                    .bind(demand.worker)
                    .bind(until_ms),
            );
        }
        let target =
            format!("{} (id, bucket, job_id, worker, counted_until_ms)", self.tables().slots);
        self.insert_rows(&target, slots, "")?;
        self.count_starts(
            rows.iter().filter_map(|row| Some((buckets[&row.held.id], until_ms?, 1))),
        )?;
        Ok(rows)
    }
}
