//! Runs a migration's work under the settings that it needs, and puts them back.

use std::time::Duration;

use diesel::result::Error as DieselError;

use super::dialect::{ChangeSettings, InvalidIndex, Setup, migration_dialect};
use super::syntax::Syntax;
use crate::db::{Session, fault};
use crate::sql::{Fault, NamedLock};
use crate::{Error, JobError, JobResult, Result};

/// Runs the application's `work` and then our `record` of it: in one transaction, or with
/// only the record in one.
pub(crate) fn change_and_record<T, U>(
    db: &mut Session,
    change: ChangeSettings<'_>,
    work: impl FnOnce(&mut Session) -> JobResult<T>,
    record: impl FnOnce(&mut Session, T) -> JobResult<U>,
) -> JobResult<U> {
    let (begin, undo) = migration_dialect(db).begin_change();
    let result = if change.in_transaction {
        with_setup(db, change, |db, Setup { local, restore, .. }| {
            db.transaction_by(begin, |db| {
                local.iter().try_for_each(|local| db.script(local))?;
                let changed = work(db)?;
                application_script(db, restore)?;
                record(db, changed)
            })
        })
    } else {
        outside_transaction(db, change.lock, work)
            .and_then(|changed| db.transaction_by(begin, |db| record(db, changed)))
    };
    // It fails only on a dead connection, and must not hide how the migration went.
    let _ = undo.map(|undo| db.script(undo));
    result
}

pub(crate) fn outside_transaction<T>(
    db: &mut Session,
    lock: NamedLock,
    work: impl FnOnce(&mut Session) -> JobResult<T>,
) -> JobResult<T> {
    with_setup(db, ChangeSettings::new(lock, false), |db, _| {
        work(db).inspect_err(|_| {
            // A script may have begun a transaction of its own.
            let _ = db.script("ROLLBACK");
        })
    })
}

/// For reading the application's tables, which may take as long as changing them. It locks no row.
pub(crate) fn without_time_limits<T>(
    db: &mut Session,
    read: impl FnOnce(&mut Session) -> JobResult<T>,
) -> JobResult<T> {
    with_setup(db, ChangeSettings::new(NamedLock::Async, true), |db, setup| match &setup.local {
        Some(local) => db.transaction_by(&format!("BEGIN; {local}"), read),
        None => read(db),
    })
}

/// Runs under the connection's own settings, where our statements may have others.
fn application_script(db: &mut Session, script: &str) -> Result<()> {
    db.connection().run_script(script).map_err(|error| db.database.explain("", error))
}

fn with_setup<T>(
    db: &mut Session,
    change: ChangeSettings<'_>,
    work: impl FnOnce(&mut Session, &Setup) -> JobResult<T>,
) -> JobResult<T> {
    let mut setup = db.one(migration_dialect(db).setup(change))?;
    if let Some([apply, undo]) = setup.unless_pooled.take()
        && db.database.is_behind_pooler() != Some(true)
    {
        setup.apply = Some(apply);
        setup.restore += &undo;
    }
    setup.apply.iter().try_for_each(|apply| application_script(db, apply))?;
    let result = work(db, &setup);
    // It fails only on a dead connection, and must not hide how the work went.
    let _ = application_script(db, &setup.restore);
    result
}

/// Runs the application's SQL. Its errors are about its own tables, so they are not explained.
pub(crate) fn run_migration_sql(db: &mut Session, lock: NamedLock, sql: &str) -> JobResult {
    let script = db.dialect.label(lock) + sql;
    db.connection().run_script(&script).map_err(|error| match &error {
        DieselError::DatabaseError(_, said) if said.details().is_some() => {
            let details = said.details().unwrap_or_default().to_owned();
            JobError::untraced(error).context(details)
        }
        _ => JobError::untraced(error),
    })
}

/// Whether `error` is a lost contest for a lock.
pub(crate) fn is_contention(db: &Session, error: &JobError) -> bool {
    matches!(error.downcast_ref(), Some(Error::Busy { .. }))
        || error.downcast_ref().is_some_and(|error| fault(db.dialect, error) == Fault::Busy)
}

/// How the application's SQL is read on this connection.
pub(crate) fn syntax(db: &mut Session) -> Result<Syntax> {
    // It is asked as the application's SQL is run, since our own may have other settings.
    db.forget_settings();
    let found =
        migration_dialect(db).syntax().map(|query| db.query_unadjusted(query)).transpose()?;
    Ok(found.and_then(|mut rows| rows.pop()).unwrap_or(Syntax::usual(db.dialect.facts().family)))
}

pub(crate) fn irreversible_engine(db: &mut Session, path: &[String]) -> Result<Option<String>> {
    migration_dialect(db)
        .irreversible_engine(path)
        .map_or(Ok(None), |query| Ok(db.query(query)?.pop()))
}

pub(crate) fn newest_index(db: &mut Session) -> Result<i64> {
    migration_dialect(db).newest_index().map_or(Ok(0), |query| db.one(query))
}

pub(crate) fn invalid_indexes(db: &mut Session) -> Result<Vec<InvalidIndex>> {
    migration_dialect(db).invalid_indexes().map_or(Ok(Vec::new()), |query| db.query(query))
}

/// The pause that lets in the writers who waited for a batch that took this long. A file has no queue
/// for its lock: SQLite sleeps between its tries, for about a quarter of what it has waited and at most
/// 100 ms.
pub(crate) fn pause_for_writers(db: &Session, took: Duration) -> Duration {
    if db.dialect.facts().is_remote {
        Duration::ZERO
    } else {
        (took * 3 / 10).min(Duration::from_millis(110))
    }
}
