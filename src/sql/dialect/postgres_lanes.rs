//! PostgreSQL's statements over many lanes. Their texts do not depend on the lanes, and their
//! values are in subqueries, which the planner cannot see. So each is planned only once.

use super::values::{LANE_ROW, LaneScan};
use crate::model::{LaneId, LaneKey, LanePage, MAX_PRIORITIES, MAX_SIDE_LANES, Walk};
use crate::sql::statement::{Array, Sql, sql};

const QUEUE: &str = "COALESCE(queue, 'default')";

/// The sum keeps the planner from the index by line.
const IN_MAIN_LINE: &str = "waits_in + 0 = 0";

/// Each step finds the first row after the lane of the step before. `with_work` counts the lanes so
/// far that have work, in this line or in this queue of this name.
pub(super) fn scan<'a>(jobs: &str, now: &str, scan: &LaneScan<'a>) -> Sql<'a> {
    let LaneScan { walk, condition, min_priority } = scan;
    let (least, most) = (i64::from(*min_priority) - 1, i32::MAX);
    let last_priority =
        format!("CASE WHEN last_work < {MAX_PRIORITIES} THEN last_priority ELSE {most} END");
    let (start, further, order, is_same) = match walk {
        Walk::MainLine => (
            sql!("0::bigint, {least}::bigint, ''::text"),
            format!("waits_in = 0 AND priority > {last_priority}"),
            "priority".to_owned(),
            "true",
        ),
        Walk::SideLines(after) => (
            sql!("(SELECT ?), {most}::bigint, ''::text").bind(*after),
            format!(
                "(waits_in, priority) > (last_line, {last_priority}) AND last_step < {MAX_SIDE_LANES}"
            ),
            "waits_in, priority".to_owned(),
            "waits_in = last_line",
        ),
        Walk::Names(names) => (
            sql!("0::bigint, {least}::bigint, unnest((SELECT ?))")
                .bind(Array::Texts(names.iter().map(|name| Some(name.as_str())).collect())),
            format!(
                "name = last_name AND ({QUEUE}, priority) > (last_queue, {last_priority}) \
                 AND {IN_MAIN_LINE}"
            ),
            format!("{QUEUE}, priority"),
            "COALESCE(queue, 'default') = last_queue",
        ),
    };
    let is_alone = match walk {
        Walk::Names(_) => "0".to_owned(),
        _ => format!(
            "CASE WHEN run_at <= {now} AND (SELECT id FROM {jobs} WHERE {condition} \
             AND waits_in = head.waits_in AND priority = head.priority AND run_at <= {now} \
             AND (run_at, id) > (head.run_at, head.id) ORDER BY run_at, id LIMIT 1) IS NULL \
             THEN 1 ELSE 0 END"
        ),
    };
    sql!(
        "WITH RECURSIVE steps (waits_in, priority, name, queue, run_at, id, limit_key, fairness_key, \
         unique_key, step, with_work) AS (SELECT "
    )
    .append(&start)
    .push(format!(
        ", ''::text, NULL::timestamp, 0::bigint, ''::text, ''::text, ''::text, 0, 0 \
         UNION ALL \
         SELECT waits_in, priority::bigint, name::text COLLATE \"default\", \
         {QUEUE}::text COLLATE \"default\", run_at::timestamp, id::bigint, limit_key::text, \
         fairness_key::text, unique_key::text COLLATE \"default\", last_step + 1, (run_at <= {now} AND priority > {least})::int \
         + CASE WHEN {is_same} THEN last_work ELSE 0 END \
         FROM steps AS last (last_line, last_priority, last_name, last_queue, a, b, c, d, e, last_step, last_work), \
         LATERAL (SELECT {LANE_ROW} FROM {jobs} WHERE {condition} AND {further} \
         ORDER BY {order}, run_at, id LIMIT 1) AS next), \
         heads AS (SELECT *, {is_alone} AS is_alone, (with_work = {MAX_PRIORITIES})::int AS is_last_seen \
         FROM steps AS head WHERE step > 0) "
    ))
}

pub(super) fn read<'a>(jobs: &str, now: &str, condition: &str, pages: &[LanePage<'a>]) -> Sql<'a> {
    let ints = |of: fn(&LanePage) -> i64| Array::Ints(pages.iter().map(of).collect());
    let texts = |of: fn(&'a LaneKey) -> &'a [u8]| {
        let text = |page: &LanePage<'a>| match page.lane {
            LaneId::Named(key) => str::from_utf8(of(key)).ok(),
            LaneId::Line { .. } => None,
        };
        Array::Texts(pages.iter().map(text).collect())
    };
    let in_lane = match pages.first().map(|page| page.lane) {
        Some(LaneId::Named(_)) => {
            format!("name = its_name AND {QUEUE} = its_queue AND {IN_MAIN_LINE}")
        }
        _ => "waits_in = its_line".to_owned(),
    };
    sql!(
        "FROM (SELECT *, place - 1 AS page FROM unnest({}) WITH ORDINALITY \
         AS pages (its_line, its_name, its_queue, its_priority, from_time, from_id, size, place)) AS pages, \
         LATERAL (SELECT {LANE_ROW} FROM {jobs} WHERE {condition} AND {in_lane} AND priority = its_priority \
         AND (run_at, id) >= (COALESCE(from_time, '-infinity'), from_id) AND run_at <= {now} \
         ORDER BY run_at, id LIMIT size) AS found",
        ["(SELECT ?)"; 7].join(", ")
    )
    .bind(ints(|page| if let LaneId::Line { line, .. } = page.lane { *line } else { 0 }))
    .bind(texts(|key| &key.name))
    .bind(texts(LaneKey::queue_name))
    .bind(ints(|page| page.lane.priority()))
    .bind(Array::Times(pages.iter().map(|page| Some(page.from?.run_at.naive_utc())).collect()))
    .bind(ints(|page| page.from.map_or(i64::MIN, |from| from.id)))
    .bind(ints(|page| page.size as i64))
}
