//! Finds the lanes, by reading the first free row of each.

use std::iter;

use chrono::{DateTime, Utc};

use super::conditions::{any_side_line, free_for, unnamed_rows};
use super::lanes::candidate;
use crate::db::Session;
use crate::model::{
    Candidate, LaneHead, LaneId, LaneKey, MAIN_LINE, MAX_PRIORITIES, MAX_SIDE_LANES, Scope, Walk,
};
use crate::sql::{
    Columns, IntoColumns, LaneScan, Sql, Tables, Usage, columns, mapped, select, sql,
};
use crate::{Error, Result};

/// What holds for a claim, whatever the lanes are.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Status {
    /// The database's time.
    pub now: DateTime<Utc>,
    /// False when the worker has no row: it was given up for dead.
    pub is_registered: bool,
    pub has_limits: bool,
    pub has_pauses: bool,
}

/// What a scan has found.
#[derive(Debug)]
pub(crate) struct Scan {
    pub status: Status,
    /// Whether there are rows without a name, and rows in side lines. Only a scan of the main line asks.
    pub has_unnamed: bool,
    pub has_side_lines: bool,
    /// It may leave out what the scope does not take.
    pub heads: Vec<LaneHead>,
}

impl Scan {
    pub(crate) fn without_heads(&self) -> Self {
        Self { heads: Vec::new(), ..*self }
    }
}

fn exists(rows: Sql<'_>) -> Sql<'_> {
    Sql::new("COALESCE((SELECT 1 ").append(&rows).push("), 0)")
}

fn status<'w>(tables: &Tables, worker: &'w str) -> Columns<'w, Status> {
    let Tables { workers, limits, overrides, pauses, .. } = tables;
    columns!(Status {
        now: tables.now(),
        is_registered: exists(sql!("FROM {workers} WHERE name = ?").bind(worker)),
        has_limits: format!(
            "COALESCE((SELECT 1 FROM {limits} LIMIT 1), (SELECT 1 FROM {overrides} LIMIT 1), 0)"
        ),
        has_pauses: exists(sql!("FROM {pauses} LIMIT 1")),
    })
}

pub(crate) fn read_status(db: &mut Session, worker: &str) -> Result<Status> {
    db.one(select(status(db.tables, worker), "").used(Usage::Often))
}

pub(crate) fn scan_lanes(
    db: &mut Session,
    worker: &str,
    scope: &Scope,
    walk: &Walk,
) -> Result<Scan> {
    let tables = db.tables;
    let probe =
        |rows: String| if *walk == Walk::MainLine { exists(rows.into()) } else { "0".into() };
    let facts = mapped(
        (status(tables, worker), probe(unnamed_rows(tables, 1)), probe(any_side_line(tables))),
        |(status, has_unnamed, has_side_lines)| Scan {
            status,
            has_unnamed,
            has_side_lines,
            heads: Vec::new(),
        },
    );
    let condition =
        &format!("{} AND run_at IS NOT NULL AND priority IS NOT NULL", free_for(tables, scope));
    let lanes = LaneScan { walk, condition, min_priority: scope.min_priority.unwrap_or(i32::MIN) };
    let Some(heads) = db.dialect.scan_lanes(&tables.jobs, &lanes) else {
        let scan: Scan = db.one(select(facts, "").used(Usage::Often))?;
        return Ok(Scan { heads: by_pages(db, scope, &lanes, scan.status.now)?, ..scan });
    };
    let query =
        (facts, candidate(tables), "is_alone", "is_last_seen").into_columns().query(|list| {
            heads
                .push("SELECT ")
                .append(list)
                .push(" FROM (SELECT 1) AS one LEFT JOIN heads ON true")
        });
    let (mut scan, mut heads) = (None, Vec::new());
    for (facts, row, is_alone, is_last_seen) in db.query(query.used(Usage::Often))? {
        let now = scan.get_or_insert(facts).status.now;
        if let (Some(row), Some(is_alone), Some(is_last_seen)) = (row, is_alone, is_last_seen) {
            let rest = bool::then(is_alone, Vec::new);
            heads.push(LaneHead { rest, is_last_seen, ..head(db, walk, row, now) });
        }
    }
    scan.map(|scan| Scan { heads, ..scan }).ok_or_else(|| Error::unreadable("it has no row".into()))
}

fn head(db: &Session, walk: &Walk, row: Candidate, now: DateTime<Utc>) -> LaneHead {
    let Candidate { line, priority, ref class, .. } = row;
    let lane = match walk {
        Walk::MainLine | Walk::SideLines(_) => LaneId::Line { line, priority },
        Walk::Names(_) => {
            let (name, queue) = (class.name.clone(), class.queue.clone());
            LaneId::Named(db.dialect.facts().lane_columns.as_indexed(LaneKey {
                name,
                queue,
                priority,
            }))
        }
    };
    // To SQLite a number is before every time, and so must not hide the rows behind it.
    let is_due = row.position.run_at <= now || !row.is_exact;
    LaneHead { lane, row, is_due, rest: None, is_last_seen: false }
}

/// Reads a page of the index, and then skips the rest of its last lane. Pages grow while lanes are
/// short, and so it takes few statements whether there are many lanes or many rows.
fn by_pages(
    db: &mut Session,
    scope: &Scope,
    scan: &LaneScan,
    now: DateTime<Utc>,
) -> Result<Vec<LaneHead>> {
    const SMALLEST_PAGE: usize = 4;
    /// A worker keeps these of every lane in memory.
    const LONGEST_KEPT: usize = 16;
    let rows_worth_a_statement = if db.database.is_remote() { 128 } else { 16 };
    let (mut heads, mut with_work, mut size) = (Vec::<LaneHead>::new(), 0, SMALLEST_PAGE);
    loop {
        let (page, is_last) = next_page(db, scan, heads.last(), size)?;
        let (rows, before) = (page.len(), heads.len());
        let mut page = page.into_iter().map(|row| head(db, scan.walk, row, now)).peekable();
        while let Some(mut head) = page.next() {
            match heads.last() {
                Some(last) if !last.lane.is_beside(&head.lane) => with_work = 0,
                Some(last) if last.lane == head.lane || last.is_last_seen => continue,
                _ => {}
            }
            with_work +=
                usize::from(head.is_due && head.row.priority >= *scope.priorities().start());
            head.is_last_seen = with_work == MAX_PRIORITIES;
            let is_its = |next: &LaneHead| next.lane == head.lane && next.is_due;
            let rest = Vec::from_iter(iter::from_fn(|| page.next_if(is_its)).map(|next| next.row));
            let is_alike = |row: &Candidate| {
                matches!(scan.walk, Walk::SideLines(_))
                    && (row.is_exact && head.row.is_exact && row.class == head.row.class)
            };
            let is_whole = page.peek().is_some() || rows < size;
            head.rest = (is_whole && rest.len() <= LONGEST_KEPT && rest.iter().all(is_alike))
                .then(|| rest.iter().map(|row| row.position).collect());
            heads.push(head);
        }
        let is_enough = matches!(scan.walk, Walk::SideLines(_)) && heads.len() >= MAX_SIDE_LANES;
        if is_last || is_enough || heads.len() == before {
            return Ok(heads);
        }
        let are_short = heads.len() - before > size / rows_worth_a_statement;
        size = if are_short { (size * 4).min(1_024) } else { SMALLEST_PAGE };
    }
}

/// The first rows after the lane `last`, and whether no more follow.
fn next_page<'a>(
    db: &mut Session,
    scan: &LaneScan<'a>,
    last: Option<&'a LaneHead>,
    size: usize,
) -> Result<(Vec<Candidate>, bool)> {
    let facts = db.dialect.facts();
    let (index, key, mut ranges) = ranges_after(db.tables, scan, last);
    if facts.joins_ranges {
        let join = |(fixed, all): (usize, Sql<'a>), (least, one): (usize, Sql<'a>)| {
            (fixed.min(least), all.push(" OR ").append(&one))
        };
        ranges = Vec::from_iter(ranges.into_iter().reduce(join));
    }
    for (fixed, range) in ranges {
        // With a column in it that the range fixes, SQLite and MariaDB would sort the whole range.
        let order = key[fixed..].join(", ");
        let page = sql!("FROM {} WHERE {} AND (", db.tables.jobs_by(index), scan.condition)
            .append(&range)
            .push(format!(") ORDER BY {order}, run_at, id LIMIT ?"))
            .bind(size as i64);
        let page = db.query(select(candidate(db.tables), page).used(Usage::Often))?;
        if !page.is_empty() {
            let is_last = facts.joins_ranges && page.len() < size;
            return Ok((page.into_iter().flatten().collect(), is_last));
        }
    }
    Ok((Vec::new(), true))
}

/// The walk's index, the columns that it begins with, and its ranges that follow the lane `last`.
/// Each range comes with the number of those columns that it fixes.
fn ranges_after<'a>(
    tables: &Tables,
    scan: &LaneScan<'a>,
    last: Option<&'a LaneHead>,
) -> (&'static str, Vec<&'static str>, Vec<(usize, Sql<'a>)>) {
    let columns = tables.dialect.facts().lane_columns;
    let goes_on = last.is_none_or(|last| !last.is_last_seen);
    let in_line = |line: i64, after: i64| {
        let range = sql!("waits_in = ? AND {} > ?", columns.priority).bind(line).bind(after);
        goes_on.then_some((1, range))
    };
    let later_lines = |after: i64| Some((0, Sql::new("waits_in > ?").bind(after)));
    let ranges = match (scan.walk, last.map(|last| &last.lane)) {
        (Walk::MainLine, last) => {
            let least = if scan.min_priority == i32::MIN {
                i64::MIN
            } else {
                i64::from(scan.min_priority) - 1
            };
            vec![in_line(MAIN_LINE, last.map_or(least, LaneId::priority))]
        }
        (Walk::SideLines(_), Some(&LaneId::Line { line, priority })) => {
            vec![in_line(line, priority), later_lines(line)]
        }
        (Walk::SideLines(after), _) => vec![later_lines(*after)],
        (Walk::Names(names), last) => {
            let key = if let Some(LaneId::Named(key)) = last { Some(key) } else { None };
            let done = names
                .partition_point(|name| key.is_some_and(|key| name.as_bytes() <= &key.name[..]));
            let of_key = key.into_iter().flat_map(|key| {
                [
                    goes_on.then(|| (2, columns.priority_is(">", key))),
                    Some((1, columns.queue_is(true, key))),
                ]
            });
            let later = &names[done..];
            // A list of one name fixes that column, unless it is joined to the last name's ranges.
            let is_joined = key.is_some() && tables.dialect.facts().joins_ranges;
            let fixed = usize::from(later.len() == 1 && !is_joined);
            let later =
                (!later.is_empty()).then(|| (fixed, sql!("{} IN ", columns.name).list(later)));
            let in_main_line =
                |(fixed, range): (usize, Sql<'a>)| (fixed, range.push(" AND waits_in + 0 = 0"));
            let ranges = of_key.chain([later]).flatten().map(in_main_line).collect();
            return ("lanes", vec![columns.name, columns.queue, columns.priority], ranges);
        }
    };
    ("lines", vec!["waits_in", columns.priority], ranges.into_iter().flatten().collect())
}
