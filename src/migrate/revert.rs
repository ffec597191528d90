//! Reverts the latest migration. `down` never runs through the queue.

use super::apply::{Event, Tell, migrating, with_turn};
use super::code::Direction;
use super::migration::{Body, Migration};
use super::whole::Work;
use super::{Migrations, chain, folder};
use crate::store::{Rows, Session, Turn};
use crate::{Client, Error, Result, text};

/// What [`Migrations::revert`] did.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reverted {
    /// The version that is no longer applied.
    pub version: String,
    /// False for an async migration that had never had an effect.
    pub ran_down: bool,
}

impl Migrations {
    pub(crate) fn revert_telling(
        &self,
        client: &Client,
        tell: Tell<'_>,
    ) -> Result<Option<Reverted>> {
        let all = self.list()?;
        client.install()?;
        migrating(client, tell, |session, tell| {
            let Some(version) = session.applied_migrations()?.pop_last() else { return Ok(None) };
            let migration = all.iter().find(|known| known.version == version).ok_or_else(|| {
                Error::Migration(format!(
                    "the latest migration, {}, is not among these: revert from the code that has it",
                    text::excerpt(&version)
                ))
            })?;
            // With the turn, no worker is in the middle of it.
            let ran_down = match session.async_rows(Rows::One(&version))?.pop() {
                Some(row) if row.finished_at.is_none() => {
                    with_turn(session, Turn::Async, tell, |session, tell| {
                        revert(session, migration, tell)
                    })?
                }
                _ => revert(session, migration, tell)?,
            };
            Ok(Some(Reverted { version, ran_down }))
        })
    }
}

fn revert(session: &mut Session<'_>, migration: &Migration, tell: Tell<'_>) -> Result<bool> {
    let version = &migration.version;
    let forget = |session: &mut Session<'_>| {
        for mut row in session.lock_async_rows(Rows::One(version))? {
            chain::withdraw(session, &mut row)?;
        }
        session.record_reverted(version)
    };
    let row = session.async_rows(Rows::One(version))?.pop().filter(|row| row.is_applied);
    if row.is_some_and(|row| row.finished_at.is_none() && row.cursor.is_none()) {
        tell(Event::Withdrawing(&migration.name));
        return session.transaction(forget).map(|()| false);
    }
    let (script, in_transaction) = match &migration.body {
        Body::Folder(path) => {
            let (script, in_transaction) = folder::down(path, session.syntax()?)?;
            (Some(script), in_transaction)
        }
        Body::Diesel { in_transaction, .. } => (None, *in_transaction),
        Body::Batched(_) => (None, true),
    };
    tell(Event::Reverting(&migration.name));
    let work = script.as_ref().map_or(Work::Code(migration, Direction::Down), Work::Script);
    let reverted = work.run_now(session, version, in_transaction, forget);
    reverted
        .map(|()| true)
        .map_err(|error| migration.flaw(format_args!("its down failed: {error:#}")))
}
