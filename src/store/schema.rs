//! Creates and checks our tables.
//!
//! The files under `migrations/` are ordinary diesel migrations, but diesel cannot run them here:
//! it has no table prefix, takes no lock, and writes to the application's own history. Each of
//! their statements makes one thing, and runs only if the database lacks that thing.

use std::collections::HashMap;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Duration;

use super::dialect::Migration;
use super::sql::Sql;
use super::{Session, Turn, pause_for_rival};
use crate::{Error, Result};

const PAUSE_AFTER_WAITING: Duration = Duration::from_secs(1);

struct Step {
    sql: String,
    table: String,
    makes: Makes,
}

enum Makes {
    Table,
    Column(String),
    Index(String),
}

impl Step {
    fn parse(sql: &str) -> Self {
        let words: Vec<&str> = sql.split_whitespace().take(6).collect();
        let (table, makes) = match words[..] {
            ["CREATE", "TABLE", table, ..] => (table, Makes::Table),
            ["ALTER", "TABLE", table, "ADD", "COLUMN", name] => (table, Makes::Column(name.into())),
            ["CREATE", "INDEX", name, "ON", table, ..] => (table, Makes::Index(name.into())),
            _ => unreachable!("a migration has a statement of an unknown kind: {sql}"),
        };
        Self { sql: sql.to_owned(), table: table.to_owned(), makes }
    }
}

/// What one table has. It has no columns when it is not there.
struct Catalog {
    columns: Vec<String>,
    indexes: Vec<String>,
}

impl Session<'_> {
    pub(crate) fn install(&mut self) -> Result<()> {
        self.check_server()?;
        // Whoever holds the lock is doing our work, however long it takes.
        while !self.is_installed()? {
            let made =
                self.dialect().try_change_schema(self, &mut |session| session.make_missing());
            if let Err(Error::Busy { .. }) = made {
                // Those who queued behind our wait for the table get it for a while.
                thread::sleep(PAUSE_AFTER_WAITING);
            }
            if made? && self.build_indexes()? {
                break;
            }
            pause_for_rival();
        }
        Ok(())
    }

    /// What [`install`](Self::install) would run.
    pub(crate) fn install_sql(&mut self) -> Result<Vec<String>> {
        self.check_server()?;
        let (steps, builds) = self.plan()?;
        Ok([steps, self.unrecorded()?, builds].concat())
    }

    /// Whether the jobs' table is from Delayed::Job 1.8, the last to have no queues.
    pub(crate) fn is_from_1_8(&mut self) -> Result<bool> {
        let columns = self.catalog(&self.tables().jobs)?.columns;
        let has = |name: &str| columns.iter().any(|column| column == name);
        Ok(has("handler") && !has("queue"))
    }

    /// Whether Rails made the jobs' table. It gives `run_at` no default, and we do.
    pub(crate) fn is_adopted(&mut self) -> Result<bool> {
        let default = Sql::new(self.dialect().run_at_default()).bind(self.tables().jobs.as_str());
        Ok(self.query(&default)?.is_empty())
    }

    fn check_server(&mut self) -> Result<()> {
        self.dialect().check_server(self)?;
        let jobs = &self.tables().jobs;
        match self.dialect().partitions() {
            Some(query) if !self.query(&Sql::new(query).bind(jobs.as_str()))?.is_empty() => {
                Err(Error::Unsupported(format!(
                    "{jobs} has partitions, and a claim could lock the wrong one's row: use a plain table"
                )))
            }
            _ => Ok(()),
        }
    }

    /// Drops our tables, with all that is in them.
    #[cfg(any(feature = "cli", feature = "testing"))]
    pub(crate) fn uninstall(&mut self) -> Result<()> {
        let tables = self.steps().into_iter().filter(|step| matches!(step.makes, Makes::Table));
        tables
            .rev()
            .try_for_each(|step| self.script(&format!("DROP TABLE IF EXISTS {}", step.table)))
    }

    /// Refuses tables that this version cannot work with. Only the first call asks the database.
    pub(crate) fn check_schema(&mut self) -> Result<()> {
        if self.is_schema_checked() {
            return Ok(());
        }
        self.check_server()?;
        self.applied_versions()?;
        for step in self.missing_steps()? {
            let missing = match step.makes {
                Makes::Table => format!("{} table", step.table),
                Makes::Column(name) => format!("{}.{name} column", step.table),
                // Slow without it, but an enqueue should not be lost for that.
                Makes::Index(_) => continue,
            };
            return Err(Error::NotInstalled { database: self.store.label.to_string(), missing });
        }
        self.store.schema_checked.store(true, Ordering::Relaxed);
        Ok(())
    }

    pub(crate) fn missing_indexes(&mut self) -> Result<Vec<String>> {
        let index =
            |step: Step| if let Makes::Index(name) = step.makes { Some(name) } else { None };
        Ok(self.missing_steps()?.into_iter().filter_map(index).collect())
    }

    pub(super) fn is_schema_checked(&self) -> bool {
        self.store.schema_checked.load(Ordering::Relaxed)
    }

    /// Whether an SQLite file has nothing in it yet.
    #[cfg(feature = "cli")]
    pub(crate) fn is_new_file(&mut self) -> Result<bool> {
        Ok(self.query(&Sql::new("SELECT 1 FROM sqlite_master LIMIT 1"))?.is_empty())
    }

    fn is_installed(&mut self) -> Result<bool> {
        let applied = self.applied_versions()?;
        let recorded = self.dialect().migrations().iter().all(|m| applied.contains(&m.version));
        Ok(recorded && self.missing_steps()?.is_empty())
    }

    fn make_missing(&mut self) -> Result<()> {
        let statements = [self.plan()?.0, self.unrecorded()?].concat();
        statements.iter().try_for_each(|sql| self.script(sql))
    }

    /// False when another process is at it.
    fn build_indexes(&mut self) -> Result<bool> {
        if self.plan()?.1.is_empty() {
            return Ok(true);
        }
        let built = self.try_turn(Turn::Install, |session| {
            let label = session.dialect().migrating().label(Turn::Install);
            session.plan()?.1.iter().try_for_each(|sql| session.script(&format!("{label}{sql}")))
        })?;
        built.transpose().map(|built| built.is_some())
    }

    /// The statements that are missing: the quick ones, and then the builds of indexes on tables that
    /// are in use, where those need no lock and so can have no transaction.
    fn plan(&mut self) -> Result<(Vec<String>, Vec<String>)> {
        let (mut quick, mut builds) = (Vec::new(), Vec::new());
        for step in self.missing_steps()? {
            let online = match &step.makes {
                // Its turn takes a second connection.
                Makes::Index(name)
                    if self.store.pool.size() > 1 && self.has_table(&step.table)? =>
                {
                    self.dialect().build_online(name, &step.sql)
                }
                _ => None,
            };
            match online {
                Some(statements) => builds.extend(statements),
                None => quick.push(step.sql),
            }
        }
        Ok((quick, builds))
    }

    /// The inserts that the history lacks.
    fn unrecorded(&mut self) -> Result<Vec<String>> {
        let (applied, schema, now) = (self.applied_versions()?, &self.tables().schema, self.now());
        let record = |Migration { version, oldest_compatible, .. }: &Migration| {
            format!(
                "INSERT INTO {schema} (version, oldest_compatible, applied_at) VALUES ({version}, {oldest_compatible}, {now})"
            )
        };
        Ok(self
            .dialect()
            .migrations()
            .iter()
            .filter(|m| !applied.contains(&m.version))
            .map(record)
            .collect())
    }

    /// The history, unless it says that this program is too old.
    fn applied_versions(&mut self) -> Result<Vec<i64>> {
        let schema = &self.tables().schema;
        if !self.has_table(schema)? {
            return Ok(Vec::new());
        }
        let known = self.dialect().migrations().last().map_or(0, |latest| latest.version);
        let history = Sql::new(format!("SELECT version, oldest_compatible FROM {schema}"));
        let mut versions = Vec::new();
        for mut row in self.query(&history)? {
            versions.push(row.int());
            let needed = row.int();
            if needed > known {
                let database = self.store.label.to_string();
                return Err(Error::NewerSchema { database, needed, known });
            }
        }
        Ok(versions)
    }

    fn missing_steps(&mut self) -> Result<Vec<Step>> {
        let mut catalogs = HashMap::new();
        let mut missing = Vec::new();
        for step in self.steps() {
            if !catalogs.contains_key(&step.table) {
                catalogs.insert(step.table.clone(), self.catalog(&step.table)?);
            }
            let catalog = &catalogs[&step.table];
            let exists = match &step.makes {
                Makes::Table => !catalog.columns.is_empty(),
                Makes::Column(name) => catalog.columns.contains(name),
                Makes::Index(name) => catalog.indexes.contains(name),
            };
            if !exists {
                missing.push(step);
            }
        }
        Ok(missing)
    }

    fn steps(&self) -> Vec<Step> {
        let lines = self.dialect().migrations().iter().flat_map(|migration| migration.sql.lines());
        let script = lines.filter(|line| !line.starts_with("--")).collect::<Vec<_>>().join("\n");
        let script = self.tables().rename(&script);
        script.split(';').map(str::trim).filter(|sql| !sql.is_empty()).map(Step::parse).collect()
    }

    pub(super) fn has_table(&mut self, table: &str) -> Result<bool> {
        Ok(!self.query(&Sql::new(self.dialect().catalog().0).bind(table))?.is_empty())
    }

    fn catalog(&mut self, table: &str) -> Result<Catalog> {
        let (columns, indexes) = self.dialect().catalog();
        let mut names = |query: &str| -> Result<Vec<String>> {
            let rows = self.query(&Sql::new(query).bind(table))?;
            Ok(rows.into_iter().filter_map(|mut row| row.text()).collect())
        };
        Ok(Catalog { columns: names(columns)?, indexes: names(indexes)? })
    }
}
