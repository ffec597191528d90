//! Rows that a Delayed::Job plugin gives a meaning of its own: they repeat, wait, or are done.
//!
//! Such a row gets a name that no job can have. So no worker of ours, of any version, takes it, and
//! Ruby does, even if its class has moved.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;

use super::catalog::{TableColumns, columns_of};
use crate::Result;
use crate::db::Session;
use crate::sql::{ANY_ROW, Cell, Locking, Sql, mapped, sql};

/// The columns whose value marks a row, and whose they are.
const MARKS: [(&str, &str); 11] = [
    ("cron", "delayed_cron_job"),
    ("job_group_id", "delayed_job_groups_plugin"),
    ("blocked", "delayed_job_groups_plugin"),
    ("completed_at", "delayed_job_progress"),
    ("finished_at", "kept when done"),
    ("deleted_at", "soft deletion"),
    ("discarded_at", "soft deletion"),
    ("period", "repeated jobs"),
    ("recur", "repeated jobs"),
    ("strand", "inst-jobs"),
    ("singleton", "inst-jobs"),
];

/// This plugin has no column. Its job enqueues its own next run, from a hook.
const RECURRING: (&str, &str) = ("--- !ruby/object:%\nschedule_options:%", "delayed_job_recurring");

pub(super) fn plugin_of_column(name: &str) -> Option<&'static str> {
    MARKS.iter().find(|(column, _)| *column == name).map(|(_, plugin)| *plugin)
}

const LEFT_TO_RUBY: &str = " (left to Ruby: ";

pub(crate) fn is_left_to_ruby(name: &str) -> bool {
    name.contains(LEFT_TO_RUBY)
}

/// The name of a job's row that is `plugin`'s.
pub(crate) fn plugin_row_name(job: &str, plugin: &str) -> String {
    format!("{}{LEFT_TO_RUBY}{plugin})", &job[..job.floor_char_boundary(200)])
}

fn is_set(cell: &Cell) -> bool {
    match cell {
        Cell::Null | Cell::Int(0) => false,
        // PostgreSQL's `false` is a zero byte, and in SQLite Rails used to write `f`.
        Cell::Text(text) => !matches!(text.trim_ascii(), b"" | b"\0" | b"f"),
        _ => true,
    }
}

/// The marks that a table with these `columns` can have.
pub(super) fn note_marks(
    db: &Session,
    columns: &TableColumns,
) -> Vec<(&'static str, &'static str)> {
    let marks = Vec::from_iter(MARKS.into_iter().filter(|(name, _)| columns.has(name)));
    db.database.findings.has_plugin_columns.store(!marks.is_empty(), Relaxed);
    marks
}

/// The plugin of each of `ids` that has one. It asks for the columns each time, since a deploy
/// may add one at any moment.
pub(crate) fn plugins_of(db: &mut Session, ids: &[i64]) -> Result<HashMap<i64, &'static str>> {
    let columns = columns_of(db, &db.tables.jobs)?;
    let recurs = Sql::new("CASE WHEN OCTET_LENGTH(handler) < 65536 AND handler LIKE ? THEN 1 END");
    let mut marks = vec![(recurs.bind(RECURRING.0), RECURRING.1)];
    for (name, plugin) in note_marks(db, &columns) {
        // A column's default marks every row, and one of ours is nothing that Ruby could run.
        let mark = match columns.get(name).is_some_and(|column| column.has_default) {
            true => sql!("CASE WHEN SUBSTR(handler, 1, 100) LIKE '%!ruby/%' THEN {name} END"),
            false => Sql::new(name),
        };
        marks.push((mark, plugin));
    }
    let marked = |(mark, plugin)| mapped(mark, move |cell| is_set(&cell).then_some(plugin));
    let first = mapped(Vec::from_iter(marks.into_iter().map(marked)), |all: Vec<_>| {
        all.into_iter().flatten().next()
    });
    let rows = db.select_jobs(("id", first), ids, ANY_ROW, Locking::None)?;
    Ok(rows.into_iter().filter_map(|(id, plugin)| Some((id, plugin?))).collect())
}
