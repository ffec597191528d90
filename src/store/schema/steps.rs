//! The statements of our migrations, and which of them a database lacks.
//!
//! The files under `migrations/` are ordinary diesel migrations, but diesel cannot run them here:
//! it has no table prefix, takes no lock, and writes to the application's own history. Each of
//! their statements makes one thing, and runs only if the database lacks that thing.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};

use super::catalog::{columns_of_all, has_table};
use crate::db::Session;
use crate::sql::{Tables, sql};
use crate::{Error, Result};

pub(super) struct Step {
    pub sql: String,
    pub table: String,
    pub makes: Makes,
}

pub(super) enum Makes {
    Table,
    /// With its type.
    Column(String, String),
    Index(String),
    /// How the table is stored. One that was adopted, or that somebody has tuned, is left as it is.
    Options,
}

impl Step {
    fn parse(sql: &str, tables: &Tables) -> Self {
        let words: Vec<&str> = sql.split_whitespace().take(7).collect();
        let (table, makes) = match words[..] {
            ["CREATE", "TABLE", table, ..] => (table, Makes::Table),
            ["ALTER", "TABLE", table, "ADD", "COLUMN", name, kind] => {
                (table, Makes::Column(name.into(), kind.into()))
            }
            ["ALTER", "TABLE", table, "SET", ..] => (table, Makes::Options),
            ["CREATE", "INDEX", name, "ON", table, ..] => (table, Makes::Index(name.into())),
            _ => unreachable!("a migration has a statement of an unknown kind: {sql}"),
        };
        let before = if let Makes::Index(_) = makes { "ON" } else { "TABLE" };
        let qualified = tables.qualified(table);
        let sql = sql.replacen(&format!("{before} {table}"), &format!("{before} {qualified}"), 1);
        Self { sql, table: qualified, makes }
    }
}

pub(super) fn steps(tables: &Tables) -> Vec<Step> {
    let lines =
        tables.dialect.facts().migrations.iter().flat_map(|migration| migration.sql.lines());
    let script = lines.filter(|line| !line.starts_with("--")).collect::<Vec<_>>().join("\n");
    let script = tables.rename(&script);
    let statements = script.split(';').map(str::trim).filter(|sql| !sql.is_empty());
    statements.map(|sql| Step::parse(sql, tables)).collect()
}

/// The name and the type of each column that `install` adds to the jobs table.
pub(super) fn added_columns(tables: &Tables) -> Vec<(String, String)> {
    let of_jobs = steps(tables).into_iter().filter(|step| step.table == tables.jobs);
    let column = |step: Step| match step.makes {
        Makes::Column(name, kind) => Some((name, kind)),
        _ => None,
    };
    of_jobs.filter_map(column).collect()
}

pub(super) fn missing_steps(db: &mut Session) -> Result<Vec<Step>> {
    missing_among(db, steps(db.tables))
}

/// Those without which nothing works. The others are for speed, and an enqueue must not fail for them.
pub(super) fn missing_essentials(db: &mut Session) -> Result<Vec<Step>> {
    let mut steps = steps(db.tables);
    steps.retain(|step| matches!(step.makes, Makes::Table | Makes::Column(..)));
    missing_among(db, steps)
}

fn missing_among(db: &mut Session, steps: Vec<Step>) -> Result<Vec<Step>> {
    let tables = BTreeSet::from_iter(steps.iter().map(|step| step.table.clone()));
    let (catalog, mut missing) = (columns_of_all(db, &tables)?, Vec::new());
    let mut indexes = HashMap::new();
    for step in steps {
        let Some(columns) = catalog.get(&step.table) else { continue };
        let exists = columns.exist()
            && match &step.makes {
                Makes::Table => true,
                Makes::Column(name, _) => columns.has(name),
                Makes::Index(name) => match indexes.entry(step.table.clone()) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(new) => new.insert(db.query(db.dialect.indexes(&step.table))?),
                }
                .contains(name),
                Makes::Options => match db.dialect.has_first_options(&step.table) {
                    Some(has_first) => !db.one(has_first)?,
                    None => true,
                },
            };
        if !exists {
            missing.push(step);
        }
    }
    Ok(missing)
}

/// The history, unless it says that this program is too old.
pub(super) fn applied_versions(db: &mut Session) -> Result<Vec<i64>> {
    let schema = &db.tables.schema;
    if !has_table(db, schema)? {
        return Ok(Vec::new());
    }
    let known = db.dialect.facts().migrations.last().map_or(0, |latest| latest.version);
    let history: Vec<(i64, i64)> =
        db.select(("version", "oldest_compatible"), sql!("FROM {schema}"))?;
    match history.iter().find(|(_, needed)| *needed > known) {
        Some(&(_, needed)) => {
            Err(Error::NewerSchema { database: db.database.label.to_string(), needed, known })
        }
        None => Ok(history.into_iter().map(|(version, _)| version).collect()),
    }
}
