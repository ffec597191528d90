//! What an application's migrations need of the database.

mod change;
mod history;
mod keys;
mod names;
mod note;
mod rows;
mod syntax;

use std::time::Duration;

use diesel::result::Error as DieselError;

pub use change::{Change, Setup};
pub(crate) use keys::Keys;
pub(crate) use names::Identifier;
pub use rows::MigrationState;
pub(crate) use rows::{AsyncRow, Rows};
pub use syntax::{Family, Syntax};

use super::Session;
use super::dialect::Fault;
use super::row::Row;
use crate::{Error, JobError, JobResult, Result};

/// A lock for the whole database that outlasts transactions, and ends with its holder.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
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
    pub(crate) schema: String,
    pub(crate) table: String,
    /// Whether the table's name alone means that table.
    pub(crate) is_on_the_path: bool,
    /// Whether another connection may be building it now.
    pub(crate) is_busy: bool,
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

    /// Sets the connection up for a change. The limits on a statement's time and on idling are
    /// meant for the application's queries, and are lifted.
    fn set_up(&self, session: &mut Session<'_>, change: Change<'_>) -> Result<Setup>;

    /// How the application's SQL is read on this connection.
    fn syntax(&self, session: &mut Session<'_>) -> Result<Syntax>;

    /// The engine of the table at `path`, if that cannot roll back.
    fn irreversible_engine(
        &self,
        _session: &mut Session<'_>,
        _path: &[String],
    ) -> Result<Option<String>> {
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

    /// The id of the latest index. A later one has a higher id, but for a rare wrap.
    fn newest_index(&self, _session: &mut Session<'_>) -> Result<i64> {
        Ok(0)
    }

    /// Those that this role may drop.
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

    pub(crate) fn syntax(&mut self) -> Result<Syntax> {
        self.migrating().syntax(self)
    }

    pub(crate) fn irreversible_engine(&mut self, path: &[String]) -> Result<Option<String>> {
        self.migrating().irreversible_engine(self, path)
    }

    pub(crate) fn newest_index(&mut self) -> Result<i64> {
        self.migrating().newest_index(self)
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
