//! Finds the lanes that have work, by reading the first free row of each.

use std::collections::HashMap;
use std::mem;
use std::sync::Arc;
use std::time::Instant;

use chrono::{DateTime, Utc};

use super::lane::{Key, Lane, Position};
use super::row::{Cell, Row, lossy};
use super::scope::in_queues;
use super::sql::Sql;
use super::tables::Tables;
use super::{Executor, Outlook, Scope, Session};
use crate::{Result, pattern, time};

/// How many priorities with work a survey follows in one queue of one name.
pub(super) const MAX_PRIORITIES: usize = 32;

/// What a dialect needs to go from lane to lane.
#[derive(Debug)]
pub struct Walk<'a> {
    pub(super) scope: &'a Scope,
    /// A `SELECT` of one row, whose first column is the database's time.
    pub(super) preamble: Sql<'a>,
    /// What to read of the first row of a lane: [`Head`]'s columns.
    pub(super) columns: Sql<'a>,
    /// Which rows count.
    pub(super) condition: String,
}

impl Walk<'_> {
    #[cfg(feature = "postgres")]
    pub(super) const PREAMBLE_COLUMNS: usize = 4;
}

/// The first free row of a lane.
#[derive(Debug)]
pub struct Head {
    key: Key,
    run_at: Option<DateTime<Utc>>,
    /// `None` when the database would not find the row again by it.
    position: Option<Position>,
    is_in_queues: bool,
}

impl Head {
    pub(super) fn read(mut row: Row) -> Option<Self> {
        let (key, run_at, id) = (Key::read(&mut row)?, row.cell(), row.int());
        let position = run_at.exact_time().map(|run_at| Position { run_at, id });
        // To SQLite a number is before every time, and so must not hide the rows behind it.
        let run_at = run_at.time().filter(|_| !matches!(run_at, Cell::Int(_)));
        Some(Self { key, run_at, position, is_in_queues: row.int() == 1 })
    }

    fn is_due(&self, now: DateTime<Utc>) -> bool {
        self.run_at.is_none_or(|run_at| run_at <= now)
    }
}

impl Scope {
    fn knows(&self, key: &Key) -> bool {
        self.names.binary_search_by(|name| name.as_bytes().cmp(&key.name)).is_ok()
    }

    fn takes(&self, head: &Head) -> bool {
        head.is_in_queues
            && !pattern::any_matches(&self.except_queues, head.key.queue_name())
            && self.knows(&head.key)
            && self.priorities().contains(&head.key.priority)
    }
}

/// The lanes of `due`, and those in use, which are likely to have more before the next survey.
fn renewed(due: Vec<Head>, old: Vec<Lane>) -> Vec<Lane> {
    let lane = |head: Head| {
        let (has_yielded, rule, backlog) = Default::default();
        Lane { key: head.key, from: head.position, was_due: true, has_yielded, rule, backlog }
    };
    let mut lanes: Vec<Lane> = due.into_iter().map(lane).collect();
    for old in old.into_iter().filter(|old| old.has_yielded || old.rule.is_some()) {
        match lanes.iter_mut().find(|new| new.key == old.key) {
            Some(new) => new.backlog = old.backlog,
            None if old.has_yielded => {
                lanes.push(Lane { was_due: false, has_yielded: false, rule: None, ..old })
            }
            None => {}
        }
    }
    lanes
}

/// Where the walk stopped short in a queue, drops the lanes that would go before what it missed.
/// A limited lane may have nothing to give, and so holds up no other.
fn cut_short(scope: &Scope, lanes: &mut Vec<Lane>) -> bool {
    let (mut lasts, mut is_partial) = (HashMap::new(), false);
    for queue in lanes.chunk_by(|a, b| a.key.shares_queue_with(&b.key)) {
        let Some(last) = queue.get(MAX_PRIORITIES - 1).filter(|last| last.was_due) else {
            continue;
        };
        is_partial = true;
        if last.rule.is_none() {
            let (rank, queue) = scope.turn(&last.key);
            let least = lasts.entry((rank, queue.to_vec())).or_insert(i64::MAX);
            *least = last.key.priority.min(*least);
        }
    }
    lanes.retain(|lane| {
        let (rank, queue) = scope.turn(&lane.key);
        lasts.iter().all(|((cut_rank, cut_queue), last)| {
            cut_queue != queue || (rank, lane.key.priority) <= (*cut_rank, *last)
        })
    });
    is_partial
}

impl Session<'_> {
    /// Renews `outlook`. False when the worker has no row: it was given up for dead.
    pub(super) fn survey(
        &mut self,
        worker: &str,
        scope: &Scope,
        outlook: &mut Outlook,
    ) -> Result<bool> {
        let asked = Instant::now();
        let walk = self.walk_for(worker, scope);
        let (mut preamble, heads) = self.dialect().walk(self, &walk)?;
        let (Some(now), Some(_)) = (preamble.time(), preamble.maybe_int()) else {
            return Ok(false);
        };

        let (has_unnamed, has_rules) =
            (preamble.maybe_int().is_some(), preamble.maybe_int().is_some());

        let unknown = heads.iter().filter(|head| !scope.knows(&head.key));
        let mut unknown_names: Vec<_> = unknown.map(|head| lossy(head.key.name.clone())).collect();
        unknown_names.dedup();
        let (due, later): (Vec<_>, Vec<_>) =
            heads.into_iter().filter(|head| scope.takes(head)).partition(|head| head.is_due(now));
        let mut lanes = renewed(due, mem::take(&mut outlook.lanes));
        if has_rules && !lanes.is_empty() {
            self.apply_rules(&mut lanes)?;
        }
        let (mut lanes, mut of_tasks): (Vec<_>, Vec<_>) =
            lanes.into_iter().partition(|lane| scope.runs_on(&lane.key.name) == Executor::Threads);
        let mut is_partial = false;
        for lanes in [&mut lanes, &mut of_tasks] {
            is_partial |= cut_short(scope, lanes);
            lanes.sort_by(|a, b| {
                (scope.turn(&a.key), a.key.priority).cmp(&(scope.turn(&b.key), b.key.priority))
            });
        }
        lanes.append(&mut of_tasks);

        let wait = later.iter().filter_map(|head| (head.run_at? - now).to_std().ok()).min();
        *outlook = Outlook {
            lanes,
            shares: mem::take(&mut outlook.shares),
            met_held_row: outlook.met_held_row,
            clock: Some((now, asked)),
            next_due: wait.map(time::deadline),
            is_partial,
            has_unnamed,
            unknown_names,
            took: asked.elapsed(),
            ..Outlook::default()
        };
        Ok(true)
    }

    fn apply_rules(&mut self, lanes: &mut Vec<Lane>) -> Result<()> {
        let (paused, limits) = (self.paused_queues()?, self.limits()?);
        lanes.retain(|lane| pattern::closest(&paused, lane.key.queue_name()).is_none());
        for lane in lanes {
            lane.rule =
                limits.get(&*String::from_utf8_lossy(&lane.key.name)).cloned().map(Arc::new);
        }
        Ok(())
    }

    fn walk_for<'s>(&self, worker: &'s str, scope: &'s Scope) -> Walk<'s> {
        let (now, Tables { workers, limits, pauses, .. }) = (self.now(), self.tables());
        let preamble = Sql::new(format!(
            "SELECT {now}, (SELECT 1 FROM {workers} WHERE name = ?), ({}), \
             COALESCE((SELECT 1 FROM {limits} LIMIT 1), (SELECT 1 FROM {pauses} LIMIT 1))",
            self.select_unnamed("1", 1)
        ));
        let lane = self.dialect().lane_columns();
        let columns = Sql::new(format!("{}, run_at, id, ", lane.list()));
        let columns = match &scope.queues[..] {
            [] => columns.push("1"),
            queues => columns
                .push("CASE WHEN ")
                .append(&in_queues(lane.queue, queues, str::to_owned))
                .push(" THEN 1 ELSE 0 END"),
        };
        let condition =
            format!("{} AND run_at IS NOT NULL AND priority IS NOT NULL", self.free(scope));
        Walk { scope, preamble: preamble.bind(worker), columns, condition }
    }

    /// A walk with a query for each lane. `joins_ranges` where the planner can take several at once.
    #[cfg(any(feature = "sqlite", feature = "mysql"))]
    pub(super) fn walk_by_steps(
        &mut self,
        walk: &Walk<'_>,
        joins_ranges: bool,
    ) -> Result<(Row, Vec<Head>)> {
        let preamble = self.query_one(&walk.preamble)?;
        let now = preamble.clone().time().unwrap_or_default();
        let (lane, scope) = (self.dialect().lane_columns(), walk.scope);
        let (mut heads, mut with_work) = (Vec::<Head>::new(), 0);
        let mut next =
            self.first_among(walk, vec![(0, Sql::new(format!("{} >= ''", lane.name)))])?;
        while let Some(head) = next {
            if !heads.last().is_some_and(|last| last.key.shares_queue_with(&head.key)) {
                with_work = 0;
            }
            with_work += usize::from(scope.takes(&head) && head.is_due(now));
            let (key, is_known) = (&head.key, scope.knows(&head.key));
            let wants_more = with_work < MAX_PRIORITIES && key.priority < *scope.priorities().end();
            let ranges = [
                (is_known && head.is_in_queues && wants_more)
                    .then(|| (2, lane.priority_is(">", key))),
                is_known.then(|| (1, lane.queue_is(true, key))),
                Some((0, lane.name_is(">", key))),
            ];
            let ranges = ranges.into_iter().flatten();
            let ranges = match joins_ranges {
                true => Vec::from_iter(
                    ranges.reduce(|(_, all), (_, one)| (0, all.push(" OR ").append(&one))),
                ),
                false => ranges.collect(),
            };
            next = self.first_among(walk, ranges)?;
            heads.push(head);
        }
        Ok((preamble, heads))
    }

    /// The first row of the first of `ranges` that has any. Each comes with the number of the
    /// lane's columns that it fixes.
    #[cfg(any(feature = "sqlite", feature = "mysql"))]
    fn first_among(
        &mut self,
        walk: &Walk<'_>,
        ranges: Vec<(usize, Sql<'_>)>,
    ) -> Result<Option<Head>> {
        for (fixed, range) in ranges {
            let select = Sql::new("SELECT ")
                .append(&walk.columns)
                .push(format!(" FROM {} WHERE {} AND (", self.jobs_by("lanes"), walk.condition))
                .append(&range)
                .push(format!(") ORDER BY {} LIMIT 1", self.dialect().lane_columns().order(fixed)));
            if let Some(mut head) = Head::read(self.query_one(&select)?) {
                while self.dialect().lane_columns().pads && head.key.name.ends_with(b" ") {
                    head.key.name.pop();
                }
                return Ok(Some(head));
            }
        }
        Ok(None)
    }
}
