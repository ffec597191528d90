//! What the database says of a table.

use super::Session;
use super::row::Row;
use super::sql::Sql;
use crate::{Error, Result};

#[derive(Debug)]
pub(super) struct Column {
    pub name: String,
    /// Without its length.
    pub type_name: String,
    pub is_nullable: bool,
    /// Whether it gets a value when an insert gives it none.
    pub has_default: bool,
    pub max_chars: Option<i64>,
}

/// A table's columns. It has none when it is not there.
#[derive(Debug)]
pub(super) struct Columns(pub Vec<Column>);

impl Columns {
    pub(super) fn get(&self, name: &str) -> Option<&Column> {
        self.0.iter().find(|column| column.name == name)
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub(super) fn exist(&self) -> bool {
        !self.0.is_empty()
    }
}

impl Session<'_> {
    pub(super) fn has_table(&mut self, table: &str) -> Result<bool> {
        Ok(self.columns(table)?.exist())
    }

    pub(super) fn columns(&mut self, table: &str) -> Result<Columns> {
        let column = |mut row: Row| Column {
            name: row.text().unwrap_or_default().to_lowercase(),
            type_name: row.text().unwrap_or_default().to_lowercase().replace('"', ""),
            is_nullable: row.int() == 1,
            has_default: row.int() == 1,
            max_chars: row.maybe_int(),
        };
        let rows = self.query(&Sql::new(self.dialect().catalog().0).bind(table))?;
        if rows.is_empty() {
            self.require_sight_of(table)?;
        }
        Ok(Columns(rows.into_iter().map(column).collect()))
    }

    pub(super) fn indexes(&mut self, table: &str) -> Result<Vec<String>> {
        let rows = self.query(&Sql::new(self.dialect().catalog().1).bind(table))?;
        Ok(rows.into_iter().filter_map(|mut row| row.text()).collect())
    }

    /// Gives [`Error::Denied`] where the catalog may have left out all or part of `table`.
    pub(super) fn require_sight_of(&mut self, table: &str) -> Result<()> {
        if !self.dialect().hides_tables() {
            return Ok(());
        }
        match self.query(&Sql::new(format!("SELECT * FROM {table} LIMIT 0"))) {
            Ok(_) | Err(Error::NotInstalled { .. }) => Ok(()),
            Err(error) => Err(error),
        }
    }
}
