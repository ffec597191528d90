//! What an application's migrations need of the database.

mod history;
mod keys;
mod rows;

use std::time::Duration;

use diesel::result::Error as DieselError;

pub(crate) use keys::Keys;
pub use rows::MigrationState;
pub(crate) use rows::{AsyncRow, Rows};

use super::Session;
use super::dialect::Fault;
use super::row::Row;
use crate::{Error, JobError, JobResult, Result};

/// A lock for the whole database that outlasts transactions, and ends with its holder.
#[derive(Debug, Clone, Copy)]
pub enum Turn {
    /// To apply or revert migrations.
    Migrate,
    /// To run an async one.
    Async,
    /// To build our own indexes.
    Install,
}

impl Turn {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Migrate => "migrate",
            Self::Async => "async",
            Self::Install => "index",
        }
    }
}

/// An index whose build was cut short. It serves no query, and enforces nothing.
#[derive(Debug)]
pub struct InvalidIndex {
    pub(crate) id: i64,
    pub(crate) name: String,
    /// The statement that removes it.
    pub(crate) removal: String,
}

/// How the databases differ in this. The defaults are for those that need nothing special.
pub trait Migrating: Sync {
    /// Runs `work` with the turn, or gives `false` at once when someone else has it.
    fn try_turn(
        &self,
        session: &mut Session<'_>,
        turn: Turn,
        work: &mut dyn FnMut(&mut Session<'_>),
    ) -> Result<bool>;

    /// What goes before a script, for [`try_turn`](Self::try_turn) to find it by.
    fn label(&self, _turn: Turn) -> String {
        String::new()
    }

    /// Begins a transaction that may hold DDL, and what undoes its settings afterwards.
    fn begin_change(&self) -> (&'static str, Option<&'static str>);

    /// Sets the connection up for a change, and gives a statement that brings its settings back.
    fn save_settings(&self, _session: &mut Session<'_>) -> Result<Option<String>> {
        Ok(None)
    }

    /// An expression for diesel's `run_on` column.
    fn a_second_ago(&self) -> &'static str {
        "CURRENT_TIMESTAMP - INTERVAL '1' SECOND"
    }

    /// What to select of the key `k`, for [`key_literal`](Self::key_literal).
    fn key_columns(&self) -> &'static str;

    /// The key as SQL, in which none of its characters means anything, wherever it is put.
    fn key_literal(&self, row: Row) -> String;

    fn invalid_indexes(&self, _session: &mut Session<'_>) -> Result<Vec<InvalidIndex>> {
        Ok(Vec::new())
    }

    /// The pause that lets in the writers who waited for a batch that took this long.
    fn courtesy(&self, _took: Duration) -> Duration {
        Duration::ZERO
    }
}

impl Session<'_> {
    fn migrating(&self) -> &'static dyn Migrating {
        self.dialect().migrating()
    }

    /// `None` when someone else has the turn. Waiting for it in the database would hold a snapshot,
    /// for which a concurrent index build would wait in return.
    pub(crate) fn try_turn<T>(
        &mut self,
        turn: Turn,
        work: impl FnOnce(&mut Session<'_>) -> T,
    ) -> Result<Option<T>> {
        let (mut work, mut output) = (Some(work), None);
        self.migrating().try_turn(self, turn, &mut |session| {
            output = work.take().map(|work| work(session));
        })?;
        Ok(output)
    }

    /// Runs the application's `change` and then our `record` of it: in one transaction, or with
    /// only the record in one.
    pub(crate) fn change_and_record<T, U>(
        &mut self,
        in_transaction: bool,
        change: impl FnOnce(&mut Self) -> JobResult<T>,
        record: impl FnOnce(&mut Self, T) -> JobResult<U>,
    ) -> JobResult<U> {
        let (begin, undo) = self.migrating().begin_change();
        let settings = self.migrating().save_settings(self)?;
        let restore = |session: &mut Self| settings.iter().try_for_each(|sql| session.script(sql));
        let result = if in_transaction {
            self.transaction_by(begin, |session| {
                let changed = change(session)?;
                restore(session)?;
                record(session, changed)
            })
        } else {
            let changed = change(self).inspect_err(|_| {
                // The script may have begun a transaction of its own.
                let _ = self.script("ROLLBACK");
            });
            let restored = restore(self);
            changed.and_then(|changed| {
                restored?;
                self.transaction_by(begin, |session| record(session, changed))
            })
        };
        for undo in undo.into_iter().chain(settings.as_deref()) {
            // It fails only on a dead connection, and must not hide how the migration went.
            let _ = self.script(undo);
        }
        result
    }

    /// Runs the application's SQL. Its errors are about its own tables, so they are not explained.
    pub(crate) fn run_migration_sql(&mut self, turn: Turn, sql: &str) -> JobResult {
        let script = self.migrating().label(turn) + sql;
        self.link().run_script(&script).map_err(|error| match &error {
            DieselError::DatabaseError(_, said) if said.details().is_some() => {
                let details = said.details().unwrap_or_default().to_owned();
                JobError::untraced(error).context(details)
            }
            _ => JobError::untraced(error),
        })
    }

    /// Whether `error` is a lost contest for a lock.
    pub(crate) fn is_contention(&self, error: &JobError) -> bool {
        matches!(error.downcast_ref(), Some(Error::Busy { .. }))
            || error.downcast_ref().is_some_and(|error| self.fault(error) == Fault::Busy)
    }

    pub(crate) fn invalid_indexes(&mut self) -> Result<Vec<InvalidIndex>> {
        self.migrating().invalid_indexes(self)
    }

    pub(crate) fn courtesy(&self, took: Duration) -> Duration {
        self.migrating().courtesy(took)
    }
}

#[cfg(any(feature = "sqlite", feature = "mysql"))]
pub(super) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}
