//! Rows that a Delayed::Job plugin gives a meaning of its own: they repeat, wait, or are done.
//!
//! Such a row gets a name that no job can have. So no worker of ours, of any version, takes it, and
//! Ruby does, even if its class has moved.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;

use super::catalog::Columns;
use super::row::Cell;
use super::sql::Sql;
use super::{Claimed, Handler, Outlook, Session};
use crate::Result;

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

pub(super) fn of_column(name: &str) -> Option<&'static str> {
    MARKS.iter().find(|(column, _)| *column == name).map(|(_, plugin)| *plugin)
}

const LEFT_TO_RUBY: &str = " (left to Ruby: ";

pub(crate) fn is_left_to_ruby(name: &str) -> bool {
    name.contains(LEFT_TO_RUBY)
}

/// The name of a job's row that is `plugin`'s.
pub(super) fn name_for(job: &str, plugin: &str) -> String {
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

impl Session<'_> {
    /// The marks that a table with these `columns` can have.
    pub(super) fn note_marks(&self, columns: &Columns) -> Vec<(&'static str, &'static str)> {
        let marks = Vec::from_iter(MARKS.into_iter().filter(|(name, _)| columns.has(name)));
        self.store.findings.has_plugin_columns.store(!marks.is_empty(), Relaxed);
        marks
    }

    /// The plugin of each of `ids` that has one. It asks for the columns each time, since a deploy
    /// may add one at any moment.
    pub(super) fn plugins_of(&mut self, ids: &[i64]) -> Result<HashMap<i64, &'static str>> {
        let columns = self.columns(&self.tables().jobs)?;
        let marks = self.note_marks(&columns);
        // A column's default marks every row, and one of ours is nothing that Ruby could run.
        let mark = |(name, _): &(&str, &str)| match columns
            .get(name)
            .is_some_and(|one| one.has_default)
        {
            true => format!(", CASE WHEN SUBSTR(handler, 1, 100) LIKE '%!ruby/%' THEN {name} END"),
            false => format!(", {name}"),
        };
        let names = String::from_iter(marks.iter().map(mark));
        let mut plugins = HashMap::new();
        for part in ids.chunks(self.dialect().max_ids()) {
            let (jobs, among) = (self.jobs_by_id(), self.dialect().id_in(part));
            let select = Sql::new(format!(
                "SELECT id, CASE WHEN OCTET_LENGTH(handler) < 65536 AND handler LIKE ? THEN 1 END{names} \
                 FROM {jobs} WHERE {among}"
            ));
            for mut row in self.query(&select.bind(RECURRING.0))? {
                let id = row.int();
                let mark = [&RECURRING].into_iter().chain(&marks).find(|_| is_set(&row.cell()));
                plugins.extend(mark.map(|(_, plugin)| (id, *plugin)));
            }
        }
        Ok(plugins)
    }

    /// Takes the plugins' rows out of a claim, within its transaction. They are those that had their
    /// name before any worker saw their mark.
    pub(super) fn without_plugins_rows(
        &mut self,
        worker: &str,
        mut rows: Vec<Claimed>,
        outlook: &mut Outlook,
    ) -> Result<Vec<Claimed>> {
        let has_columns = self.store.findings.has_plugin_columns.load(Relaxed);
        let may_be =
            |row: &&Claimed| has_columns || row.handler.as_ref().is_none_or(Handler::is_rubys);
        let ids = Vec::from_iter(rows.iter().filter(may_be).map(|row| row.held.id));
        if ids.is_empty() {
            return Ok(rows);
        }
        let plugins = self.plugins_of(&ids)?;
        let theirs = Vec::from_iter(rows.extract_if(.., |row| plugins.contains_key(&row.held.id)));
        if theirs.is_empty() {
            return Ok(rows);
        }
        for row in &theirs {
            let (jobs, id) = (self.jobs_by_id(), row.held.id);
            let rename = Sql::new(format!("UPDATE {jobs} SET name = ? WHERE id = {id}"));
            self.execute(&rename.bind(&*name_for(&row.name, plugins[&id])))?;
        }
        outlook.is_unfinished = true;
        self.hand_back(worker, &Vec::from_iter(theirs.iter().map(|row| row.held)), false)?;
        Ok(rows)
    }
}
