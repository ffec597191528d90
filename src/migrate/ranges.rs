//! A script's batch: its range of the key, and the checks that it keeps to that.

use super::migration::Loaded;
use super::script::{Confined, Script};
use super::settings::Ranges;
use super::store::{self, Keys, Syntax};
use crate::db::Session;
use crate::sql::{ANY_ROW, NamedLock};
use crate::{Error, JobError, JobResult, Result, text};

/// A script that is fit to run by batches.
pub(super) struct Plan<'s> {
    keys: Keys,
    pub confined: Confined<'s>,
    syntax: Syntax,
}

/// The keys above `after` and up to `last`. The final range has no end, and takes in the rows that
/// have no key.
pub(super) struct Range<'a> {
    after: Option<&'a str>,
    pub last: Option<String>,
    pub rows: u64,
}

/// Rolls back a batch after which its range has only this many rows.
#[derive(Debug, thiserror::Error)]
#[error("rows have left the batch's range")]
pub(super) struct Shrunk(u64);

impl Ranges {
    pub(super) fn keys(&self, db: &mut Session, syntax: Syntax) -> JobResult<Keys> {
        Keys::find(db, &self.table, &self.key, syntax).map_err(|cause| {
            let (table, key) = (text::excerpt(&self.table), text::excerpt(&self.key));
            let hint = if key.contains(',') { " (a key is one column or expression)" } else { "" };
            JobError::untraced(cause)
                .context(format!("cannot batch {table} by the key {key}{hint}"))
        })
    }

    fn may_come_from(&self, other: &Loaded<'_>) -> bool {
        let Some(script) = other.sql().map(str::to_lowercase) else { return true };
        let names = |name: &str| {
            let mut words = name.split(|c: char| !c.is_alphanumeric() && c != '_');
            script
                .contains(&words.rfind(|word| !word.is_empty()).unwrap_or_default().to_lowercase())
        };
        // A table that is renamed or copied brings its columns without naming them.
        let brings_columns = script.contains("rename")
            || (script.contains("create")
                && (script.contains("like") || script.contains("select")));
        names(&self.table) && (names(&self.key) || brings_columns || self.key == "rowid")
    }
}

/// Refuses a script that is not fit for its batches, and a key that is not there unless a
/// migration that has yet to run may make it.
pub(super) fn check_batches<'a>(
    db: &mut Session,
    loaded: &Loaded<'_>,
    ahead: impl Iterator<Item = &'a Loaded<'a>>,
) -> Result<()> {
    let (Some(batch), Some(script)) = (&loaded.settings.batch, &loaded.script) else {
        return Ok(());
    };
    let flaw = |file: &str, why: JobError| {
        Error::Migration(format!("{}/{file}: {why:#}", loaded.migration))
    };
    let ahead = Vec::from_iter(ahead);
    let keys = match batch.keys(db, script.syntax) {
        Ok(keys) => keys,
        Err(_) if ahead.iter().any(|other| batch.may_come_from(other)) => {
            Keys::presumed(&batch.table, &batch.key, script.syntax)
        }
        Err(why) if ahead.is_empty() => return Err(flaw("async.toml", why)),
        Err(why) => {
            let why =
                format!("{why:#}, and no migration before it names both that table and that key");
            return Err(flaw("async.toml", JobError::untraced(why)));
        }
    };
    Plan::new(db, script, keys).map(drop).map_err(|why| flaw("up.sql", why))
}

impl<'s> Plan<'s> {
    pub(super) fn new(db: &mut Session, script: &'s Script, keys: Keys) -> JobResult<Self> {
        let confined = script.confine(&keys).map_err(JobError::untraced)?;
        for table in &confined.written {
            if let Some(engine) = store::irreversible_engine(db, table)? {
                return Err(JobError::untraced(format!(
                    "{} is a {engine} table, where a batch that fails is not rolled back and would \
                     be applied twice: convert it to InnoDB, or use no batches",
                    text::excerpt(&table.join("."))
                )));
            }
        }
        Ok(Self { keys, confined, syntax: script.syntax })
    }

    pub(super) fn total(&self, db: &mut Session) -> JobResult<u64> {
        store::without_time_limits(db, |db| self.count(db, ANY_ROW))
    }

    /// The next `rows` rows, and any more that have the same key as the last.
    pub(super) fn range<'a>(
        &self,
        db: &mut Session,
        after: Option<&'a str>,
        rows: u64,
    ) -> JobResult<Range<'a>> {
        store::without_time_limits(db, |db| {
            let last = self.keys.advance(db, after, rows).map_err(JobError::untraced)?;
            let mut range = Range { after, last, rows: 0 };
            range.rows = self.count_in(db, &range)?;
            if range.last.is_none() {
                range.rows += self.count(db, &Keys::missing(&self.keys.key.sql, self.syntax))?;
            }
            Ok(range)
        })
    }

    pub(super) fn run(&self, db: &mut Session, range: &Range<'_>) -> JobResult {
        let in_range = self.confined.fill(|key| range.condition(key));
        store::run_migration_sql(db, NamedLock::Async, &in_range)?;
        if range.last.is_some() {
            return Ok(());
        }
        // A marker's column may have NULLs where the key has none.
        let missing = self.confined.fill(|key| Keys::missing(key, self.syntax));
        store::run_migration_sql(db, NamedLock::Async, &missing)
    }

    /// Fails with [`Shrunk`] if the run may have changed keys in a way that its text does not show.
    pub(super) fn require_rows_kept(&self, db: &mut Session, range: &Range<'_>) -> JobResult {
        if !self.confined.keeps_rows || range.last.is_none() {
            return Ok(());
        }
        let left = self.count_in(db, range)?;
        if left < range.rows { Err(JobError::untraced(Shrunk(left))) } else { Ok(()) }
    }

    /// After the rollback. Rows that the application has deleted are still gone.
    pub(super) fn require_not_to_blame(
        &self,
        db: &mut Session,
        range: &Range<'_>,
        &Shrunk(left): &Shrunk,
    ) -> JobResult {
        if store::without_time_limits(db, |db| self.count_in(db, range))? <= left {
            return Ok(());
        }
        Err(JobError::untraced(format!(
            "a batch changes the key {}, as a trigger, a generated column or ON UPDATE may, so a \
             row could come up again: go by another column",
            text::excerpt(&self.keys.key.bare)
        )))
    }

    fn count_in(&self, db: &mut Session, range: &Range<'_>) -> JobResult<u64> {
        self.count(db, &range.condition(&self.keys.key.sql))
    }

    fn count(&self, db: &mut Session, condition: &str) -> JobResult<u64> {
        self.keys.count(db, condition).map_err(JobError::untraced)
    }
}

impl Range<'_> {
    fn condition(&self, key: &str) -> String {
        Keys::range(key, self.after, self.last.as_deref())
    }
}
