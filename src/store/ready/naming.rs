//! Gives a name, or a limit key, to the rows that came without one, as from Ruby or plain SQL.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};

use super::conditions::unnamed_rows;
use crate::db::Session;
use crate::handler::{MAX_HANDLER_BYTES, Malformed, Naming};
use crate::model::{StoredHandler, storable_key};
use crate::sql::{ANY_ROW, Cell, Locking, Sql, Tables, lenient, select, sql};
use crate::store::jobs::{read_handler, small_handler, update_unless_busy};
use crate::store::schema;
use crate::{Result, text, time};

/// The most rows that get a limit key at once.
pub(crate) const KEYING_ROUND: usize = 500;

/// The most rows that are named at once.
pub(crate) const NAMING_ROUND: usize = 900;

/// For rows that are named by id, so in a form that no other index serves.
const UNNAMED: &str = "CASE WHEN name IS NULL AND failed_at IS NULL THEN 1 END IS NOT NULL";

/// What one round of naming did.
#[derive(Debug, Default)]
pub(crate) struct Named {
    pub rows: usize,
    /// The rows that have failed for good, each with its `last_error`.
    pub rejected: Vec<(i64, String)>,
    /// Ruby's rows that we cannot read, each with the reason.
    pub left_for_ruby: Vec<(i64, Malformed)>,
}

#[derive(Default)]
struct Changes {
    names: BTreeMap<String, Vec<i64>>,
    /// Of Ruby's rows that the worker does not know, in which nothing else may change.
    foreign_names: BTreeMap<String, Vec<i64>>,
    rewritten_times: BTreeMap<DateTime<Utc>, Vec<i64>>,
    rejected: Vec<(i64, String)>,
    left_for_ruby: Vec<(i64, Malformed)>,
}

impl Changes {
    fn add(
        &mut self,
        id: i64,
        run_at: &Cell,
        handler: &StoredHandler,
        known: &[String],
        plugin: Option<&str>,
    ) {
        let name = match handler.naming() {
            Ok(Naming::Own(name) | Naming::Ruby(name)) if let Some(plugin) = plugin => {
                let name = schema::plugin_row_name(&name, plugin);
                return self.foreign_names.entry(name).or_default().push(id);
            }
            Ok(Naming::Own(name)) => name,
            Ok(Naming::Ruby(name)) if known.contains(&name) => name,
            Ok(Naming::Ruby(name)) => return self.foreign_names.entry(name).or_default().push(id),
            Ok(Naming::LeftForRuby(tag, why)) => {
                self.left_for_ruby.push((id, why));
                return self.foreign_names.entry(tag).or_default().push(id);
            }
            Err(malformed) => return self.rejected.push((id, malformed.as_last_error())),
        };
        if run_at.is_odd_time() {
            match run_at.time().filter(|time| (time::EARLIEST..=time::LATEST).contains(time)) {
                Some(time) => self.rewritten_times.entry(time).or_default().push(id),
                None => {
                    let why =
                        "run_at is not a time: write it in UTC, as 2031-03-04 05:06:07.000000";
                    return self.rejected.push((id, why.to_owned()));
                }
            }
        }
        self.names.entry(name).or_default().push(id);
    }
}

/// A condition that a row has no name, and that its handler begins as Ruby's do.
pub(crate) fn is_unnamed_rubys(tables: &Tables) -> String {
    let start = tables.dialect.exact("SUBSTR(handler, 1, 30)");
    format!("name IS NULL AND {}({start}, '!ruby/') > 0", tables.dialect.facts().find_text)
}

/// No worker names a row that has failed. Any such of Ruby's failed before the first worker came, and
/// so is among the oldest.
pub(crate) fn may_have_unnamed_rubys(db: &mut Session) -> Result<bool> {
    let (jobs, is_such) = (&db.tables.jobs, is_unnamed_rubys(db.tables));
    let failed = sql!(
        "FROM (SELECT CASE WHEN {is_such} THEN 1 END AS is_such FROM {jobs} WHERE failed_at IS NOT NULL \
         ORDER BY failed_at LIMIT {NAMING_ROUND}) AS oldest WHERE is_such = 1 LIMIT 1"
    );
    db.by_index(|db| Ok(db.exists(unnamed_rows(db.tables, 1).into())? || db.exists(failed)?))
}

/// Has a row named anew, whose name came from elsewhere.
pub(crate) fn unname(db: &mut Session, id: i64) -> Result<()> {
    db.transaction(|db| db.execute(db.tables.update_jobs("name = NULL", &[id], ANY_ROW))).map(drop)
}

/// Names one batch of rows, and fails for good those that are no handler at all.
pub(crate) fn name_rows(db: &mut Session, known: &[String]) -> Result<Named> {
    let unnamed = Sql::new(unnamed_rows(db.tables, NAMING_ROUND));
    let rows: Vec<(i64, Cell, _)> =
        db.query_by_index(select(("id", "run_at", small_handler()), unnamed))?;
    let plugins = schema::plugins_of(db, &Vec::from_iter(rows.iter().map(|(id, ..)| *id)))?;
    let (mut changes, mut large_bytes) = (Changes::default(), 0);
    for (id, run_at, small) in rows {
        if let Some(handler) = or_large(db, id, small, &mut large_bytes)? {
            changes.add(id, &run_at, &handler, known, plugins.get(&id).copied());
        }
    }
    let count = changes.names.values().chain(changes.foreign_names.values()).map(Vec::len).sum();
    db.transaction_for(count, |db| write_names(db, changes))
}

/// Reads a handler that was left out, unless this round has read enough of those to be long.
fn or_large(
    db: &mut Session,
    id: i64,
    small: Option<StoredHandler>,
    large_bytes: &mut usize,
) -> Result<Option<StoredHandler>> {
    if small.is_some() || *large_bytes > MAX_HANDLER_BYTES {
        return Ok(small);
    }
    Ok(read_handler(db, id)?.inspect(|large| *large_bytes += large.bytes.len()))
}

fn write_names(db: &mut Session, changes: Changes) -> Result<Named> {
    let (now, unnamed) = (db.tables.now(), Sql::new(UNNAMED));
    let mut named = Named { left_for_ruby: changes.left_for_ruby, ..Named::default() };
    for (time, ids) in changes.rewritten_times {
        db.execute(db.tables.update_jobs(Sql::new("run_at = ?").bind(time), &ids, &unnamed))?;
    }
    let defaults = format!(", run_at = COALESCE(run_at, {now}), priority = COALESCE(priority, 0)");
    for (names, more) in [(&changes.names, &*defaults), (&changes.foreign_names, "")] {
        for (name, ids) in names {
            named.rows += update_unless_busy(db, sql!("name = ?{more}").bind(name), ids, &unnamed)?;
        }
    }
    for (id, why) in changes.rejected {
        // ASCII fits any column, and a refused write here would come back at every claim.
        let stored = text::escape(&why, |c| !c.is_ascii() || c == '\0');
        let fail = sql!("last_error = ?, failed_at = {now}, updated_at = {now}");
        if update_unless_busy(db, fail.bind(&stored[..stored.len().min(255)]), &[id], &unnamed)? > 0
        {
            named.rows += 1;
            named.rejected.push((id, why));
        }
    }
    db.wake_workers().map(|()| named)
}

/// Gives limit keys to the jobs `ids`, and counts them. `key_of` takes a row's name and its handler.
pub(crate) fn fill_limit_keys(
    db: &mut Session,
    ids: &[i64],
    key_of: impl Fn(&str, &StoredHandler) -> String,
) -> Result<usize> {
    let columns = ("id", lenient("name"), small_handler());
    let rows: Vec<(i64, String, _)> =
        db.query_by_index(db.tables.select_jobs(columns, ids, ANY_ROW, Locking::None))?;
    let (mut keys, mut large_bytes) = (Vec::new(), 0);
    for (id, name, small) in rows {
        let handler = or_large(db, id, small, &mut large_bytes)?;
        keys.extend(handler.map(|handler| (id, storable_key(key_of(&name, &handler)))));
    }
    let mut changes = Sql::new("limit_key = CASE id");
    for (id, key) in &keys {
        changes = changes.push(format!(" WHEN {id} THEN ?")).bind(key);
    }
    let changes = changes.push(" END");
    let ids: Vec<i64> = keys.iter().map(|(id, _)| *id).collect();
    db.transaction_for(keys.len(), |db| {
        let filled = update_unless_busy(db, changes, &ids, &Sql::new("limit_key IS NULL"))?;
        db.wake_workers().map(|()| filled)
    })
}
