//! What counts against a limit. A slot is taken with the job's lock, and lasts until its worker
//! frees it or is given up for dead. A start counts until a period has passed.

use std::collections::{BTreeMap, HashMap};

use super::Rule;
use crate::Result;
use crate::store::Session;
use crate::store::row::Row;
use crate::store::sql::Sql;

/// A job starts a little after its claim, so its start counts this much longer at most.
const START_MARGIN_MS: i64 = 250;

/// What a bucket has left.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Room {
    pub jobs: u64,
    /// Where its rate is used up: the Unix milliseconds before which it will have none.
    pub until_ms: Option<i64>,
}

pub(super) type Rooms = HashMap<i64, Room>;

impl Rule {
    /// Rounded up, so that a bucket has about a hundred rows whatever its rate.
    pub(super) fn counted_until(&self, now_ms: i64) -> Option<i64> {
        let (_, period) = self.rate()?;
        let grain = (period / 100).max(1);
        let end = now_ms.saturating_add(period).saturating_add((period / 20).min(START_MARGIN_MS));
        Some((end / grain).saturating_add(1).saturating_mul(grain))
    }
}

impl Session<'_> {
    pub(crate) fn rooms(&mut self, rule: &Rule, buckets: &[i64], now_ms: i64) -> Result<Rooms> {
        let whole = Room { jobs: rule.concurrency.map_or(u64::MAX, u64::from), until_ms: None };
        let mut rooms: Rooms = buckets.iter().map(|bucket| (*bucket, whole)).collect();
        let buckets: Vec<i64> = rooms.keys().copied().collect();
        for part in buckets.chunks(self.dialect().max_ids()) {
            let among = self.dialect().among("bucket", part);
            if rule.concurrency.is_some() {
                let taken = format!(
                    "SELECT bucket, COUNT(*) {} AND {among} GROUP BY bucket",
                    self.living_slots()
                );
                for mut row in self.query(&Sql::new(taken))? {
                    let (bucket, taken) = (row.int(), row.count());
                    rooms.entry(bucket).or_default().jobs = whole.jobs.saturating_sub(taken);
                }
            }
            let Some((rate, _)) = rule.rate() else { continue };
            let started = Sql::new(format!(
                "SELECT bucket, {}, MIN(until_ms) FROM {} WHERE {among} AND until_ms > {now_ms} \
                 AND jobs > 0 GROUP BY bucket",
                self.dialect().sum("jobs"),
                self.tables().starts
            ));
            let read = |mut row: Row| (row.int(), (row.count::<u64>(), row.maybe_int()));
            let started: HashMap<_, _> = self.query(&started)?.into_iter().map(read).collect();
            for bucket in part {
                let (count, until_ms) = started.get(bucket).copied().unwrap_or_default();
                let (room, left) =
                    (rooms.entry(*bucket).or_default(), u64::from(rate).saturating_sub(count));
                *room =
                    Room { jobs: room.jobs.min(left), until_ms: until_ms.filter(|_| left == 0) };
            }
        }
        Ok(rooms)
    }

    /// Some of the jobs that fill a bucket, each with its worker.
    pub(crate) fn slot_holders(&mut self, bucket: i64) -> Result<Vec<(i64, String)>> {
        let select = format!(
            "SELECT job_id, worker {} AND bucket = {bucket} ORDER BY job_id LIMIT 5",
            self.living_slots()
        );
        let read = |mut row: Row| (row.int(), row.text().unwrap_or_default());
        Ok(self.query(&Sql::new(select))?.into_iter().map(read).collect())
    }

    fn living_slots(&self) -> String {
        let (slots, workers) = (&self.tables().slots, &self.tables().workers);
        format!("FROM {slots} WHERE (SELECT 1 FROM {workers} WHERE name = worker) IS NOT NULL")
    }

    /// Adds to the starts of a bucket that count until a time.
    pub(in crate::store) fn count_starts(
        &mut self,
        changes: impl IntoIterator<Item = (i64, i64, i64)>,
    ) -> Result<()> {
        let mut totals = BTreeMap::<_, i64>::new();
        for (bucket, until_ms, jobs) in changes {
            *totals.entry((bucket, until_ms)).or_default() += jobs;
        }
        let starts = &self.tables().starts;
        let rows = totals
            .iter()
            .map(|((bucket, until), jobs)| Sql::new(format!("{bucket}, {until}, {jobs}")));
        let ending = self.dialect().or_add(starts, "bucket, until_ms", "jobs");
        self.insert_rows(&format!("{starts} (bucket, until_ms, jobs)"), rows, &ending)
    }

    pub(in crate::store) fn free_slots(&mut self, slots: &[i64]) -> Result<u64> {
        let delete = Sql::new(self.dialect().delete_from(&self.tables().slots));
        self.execute_for(&delete, slots, &Sql::new("1 = 1"))
    }

    /// For jobs that never started.
    pub(in crate::store) fn refund_slots(&mut self, slots: &[i64]) -> Result<()> {
        for part in slots.chunks(self.dialect().max_ids()) {
            let (table, among) = (&self.tables().slots, self.dialect().id_in(part));
            let select =
                Sql::new(format!("SELECT bucket, counted_until_ms FROM {table} WHERE {among}"));
            let refund = |mut row: Row| Some((row.int(), row.maybe_int()?, -1));
            let refunds: Vec<_> = self.query(&select)?.into_iter().filter_map(refund).collect();
            self.count_starts(refunds)?;
        }
        self.free_slots(slots).map(drop)
    }

    /// Forgets a page of what no longer counts, and says whether there may be more.
    pub(crate) fn prune_usage(&mut self) -> Result<bool> {
        let (slots, workers, starts) =
            (&self.tables().slots, &self.tables().workers, &self.tables().starts);
        let dead = format!(
            "SELECT id FROM {slots} WHERE NOT EXISTS (SELECT 1 FROM {workers} WHERE name = worker) LIMIT 900"
        );
        let dead = self.query_ids(&Sql::new(dead))?;
        let over = format!("until_ms < {}", self.clock()?.timestamp_millis());
        let buckets = self.query_ids(&Sql::new(format!(
            "SELECT DISTINCT bucket FROM {starts} WHERE {over} LIMIT 900"
        )))?;
        if dead.is_empty() && buckets.is_empty() {
            return Ok(false);
        }
        self.transaction(|session| {
            if !buckets.is_empty() {
                let (delete, among) = (
                    session.dialect().delete_from(starts),
                    session.dialect().among("bucket", &buckets),
                );
                session.execute(&Sql::new(format!("{delete} WHERE {among} AND {over}")))?;
            }
            session.free_slots(&dead).map(|_| dead.len().max(buckets.len()) == 900)
        })
    }
}
