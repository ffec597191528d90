//! Creates and checks our tables.
//!
//! The files under `migrations/` are ordinary diesel migrations, but diesel cannot run them here:
//! it has no table prefix, takes no lock, and writes to the application's own history. Each of
//! their statements makes one thing, and runs only if the database lacks that thing.

use std::collections::HashMap;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Duration;

use super::adoption::JobsTable;
use super::dialect::Migration;
use super::sql::Sql;
use super::tables::Tables;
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
    /// With its type.
    Column(String, String),
    Index(String),
}

impl Step {
    fn parse(sql: &str, tables: &Tables) -> Self {
        let words: Vec<&str> = sql.split_whitespace().take(7).collect();
        let (table, makes) = match words[..] {
            ["CREATE", "TABLE", table, ..] => (table, Makes::Table),
            ["ALTER", "TABLE", table, "ADD", "COLUMN", name, kind] => {
                (table, Makes::Column(name.into(), kind.into()))
            }
            ["CREATE", "INDEX", name, "ON", table, ..] => (table, Makes::Index(name.into())),
            _ => unreachable!("a migration has a statement of an unknown kind: {sql}"),
        };
        let before = if let Makes::Index(_) = makes { "ON" } else { "TABLE" };
        let qualified = tables.qualified(table);
        let sql = sql.replacen(&format!("{before} {table}"), &format!("{before} {qualified}"), 1);
        Self { sql, table: qualified, makes }
    }
}

impl Session<'_> {
    pub(crate) fn install(&mut self) -> Result<()> {
        self.before_install(|session| session.install_checked())
    }

    fn install_checked(&mut self) -> Result<()> {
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
        self.before_install(|session| {
            let (steps, builds) = session.plan()?;
            let steps = steps.into_iter().map(|step| step.sql);
            let first = session.missing_schema()?.into_iter().chain(steps);
            Ok(first.chain(session.unrecorded()?).chain(builds).collect())
        })
    }

    /// Where the queue is, and what else someone who installs it should know.
    pub(crate) fn install_notes(&mut self) -> Result<(String, Vec<String>)> {
        let (place, choice) = self.place()?;
        Ok((place, choice.into_iter().chain(self.jobs_table()?.notes()).collect()))
    }

    /// Refuses what cannot be made to work, before `install` has changed anything.
    fn before_install<T>(
        &mut self,
        install: impl FnOnce(&mut Session<'_>) -> Result<T>,
    ) -> Result<T> {
        let table = self.workable_table()?;
        if !table.columns.exist() {
            self.other_home()?;
        }
        // The tables that come with an adopted one go beside it, and are not another queue's.
        let is_new = table.columns.exist() && !table.is_installed();
        let home = self.home()?.filter(|home| is_new && home.among.is_some());
        match home.and_then(|home| self.store.pinned_to(&home)) {
            Some(pinned) => install(&mut pinned.session(self.link())),
            None => install(self),
        }
    }

    fn workable_table(&mut self) -> Result<JobsTable> {
        self.dialect().check_server(self)?;
        let table = self.jobs_table()?;
        table.require_workable().map(|()| table)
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
        let table = self.workable_table()?;
        let (store, jobs) = (self.store, &self.tables().jobs);
        let lacks =
            |missing| Err(Error::NotInstalled { database: store.label.to_string(), missing });
        if !table.columns.exist() {
            let other = self.other_home()?.map(|schema| format!(" (the schema {schema} has one)"));
            return lacks(format!("{jobs} table{}", other.unwrap_or_default()));
        }
        if table.is_installed() {
            self.applied_versions()?;
        }
        for step in self.missing_steps()? {
            match step.makes {
                Makes::Table => return lacks(format!("{} table", step.table)),
                Makes::Column(name, _) => return lacks(format!("{}.{name} column", step.table)),
                // Slow without it, but an enqueue should not be lost for that.
                Makes::Index(_) => {}
            }
        }
        self.note_marks(&table.columns);
        if table.has_zoned_times() {
            store.findings.has_zoned_times.store(true, Ordering::Relaxed);
            self.forget_settings();
            self.learn_settings()?;
        }
        if self.oversight.is_some() && store.is_remote() {
            self.check_workers_grants()?;
        }
        store.findings.are_sound.store(true, Ordering::Relaxed);
        Ok(())
    }

    pub(crate) fn missing_indexes(&mut self) -> Result<Vec<String>> {
        let index =
            |step: Step| if let Makes::Index(name) = step.makes { Some(name) } else { None };
        Ok(self.missing_steps()?.into_iter().filter_map(index).collect())
    }

    pub(super) fn is_schema_checked(&self) -> bool {
        self.store.findings.are_sound.load(Ordering::Relaxed)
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
        let (mut statements, mut altered) = (Vec::from_iter(self.missing_schema()?), None);
        for Step { sql, table, makes } in self.plan()?.0 {
            // A server adds a table's columns in one statement, so that a crash leaves all or none.
            let is_joined = matches!(makes, Makes::Column(..)) && self.store.is_remote();
            match (statements.last_mut(), sql.find(" ADD COLUMN ")) {
                (Some(last), Some(at)) if is_joined && altered.as_ref() == Some(&table) => {
                    *last += &format!(",{}", &sql[at..]);
                }
                _ => statements.push(sql),
            }
            altered = is_joined.then_some(table);
        }
        statements.append(&mut self.unrecorded()?);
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
    fn plan(&mut self) -> Result<(Vec<Step>, Vec<String>)> {
        // By its bare name, the index to drop might be another schema's.
        let pinned = self.home()?.filter(|home| home.among.is_some());
        let pinned = pinned.and_then(|home| self.store.pinned_to(&home));
        let tables = pinned.as_ref().map_or(self.tables(), |store| &store.tables);
        let (mut quick, mut builds) = (Vec::new(), Vec::new());
        for step in self.missing_steps()? {
            let online = match &step.makes {
                // Its turn takes a second connection.
                Makes::Index(name)
                    if self.store.pool.size() > 1 && self.has_table(&step.table)? =>
                {
                    self.dialect().build_online(&tables.qualified(name), &step.sql)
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
                let catalog = match self.columns(&step.table) {
                    // A user needs no grant on a table that its calls do not use.
                    Err(Error::Denied { .. }) if self.dialect().hides_tables() => None,
                    columns => Some((columns?, self.indexes(&step.table)?)),
                };
                catalogs.insert(step.table.clone(), catalog);
            }
            let Some((columns, indexes)) = &catalogs[&step.table] else { continue };
            let exists = match &step.makes {
                Makes::Table => columns.exist(),
                Makes::Column(name, _) => columns.has(name),
                Makes::Index(name) => indexes.contains(name),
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
        let statements = script.split(';').map(str::trim).filter(|sql| !sql.is_empty());
        statements.map(|sql| Step::parse(sql, self.tables())).collect()
    }

    /// The name and the type of each column that `install` adds to the jobs table.
    pub(super) fn added_columns(&self) -> Vec<(String, String)> {
        let of_jobs = self.steps().into_iter().filter(|step| step.table == self.tables().jobs);
        let column = |step: Step| match step.makes {
            Makes::Column(name, kind) => Some((name, kind)),
            _ => None,
        };
        of_jobs.filter_map(column).collect()
    }
}
