//! Reads handlers with a bound on their size, and names the rows that came without a name.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use chrono::{DateTime, Utc};

use super::row::{Cell, Row, lossy};
use super::sql::Sql;
use super::{Session, plugins};
use crate::handler::{self, MAX_HANDLER_BYTES, Malformed, Naming};
use crate::{Result, text, time};

/// Columns for a read of many rows. A larger handler is left out, and read when it is needed,
/// so that memory is bounded by threads rather than by the size of a batch.
pub(super) const SMALL_HANDLER: &str =
    "OCTET_LENGTH(handler), CASE WHEN OCTET_LENGTH(handler) <= 16384 THEN handler END";

/// Columns for the whole handler, or the start of one that is past the limit.
pub(super) static WHOLE_HANDLER: LazyLock<String> = LazyLock::new(|| {
    format!(
        "OCTET_LENGTH(handler), CASE WHEN OCTET_LENGTH(handler) <= {MAX_HANDLER_BYTES} \
         THEN handler ELSE SUBSTR(handler, 1, 1000) END"
    )
});

/// The most rows that are named at once.
pub(crate) const NAMING_ROUND: usize = 900;

/// For rows that are named by id, so in a form that no other index serves.
const UNNAMED: &str = "CASE WHEN name IS NULL AND failed_at IS NULL THEN 1 END IS NOT NULL";

/// The `handler` column as it was found.
#[derive(Debug, Default)]
pub(crate) struct Handler {
    /// The size in the table, which `bytes` falls short of when that is past the limit.
    pub size: usize,
    bytes: Vec<u8>,
}

impl Handler {
    /// `None` when the handler was left out.
    pub(super) fn read(row: &mut Row) -> Option<Self> {
        let size = row.count();
        let bytes = row.bytes().or_else(|| (size == 0).then(Vec::new))?;
        Some(Self { size, bytes })
    }

    pub(crate) fn text(&self) -> Result<&str, Malformed> {
        if self.size > MAX_HANDLER_BYTES {
            return Err(Malformed::TooLarge(self.size));
        }
        str::from_utf8(&self.bytes).map_err(|_| Malformed::NotText)
    }

    pub(crate) fn name(&self) -> Result<String, Malformed> {
        self.naming().map(Naming::into_name)
    }

    fn naming(&self) -> Result<Naming, Malformed> {
        handler::name_of(&self.bytes, self.size)
    }

    pub(crate) fn is_rubys(&self) -> bool {
        handler::is_rubys(&self.bytes)
    }

    pub(crate) fn into_lossy_text(self) -> String {
        lossy(self.bytes)
    }
}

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
struct Verdicts {
    names: BTreeMap<String, Vec<i64>>,
    /// Of Ruby's rows that the worker does not know, in which nothing else may change.
    foreign_names: BTreeMap<String, Vec<i64>>,
    rewritten_times: BTreeMap<DateTime<Utc>, Vec<i64>>,
    rejected: Vec<(i64, String)>,
    left_for_ruby: Vec<(i64, Malformed)>,
}

impl Verdicts {
    fn judge(
        &mut self,
        id: i64,
        run_at: &Cell,
        handler: &Handler,
        known: &[String],
        plugin: Option<&str>,
    ) {
        let name = match handler.naming() {
            Ok(Naming::Own(name) | Naming::Ruby(name)) if let Some(plugin) = plugin => {
                let name = plugins::name_for(&name, plugin);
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

impl Session<'_> {
    /// `None` when the row is gone.
    pub(crate) fn handler(&mut self, id: i64) -> Result<Option<Handler>> {
        let sql =
            Sql::new(format!("SELECT {} FROM {} WHERE id = ?", *WHOLE_HANDLER, self.tables().jobs));
        Ok(self.query(&sql.bind(id))?.first_mut().map(|row| Handler::read(row).unwrap_or_default()))
    }

    /// Up to `limit` rows that have no name yet.
    pub(super) fn select_unnamed(&self, columns: &str, limit: usize) -> String {
        let (jobs, name) = (self.jobs_by("lanes"), self.dialect().lane_columns().name);
        format!(
            "SELECT {columns} FROM {jobs} WHERE {name} IS NULL AND failed_at IS NULL LIMIT {limit}"
        )
    }

    /// Has a row named anew, whose name came from elsewhere.
    pub(crate) fn unname(&mut self, id: i64) -> Result<()> {
        let update =
            Sql::new(format!("UPDATE {} SET name = NULL WHERE id = {id}", self.jobs_by_id()));
        self.transaction(|session| session.execute(&update)).map(drop)
    }

    /// Names one batch of rows, and fails for good those that are no handler at all.
    pub(crate) fn name_rows(&mut self, known: &[String]) -> Result<Named> {
        let select = self.select_unnamed(&format!("id, run_at, {SMALL_HANDLER}"), NAMING_ROUND);
        let mut verdicts = Verdicts::default();
        let mut large_bytes = 0;
        let mut rows = self.read(&Sql::new(select))?;
        let ids = Vec::from_iter(rows.iter_mut().map(Row::int));
        let plugins = self.plugins_of(&ids)?;
        for (id, mut row) in ids.into_iter().zip(rows) {
            let run_at = row.cell();
            let handler = match Handler::read(&mut row) {
                Some(small) => Some(small),
                // The rest can wait for the next round, so that each is short.
                None if large_bytes > MAX_HANDLER_BYTES => continue,
                None => self.handler(id)?.inspect(|large| large_bytes += large.bytes.len()),
            };
            if let Some(handler) = handler {
                verdicts.judge(id, &run_at, &handler, known, plugins.get(&id).copied());
            }
        }
        self.transaction_for(
            verdicts.names.values().chain(verdicts.foreign_names.values()).map(Vec::len).sum(),
            |session| session.write_names(verdicts),
        )
    }

    fn write_names(&mut self, verdicts: Verdicts) -> Result<Named> {
        let (jobs, now, unnamed) = (self.jobs_by_id(), self.now(), Sql::new(UNNAMED));
        let mut named = Named { left_for_ruby: verdicts.left_for_ruby, ..Named::default() };
        for (time, ids) in verdicts.rewritten_times {
            let rewrite = Sql::new(format!("UPDATE {jobs} SET run_at = ?")).bind(time);
            self.execute_for(&rewrite, &ids, &unnamed)?;
        }
        let defaults =
            format!(", run_at = COALESCE(run_at, {now}), priority = COALESCE(priority, 0)");
        for (names, more) in [(&verdicts.names, &*defaults), (&verdicts.foreign_names, "")] {
            for (name, ids) in names {
                let set = Sql::new(format!("UPDATE {jobs} SET name = ?{more}")).bind(name.as_str());
                named.rows += self.execute_for_free(&set, ids, &unnamed)?.len();
            }
        }
        for (id, why) in verdicts.rejected {
            // ASCII fits any column, and a refused write here would come back at every claim.
            let stored = text::escape(&why, |c| !c.is_ascii() || c == '\0');
            let fail = Sql::new(format!(
                "UPDATE {jobs} SET last_error = ?, failed_at = {now}, updated_at = {now}"
            ));
            let fail = fail.bind(&stored[..stored.len().min(255)]);
            if !self.execute_for_free(&fail, &[id], &unnamed)?.is_empty() {
                named.rows += 1;
                named.rejected.push((id, why));
            }
        }
        self.wake_workers()?;
        Ok(named)
    }
}
