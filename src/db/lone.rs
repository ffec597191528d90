//! Statements that need no transaction around them.
//!
//! `BEGIN` and `COMMIT` are half of the round trips between an enqueue and the job's start. So on
//! PostgreSQL a claim's transaction is deferred: it begins with the first statement that is not a
//! *lone* one, and mostly never does. What `BEGIN` would set is then set for the connection, until
//! any other statement runs outside of a transaction.

use std::time::{Duration, Instant};

use super::diesel::Settings;
use super::session::{Session, Transaction};
use crate::Result;
use crate::sql::Sql;

impl Session<'_> {
    /// Behind a pooler, or on a connection of the application's, others would get the settings.
    pub(crate) fn can_defer(&mut self) -> bool {
        self.dialect.facts().plans_by_transaction
            && self.database.keeps_statements()
            && self.is_own()
    }

    /// A [`transaction`](Self::transaction), from the first statement on that is not a lone one.
    pub(crate) fn deferred_transaction<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.transaction = Transaction::Deferred(Instant::now());
        let result = work(self);
        match std::mem::take(&mut self.transaction) {
            Transaction::Open => self.conclude(Transaction::Open, true, |_| result),
            _ => result,
        }
    }

    /// For how long its transaction has been deferred, if it still is.
    pub(crate) fn deferred_for(&self) -> Option<Duration> {
        let Transaction::Deferred(since) = self.transaction else { return None };
        Some(since.elapsed())
    }

    /// Runs statements that do not begin a deferred transaction. Until that has begun, each commits
    /// by itself.
    pub(crate) fn lone<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let deferred @ Transaction::Deferred(_) = self.transaction else { return work(self) };
        self.check_is_awaited()?;
        self.transaction = Transaction::Suspended;
        let result = work(self);
        self.transaction = deferred;
        result
    }

    pub(super) fn prepare_for_statement(&mut self) -> Result<()> {
        let is_set = self.with_settings(|settings, _| matches!(settings, Settings::Lone(_)));
        match self.transaction {
            Transaction::Deferred(_) => {
                self.begin_own()?;
                self.transaction = Transaction::Open;
            }
            Transaction::Suspended if !is_set => {
                let Some(own) = self.dialect.own_settings() else { return Ok(()) };
                self.run_as_is(&own.apply, |conn| conn.run_statement(&Sql::new(&*own.apply)))?;
                self.with_settings(|settings, _| *settings = Settings::Lone(own));
            }
            Transaction::None if is_set => self.with_settings(Settings::restore),
            _ => {}
        }
        Ok(())
    }
}
