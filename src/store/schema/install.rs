//! Creates or upgrades our tables, while others may be doing the same.

use std::thread;
use std::time::Duration;

use super::adoption::jobs_table;
use super::catalog::has_table;
use super::check::workable_table;
use super::namespace::{home, missing_schema, other_home, place};
use super::steps::{Makes, Step, applied_versions, missing_steps};
use crate::db::{Session, pause_after_conflict};
use crate::sql::{NamedLock, SchemaMigration, Sql};
use crate::{Error, Result};

const PAUSE_AFTER_WAITING: Duration = Duration::from_secs(1);

pub(crate) fn install(db: &mut Session) -> Result<()> {
    before_install(db, |db| {
        // Whoever holds the lock is doing our work, however long it takes.
        while !is_installed(db)? {
            let made = try_make_missing(db);
            if let Err(Error::Busy { .. }) = made {
                // Those who queued behind our wait for the table get it for a while.
                thread::sleep(PAUSE_AFTER_WAITING);
            }
            if made? && build_indexes(db)? {
                break;
            }
            pause_after_conflict();
        }
        Ok(())
    })
}

/// False when another process is at it. It waits only briefly for a table, since all who come later
/// wait behind it.
fn try_make_missing(db: &mut Session) -> Result<bool> {
    let [shorten, restore] =
        db.dialect.facts().brief_ddl_waits.map_or([None; 2], |scripts| scripts.map(Some));
    db.execute(shorten.map(Sql::script))?;
    let made = db.try_locked(NamedLock::Install, make_missing);
    let restored = db.execute(restore.map(Sql::script));
    made.and_then(|made| restored.map(|_| made.is_some()))
}

/// What [`install`] would run.
pub(crate) fn install_sql(db: &mut Session) -> Result<Vec<String>> {
    before_install(db, |db| {
        let (steps, builds) = missing_statements(db)?;
        let steps = steps.into_iter().map(|step| step.sql);
        let first = missing_schema(db)?.into_iter().chain(steps);
        Ok(first.chain(unrecorded(db)?).chain(builds).collect())
    })
}

/// Where the queue is, and what else someone who installs it should know.
pub(crate) fn install_notes(db: &mut Session) -> Result<(String, Vec<String>)> {
    let (place, choice) = place(db)?;
    Ok((place, choice.into_iter().chain(jobs_table(db)?.notes()).collect()))
}

/// Refuses what cannot be made to work, before `install` has changed anything.
fn before_install<T>(
    db: &mut Session,
    install: impl FnOnce(&mut Session) -> Result<T>,
) -> Result<T> {
    let table = workable_table(db)?;
    if !table.columns.exist() {
        other_home(db)?;
    }
    // The tables that come with an adopted one go beside it, and are not another queue's.
    let is_new = table.columns.exist() && !table.is_installed();
    let home = home(db)?.filter(|home| is_new && home.among.is_some());
    match home.and_then(|home| home.pin(db.database)) {
        Some(pinned) => install(&mut pinned.session(db.connection())),
        None => install(db),
    }
}

/// Drops our tables, with all that is in them.
#[cfg(any(feature = "cli", feature = "testing"))]
pub(crate) fn uninstall(db: &mut Session) -> Result<()> {
    let tables = super::steps::steps(db.tables)
        .into_iter()
        .filter(|step| matches!(step.makes, Makes::Table));
    tables.rev().try_for_each(|step| db.script(&format!("DROP TABLE IF EXISTS {}", step.table)))
}

fn is_installed(db: &mut Session) -> Result<bool> {
    let applied = applied_versions(db)?;
    let recorded = db.dialect.facts().migrations.iter().all(|m| applied.contains(&m.version));
    Ok(recorded && missing_steps(db)?.is_empty())
}

fn make_missing(db: &mut Session) -> Result<()> {
    let (mut statements, mut altered) = (Vec::from_iter(missing_schema(db)?), None);
    for Step { sql, table, makes } in missing_statements(db)?.0 {
        // A server adds a table's columns in one statement, so that a crash leaves all or none.
        let is_joined = matches!(makes, Makes::Column(..)) && db.database.is_remote();
        match (statements.last_mut(), sql.find(" ADD COLUMN ")) {
            (Some(last), Some(at)) if is_joined && altered.as_ref() == Some(&table) => {
                *last += &format!(",{}", &sql[at..]);
            }
            _ => statements.push(sql),
        }
        altered = is_joined.then_some(table);
    }
    statements.append(&mut unrecorded(db)?);
    statements.iter().try_for_each(|sql| db.script(sql))
}

/// False when another process is at it.
fn build_indexes(db: &mut Session) -> Result<bool> {
    if missing_statements(db)?.1.is_empty() {
        return Ok(true);
    }
    let built = db.try_locked(NamedLock::Index, |db| {
        let label = db.dialect.label(NamedLock::Index);
        missing_statements(db)?.1.iter().try_for_each(|sql| db.script(&format!("{label}{sql}")))
    })?;
    Ok(built.is_some())
}

/// The statements that are missing: the quick ones, and then the builds of indexes on tables that
/// are in use, where those need no lock and so can have no transaction.
fn missing_statements(db: &mut Session) -> Result<(Vec<Step>, Vec<String>)> {
    // By its bare name, the index to drop might be another schema's.
    let pinned = home(db)?.filter(|home| home.among.is_some());
    let pinned = pinned.and_then(|home| home.pin(db.database));
    let tables = pinned.as_ref().map_or(db.tables, |database| &database.tables);
    let (mut quick, mut builds) = (Vec::new(), Vec::new());
    for step in missing_steps(db)? {
        let online = match &step.makes {
            // Its turn takes a second connection.
            Makes::Index(name) if db.database.pool_size() > 1 && has_table(db, &step.table)? => {
                db.dialect.build_online(&tables.qualified(name), &step.sql)
            }
            _ => None,
        };
        match online {
            Some(statements) => builds.extend(statements),
            None => quick.push(step),
        }
    }
    Ok((quick, builds))
}

/// The inserts that the history lacks.
fn unrecorded(db: &mut Session) -> Result<Vec<String>> {
    let (applied, schema, now) = (applied_versions(db)?, &db.tables.schema, db.tables.now());
    let record = |SchemaMigration { version, oldest_compatible, .. }: &SchemaMigration| {
        format!(
            "INSERT INTO {schema} (version, oldest_compatible, applied_at) VALUES ({version}, {oldest_compatible}, {now})"
        )
    };
    Ok(db
        .dialect
        .facts()
        .migrations
        .iter()
        .filter(|m| !applied.contains(&m.version))
        .map(record)
        .collect())
}
