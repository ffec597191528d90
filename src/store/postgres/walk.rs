//! Goes from lane to lane in one statement.

use super::NOW;
use crate::Result;
use crate::store::row::Row;
use crate::store::survey::{Head, MAX_PRIORITIES, Walk};
use crate::store::{Session, sql::Sql};

pub(super) fn walk(session: &mut Session<'_>, walk: &Walk<'_>) -> Result<(Row, Vec<Head>)> {
    let (jobs, dialect) = (&session.tables().jobs, session.dialect());
    let (lane, order) = (dialect.lane_columns().list(), dialect.lane_columns().order(0));
    let (condition, lowest) = (&walk.condition, walk.scope.min_priority.unwrap_or(i32::MIN));
    // `with_work` counts the lanes so far that have work, in this queue of this name.
    let sql = Sql::new(format!(
        "WITH RECURSIVE walk (name, queue, priority, run_at, id, is_in_queues, with_work) AS (\
           SELECT ''::varchar, ''::varchar, 0, NULL::timestamp, NULL::bigint, 0, 0 \
           UNION ALL \
           SELECT name, queue, priority, run_at::timestamp, id::bigint, is_in_queues, \
             (run_at <= {NOW} AND priority >= {lowest})::int \
             + CASE WHEN (name, queue) = (last_name, last_queue) THEN with_work ELSE 0 END \
           FROM walk AS last (last_name, last_queue, last_priority, last_run_at, last_id, _), \
           LATERAL (SELECT "
    ))
    .append(&walk.columns)
    .push(format!(
        " FROM {jobs} WHERE {condition} AND ({lane}) > (last_name, last_queue, \
           CASE WHEN with_work < {MAX_PRIORITIES} THEN last_priority ELSE {} END) \
           ORDER BY {order} LIMIT 1) AS next (name, queue, priority, run_at, id, is_in_queues)) ",
        i32::MAX
    ))
    .append(&walk.preamble)
    .push(", * FROM walk");
    let mut rows = session.query_often(sql)?.into_iter();
    let preamble = rows.next().unwrap_or_else(|| Row::new(Vec::new()));
    Ok((preamble, rows.filter_map(|row| Head::read(row.skip(Walk::PREAMBLE_COLUMNS))).collect()))
}
