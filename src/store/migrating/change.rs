//! Runs a migration's work under the settings that it needs, and puts them back.

use super::Turn;
use crate::store::Session;
use crate::{JobResult, Result};

/// How a migration's work is to run.
#[derive(Debug, Clone, Copy)]
pub struct Change<'a> {
    pub(crate) turn: Turn,
    pub(crate) in_transaction: bool,
    /// The session variables that its script sets.
    #[cfg_attr(not(feature = "mysql"), expect(dead_code, reason = "only MySQL's outlast a batch"))]
    pub(crate) variables: &'a [String],
}

impl Change<'_> {
    pub(crate) fn new(turn: Turn, in_transaction: bool) -> Self {
        Self { turn, in_transaction, variables: &[] }
    }
}

/// What is left to do for a connection that has been set up.
#[derive(Debug, Default)]
pub struct Setup {
    /// The settings that begin the change's transaction, and end with it.
    pub(in crate::store) local: Option<String>,
    /// Brings the connection's own settings back.
    pub(in crate::store) restore: String,
}

impl Session<'_> {
    /// Runs the application's `work` and then our `record` of it: in one transaction, or with
    /// only the record in one.
    pub(crate) fn change_and_record<T, U>(
        &mut self,
        change: Change<'_>,
        work: impl FnOnce(&mut Self) -> JobResult<T>,
        record: impl FnOnce(&mut Self, T) -> JobResult<U>,
    ) -> JobResult<U> {
        let (begin, undo) = self.migrating().begin_change();
        let result = if change.in_transaction {
            self.with_setup(change, |session, Setup { local, restore }| {
                session.transaction_by(begin, |session| {
                    local.iter().try_for_each(|local| session.script(local))?;
                    let changed = work(session)?;
                    session.application_script(restore)?;
                    record(session, changed)
                })
            })
        } else {
            self.outside_transaction(change.turn, work)
                .and_then(|changed| self.transaction_by(begin, |session| record(session, changed)))
        };
        // It fails only on a dead connection, and must not hide how the migration went.
        let _ = undo.map(|undo| self.script(undo));
        result
    }

    pub(crate) fn outside_transaction<T>(
        &mut self,
        turn: Turn,
        work: impl FnOnce(&mut Self) -> JobResult<T>,
    ) -> JobResult<T> {
        self.with_setup(Change::new(turn, false), |session, _| {
            work(session).inspect_err(|_| {
                // A script may have begun a transaction of its own.
                let _ = session.script("ROLLBACK");
            })
        })
    }

    /// For reading the application's tables, which may take as long as changing them. It locks no row.
    pub(crate) fn without_time_limits<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> JobResult<T>,
    ) -> JobResult<T> {
        self.with_setup(Change::new(Turn::Async, true), |session, setup| match &setup.local {
            Some(local) => session.transaction_by(&format!("BEGIN; {local}"), read),
            None => read(session),
        })
    }

    /// Runs under the connection's own settings, where our statements may have others.
    pub(in crate::store) fn application_script(&mut self, script: &str) -> Result<()> {
        self.link().run_script(script).map_err(|error| self.explain(error))
    }

    fn with_setup<T>(
        &mut self,
        change: Change<'_>,
        work: impl FnOnce(&mut Self, &Setup) -> JobResult<T>,
    ) -> JobResult<T> {
        let setup = self.migrating().set_up(self, change)?;
        let result = work(self, &setup);
        // It fails only on a dead connection, and must not hide how the work went.
        let _ = self.application_script(&setup.restore);
        result
    }
}
