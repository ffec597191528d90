//! Runs a migration that has no batches, up or down, and records it.

use super::code::Direction;
use super::indexes::{self, Indexes};
use super::migration::Migration;
use super::script::Script;
use crate::JobResult;
use crate::store::migrating::{Change, Family};
use crate::store::{Session, Turn};

#[derive(Clone, Copy)]
pub(super) enum Work<'a> {
    Script(&'a Script),
    Code(&'a Migration, Direction),
}

impl Work<'_> {
    /// `baseline` is from before its first attempt.
    pub(super) fn run<T>(
        self,
        session: &mut Session<'_>,
        change: Change<'_>,
        baseline: Option<&str>,
        record: impl FnOnce(&mut Session<'_>) -> JobResult<T>,
    ) -> JobResult<T> {
        let builds = if let Self::Script(script) = self { Some(script.builds()) } else { None };
        let indexes = Indexes { builds, baseline: baseline.filter(|_| !change.in_transaction) };
        indexes.drop_leftovers(session, change.turn)?;
        let work = |session: &mut Session<'_>| {
            match self {
                Self::Script(script) => (script.pieces().into_iter())
                    .try_for_each(|piece| session.run_migration_sql(change.turn, piece)),
                Self::Code(migration, direction) => migration.run_code(direction, session),
            }?;
            indexes.require_valid(session)
        };
        session.change_and_record(change, work, |session, ()| record(session))
    }

    /// As part of `migrate`, where a migration has no row to hold its baseline.
    pub(super) fn run_now(
        self,
        session: &mut Session<'_>,
        version: &str,
        in_transaction: bool,
        record: impl FnOnce(&mut Session<'_>) -> crate::Result<()>,
    ) -> JobResult {
        let mut baseline = None;
        match session.syntax()?.family {
            Family::Postgres if in_transaction => session.drop_note()?,
            Family::Postgres => {
                let first = indexes::baseline(session)?;
                baseline = Some(session.keep_note(version, first)?);
            }
            Family::Sqlite | Family::Mysql => {}
        }
        self.run(
            session,
            Change::new(Turn::Migrate, in_transaction),
            baseline.as_deref(),
            |session| {
                if baseline.is_some() {
                    session.drop_note()?;
                }
                Ok(record(session)?)
            },
        )
    }
}
