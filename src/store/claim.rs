//! Locks the first rows of the lanes that have work.

use std::mem;
use std::num::NonZeroI64;
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::change::at_rest;
use super::landmark::Landmark;
use super::lane::{Key, Lane, Position};
use super::naming::{Handler, SMALL_HANDLER};
use super::row::{Row, as_priority};
use super::sql::Sql;
use super::{DEFAULT_QUEUE, Executor, Order, Outlook, PerExecutor, Scope, Session};
use crate::Result;

/// More can only come from plain SQL, and is passed over.
pub(crate) const MAX_METADATA_BYTES: usize = 4096;

pub(super) fn metadata_column() -> String {
    format!("CASE WHEN OCTET_LENGTH(metadata) <= {MAX_METADATA_BYTES} THEN metadata END")
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Request<'a> {
    pub worker: &'a str,
    pub scope: &'a Scope,
    /// How many jobs the worker has room for.
    pub room: PerExecutor<usize>,
    /// Whether to look from the front, rather than go on from the last claim.
    pub surveys: bool,
    /// Whether to lock nothing while there are rows without a name.
    pub names_first: bool,
    /// Whether to give way to other workers that are ahead of this one.
    pub minds_others: bool,
}

/// What is asked of the lanes of one executor.
#[derive(Debug, Clone, Copy)]
pub(super) struct Demand<'a> {
    pub worker: &'a str,
    pub scope: &'a Scope,
    pub limit: usize,
    pub surveys: bool,
    pub minds_others: bool,
}

#[derive(Debug)]
pub(crate) enum Claim {
    /// In order.
    Rows(Vec<Claimed>),
    /// Rows without a name may come first, so nothing was locked.
    NameFirst,
    /// The worker has no row: it was given up for dead.
    GivenUp,
}

#[derive(Debug, Default)]
pub(crate) struct Claimed {
    pub held: Held,
    pub priority: i32,
    pub run_at: DateTime<Utc>,
    pub queue: Option<Arc<str>>,
    pub name: Arc<str>,
    pub rescues: u32,
    pub metadata: Option<String>,
    pub unique_key: Option<String>,
    /// `None` for a large one, to be read with [`Session::handler`].
    pub handler: Option<Handler>,
}

/// A row as it was when it was locked.
#[derive(Debug, Clone, Copy, Default)]
pub struct Held {
    pub(crate) id: i64,
    pub(crate) attempts: u32,
    pub(crate) crashes: u32,
    pub(crate) batch: Option<NonZeroI64>,
    /// What it takes of a limit.
    pub(crate) slot: Option<NonZeroI64>,
    /// Where it is in the table, in a database that can use that. It moves when it is written.
    pub(super) address: Option<Address>,
}

pub(super) type Address = [u8; 6];

impl Session<'_> {
    /// Locks rows. A commit that fails may still have happened, so `before_commit` is told of
    /// them first.
    pub(crate) fn claim(
        &mut self,
        request: Request<'_>,
        outlook: &mut Outlook,
        before_commit: impl FnOnce(&[Claimed]),
    ) -> Result<Claim> {
        let landmark = outlook.landmark.take().filter(|_| request.minds_others);
        // Rows that stay held after a pause are not being claimed, and have to be passed.
        let minds_others = request.minds_others && !outlook.is_overtaken;
        outlook.begin_claim();
        // Where it can, a look that finds nothing stays out of the writers' way.
        let looks_first = !self.dialect().plans_by_transaction();
        if looks_first && let Some(nothing) = self.look(request, outlook, landmark.as_ref())? {
            return Ok(nothing);
        }
        self.transaction_for(request.room.total(), |session| {
            if !looks_first
                && let Some(nothing) = session.look(request, outlook, landmark.as_ref())?
            {
                return Ok(nothing);
            }
            let rows = match request.scope.only {
                Some(id) => session.lock_one(request.worker, id)?,
                None => session.lock_lanes(Request { minds_others, ..request }, outlook)?,
            };
            if request.minds_others && (outlook.is_full || outlook.is_contested) {
                outlook.landmark = session.landmark(request.scope, &outlook.lanes)?;
                if outlook.is_contested && outlook.landmark.is_some() {
                    session.give_way(request.scope, outlook)?;
                }
            }
            let rows = session.without_plugins_rows(request.worker, rows, outlook)?;
            before_commit(&rows);
            Ok(Claim::Rows(rows))
        })
    }

    /// The claim's result, if there is nothing to lock.
    fn look(
        &mut self,
        request: Request<'_>,
        outlook: &mut Outlook,
        landmark: Option<&Landmark>,
    ) -> Result<Option<Claim>> {
        let Request { worker, scope, surveys, .. } = request;
        Ok(if surveys && !self.survey(worker, scope, outlook)? {
            Some(Claim::GivenUp)
        } else if scope.only.is_some() {
            None
        } else if request.names_first && outlook.has_unnamed {
            Some(Claim::NameFirst)
        } else if let Some(landmark) = landmark
            && self.is_passed(landmark, scope, &outlook.lanes)?
        {
            outlook.landmark = self.landmark(scope, &outlook.lanes)?;
            self.give_way(scope, outlook)?;
            Some(Claim::Rows(Vec::new()))
        } else {
            let has_work = (outlook.lanes.iter()).any(|lane| {
                (lane.was_due || !surveys) && request.room[scope.runs_on(&lane.key.name)] > 0
            });
            (!has_work).then(|| Claim::Rows(Vec::new()))
        })
    }

    fn lock_lanes(&mut self, request: Request<'_>, outlook: &mut Outlook) -> Result<Vec<Claimed>> {
        let Request { worker, scope, surveys, minds_others, .. } = request;
        let (mut lanes, mut rows) = (mem::take(&mut outlook.lanes), Vec::new());
        let tasks = lanes.partition_point(|lane| scope.runs_on(&lane.key.name) < Executor::Tasks);
        for (executor, lanes) in
            Executor::ALL.into_iter().zip(<[_; 2]>::from(lanes.split_at_mut(tasks)))
        {
            let limit = request.room[executor];
            let demand = Demand { worker, scope, limit, surveys, minds_others };
            let mut locked = match &scope.order {
                Order::Weighted(weights) => self.lock_by_weight(demand, weights, lanes, outlook)?,
                Order::Priority | Order::Strict(_) => self.lock_in_order(demand, lanes, outlook)?,
            };
            outlook.is_full |= limit > 0 && locked.len() == limit;
            rows.append(&mut locked);
        }
        outlook.lanes = lanes;
        outlook.gates = self.hold_back_twins(&mut rows)?;
        Ok(rows)
    }

    pub(super) fn lock_in_order(
        &mut self,
        demand: Demand<'_>,
        lanes: &mut [Lane],
        outlook: &mut Outlook,
    ) -> Result<Vec<Claimed>> {
        let (mut rows, scope) = (Vec::new(), demand.scope);
        for equals in lanes.chunk_by_mut(|a, b| scope.are_level(&a.key, &b.key)) {
            if rows.len() == demand.limit || outlook.is_contested {
                break;
            }
            let equals = equals.iter_mut().filter(|lane| lane.was_due || !demand.surveys);
            let demand = Demand { limit: demand.limit - rows.len(), ..demand };
            rows.append(&mut self.lock_equals(demand, equals.collect(), outlook)?);
        }
        Ok(rows)
    }

    fn lock_equals(
        &mut self,
        demand: Demand<'_>,
        lanes: Vec<&mut Lane>,
        outlook: &mut Outlook,
    ) -> Result<Vec<Claimed>> {
        let (mut limited, mut others): (Vec<_>, Vec<_>) =
            lanes.into_iter().partition(|lane| lane.rule.is_some());
        let mut admitted = self.lock_limited(demand, &mut limited, &others, outlook)?;
        let demand = Demand { limit: demand.limit - admitted.len(), ..demand };
        let mut rows;
        (rows, outlook.is_contested) = match (&mut others[..], self.dialect().among_selected()) {
            _ if demand.limit == 0 => (Vec::new(), false),
            ([lane], Some(among)) => (self.lock_lane(demand, lane, among)?, false),
            _ => self.lock_merged(demand, others)?,
        };
        if !admitted.is_empty() {
            rows.append(&mut admitted);
            rows.sort_unstable_by_key(|row| (row.run_at, row.held.id));
        }
        Ok(rows)
    }

    /// Finds and locks in one statement.
    fn lock_lane(
        &mut self,
        demand: Demand<'_>,
        lane: &mut Lane,
        [before, after]: [&str; 2],
    ) -> Result<Vec<Claimed>> {
        let (jobs, free) = (self.jobs_by("lanes"), self.free(demand.scope));
        let (limit, lock) = (demand.limit, self.dialect().for_update(true));
        let update = (self.locking(demand.worker))
            .push(format!(" WHERE {before} FROM {jobs} WHERE {free} AND "))
            .append(&self.due_in_lane(lane))
            .push(format!(
                " ORDER BY run_at, id LIMIT (SELECT ?){lock}{after} RETURNING {}",
                self.claimed_columns()
            ));
        // A limit that the planner cannot see lets it keep one plan.
        let update = update.bind(limit as i64);
        let Key { name, queue, priority } = &lane.key;
        let text = |bytes: &[u8]| Arc::from(String::from_utf8_lossy(bytes));
        let place = Place {
            name: text(name),
            queue: queue.as_deref().filter(|queue| *queue != DEFAULT_QUEUE.as_bytes()).map(text),
            priority: as_priority(*priority),
        };
        let rows = in_order(self.query_often(update)?, |_| place.clone());
        if let Some(last) = rows.last() {
            lane.from = Some(Position { run_at: last.run_at, id: last.held.id }.next());
            lane.has_yielded = true;
        }
        Ok(rows)
    }

    fn lock_one(&mut self, worker: &str, id: i64) -> Result<Vec<Claimed>> {
        let key = self.read_by_id("unique_key", &[id])?.pop().and_then(|mut row| row.text());
        if !key.map_or(Ok(true), |digest| self.take_turn(&digest, id))? {
            return Ok(Vec::new());
        }
        let update = self.locking(worker).push(", failed_at = NULL");
        self.lock_ids(&update, &[id], &Sql::new(at_rest()))
    }

    /// Runs `update` on those of `ids` that meet `condition` and that nobody else is claiming.
    pub(super) fn lock_ids(
        &mut self,
        update: &Sql<'_>,
        ids: &[i64],
        condition: &Sql<'_>,
    ) -> Result<Vec<Claimed>> {
        let columns = format!("name, queue, priority, {}", self.claimed_columns());
        let mut rows = in_order(self.hold(&columns, ids, condition, true)?, |row| Place {
            name: row.text().unwrap_or_default().into(),
            queue: row.text().map(Arc::from),
            priority: row.priority(),
        });
        let won: Vec<i64> = rows.iter().map(|row| row.held.id).collect();
        rows.iter_mut().for_each(|row| row.held.address = None);
        self.execute_for(update, &won, &Sql::new("1 = 1"))?;
        Ok(rows)
    }

    pub(super) fn locking<'w>(&self, worker: &'w str) -> Sql<'w> {
        let (jobs, now) = (self.jobs_by_id(), self.now());
        Sql::new(format!("UPDATE {jobs} SET locked_at = {now}, locked_by = ?")).bind(worker)
    }

    fn claimed_columns(&self) -> String {
        let address = self.dialect().address().unwrap_or("NULL");
        format!(
            "id, attempts, crashes, batch_id, {address}, run_at, rescues, {}, unique_key, {SMALL_HANDLER}",
            metadata_column()
        )
    }
}

/// What the rows of a lane share.
#[derive(Clone)]
struct Place {
    name: Arc<str>,
    queue: Option<Arc<str>>,
    priority: i32,
}

fn in_order(rows: Vec<Row>, place: impl Fn(&mut Row) -> Place) -> Vec<Claimed> {
    let claimed = |mut row: Row| {
        let Place { name, queue, priority } = place(&mut row);
        let held = Held {
            id: row.int(),
            attempts: row.count(),
            crashes: row.count(),
            batch: NonZeroI64::new(row.int()),
            slot: None,
            address: row.bytes().and_then(|bytes| bytes.try_into().ok()),
        };
        let (run_at, rescues, metadata) = (row.time().unwrap_or_default(), row.count(), row.text());
        Claimed {
            held,
            priority,
            run_at,
            queue,
            name,
            rescues,
            metadata,
            unique_key: row.text(),
            handler: Handler::read(&mut row),
        }
    };
    let mut rows: Vec<_> = rows.into_iter().map(claimed).collect();
    rows.sort_unstable_by_key(|row| (row.run_at, row.held.id));
    rows
}
