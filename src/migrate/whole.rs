//! Runs a migration that has no batches, up or down, and records it.

use super::code::Direction;
use super::indexes::{self, Indexes};
use super::migration::Migration;
use super::script::Script;
use super::store::{self, ChangeSettings};
use crate::JobResult;
use crate::db::Session;
use crate::sql::{Family, NamedLock};

#[derive(Clone, Copy)]
pub(super) enum Work<'a> {
    Script(&'a Script),
    Code(&'a Migration, Direction),
}

impl Work<'_> {
    /// `baseline` is from before its first attempt.
    pub(super) fn run<T>(
        self,
        db: &mut Session,
        change: ChangeSettings<'_>,
        baseline: Option<&str>,
        record: impl FnOnce(&mut Session) -> JobResult<T>,
    ) -> JobResult<T> {
        let builds = if let Self::Script(script) = self { Some(script.builds()) } else { None };
        let indexes = Indexes { builds, baseline: baseline.filter(|_| !change.in_transaction) };
        indexes.drop_leftovers(db, change.lock)?;
        let work = |db: &mut Session| {
            match self {
                Self::Script(script) => (script.pieces().into_iter())
                    .try_for_each(|piece| store::run_migration_sql(db, change.lock, piece)),
                Self::Code(migration, direction) => migration.run_code(direction, db),
            }?;
            indexes.require_valid(db)
        };
        store::change_and_record(db, change, work, |db, ()| record(db))
    }

    /// As part of `migrate`, where a migration has no row to hold its baseline.
    pub(super) fn run_now(
        self,
        db: &mut Session,
        version: &str,
        in_transaction: bool,
        record: impl FnOnce(&mut Session) -> crate::Result<()>,
    ) -> JobResult {
        let mut baseline = None;
        match store::syntax(db)?.family {
            Family::Postgres if in_transaction => store::drop_note(db)?,
            Family::Postgres => {
                let first = indexes::baseline(db)?;
                baseline = Some(store::keep_note(db, version, first)?);
            }
            Family::Sqlite | Family::Mysql => {}
        }
        self.run(
            db,
            ChangeSettings::new(NamedLock::Migrate, in_transaction),
            baseline.as_deref(),
            |db| {
                if baseline.is_some() {
                    store::drop_note(db)?;
                }
                Ok(record(db)?)
            },
        )
    }
}
