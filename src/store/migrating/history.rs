//! `__diesel_schema_migrations`: the application's history, kept as diesel keeps it.

use std::collections::BTreeSet;

use diesel::migration::CREATE_MIGRATIONS_TABLE;

use crate::Result;
use crate::store::Session;
use crate::store::sql::Sql;

pub(super) const HISTORY: &str = "__diesel_schema_migrations";

impl Session<'_> {
    pub(crate) fn create_history(&mut self) -> Result<()> {
        if self.has_table(HISTORY)? { Ok(()) } else { self.script(CREATE_MIGRATIONS_TABLE) }
    }

    pub(crate) fn applied_migrations(&mut self) -> Result<BTreeSet<String>> {
        if !self.has_table(HISTORY)? {
            return Ok(BTreeSet::new());
        }
        let rows = self.query(&Sql::new(format!("SELECT version FROM {HISTORY}")))?;
        Ok(rows.into_iter().filter_map(|mut row| row.text()).collect())
    }

    pub(crate) fn record_applied(&mut self, version: &str) -> Result<()> {
        let insert = Sql::new(format!("INSERT INTO {HISTORY} (version) VALUES (?)"));
        self.execute(&insert.bind(version)).map(drop)
    }

    /// `run_on` tells this record from one that diesel makes after a revert. It may hold only
    /// whole seconds, so ours is put a second back.
    pub(super) fn record_deferred(&mut self, version: &str) -> Result<()> {
        let then = self.migrating().a_second_ago();
        let insert =
            Sql::new(format!("INSERT INTO {HISTORY} (version, run_on) VALUES (?, {then})"));
        self.execute(&insert.bind(version)).map(drop)
    }

    pub(crate) fn record_reverted(&mut self, version: &str) -> Result<()> {
        let delete = Sql::new(format!("DELETE FROM {HISTORY} WHERE version = ?"));
        self.execute(&delete.bind(version)).map(drop)
    }
}
