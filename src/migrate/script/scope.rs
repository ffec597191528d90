//! The tables of a statement, which of them a column belongs to, and the columns that it gives.

use super::parts::{Part, items, path};
use crate::migrate::store::Keys;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Column {
    /// Its source's id, or its scope's when it could be any source's.
    pub source: usize,
    pub table: Option<String>,
    /// Or an expression. It is empty for the identity of a subquery's row.
    pub name: String,
}

impl Column {
    pub(super) fn key(keys: &Keys) -> Self {
        let table = Some(keys.table.bare.to_lowercase());
        Self { source: 0, table, name: keys.key.bare.to_lowercase() }
    }

    /// Whether a change of `other` may change this.
    pub(super) fn needs(&self, other: &Self) -> bool {
        let mut words = self.name.split(|c: char| !c.is_alphanumeric() && c != '_');
        let is_elsewhere =
            self.table.as_ref().zip(other.table.as_ref()).is_some_and(|(a, b)| a != b);
        !is_elsewhere && (self.name == other.name || words.any(|word| word == other.name))
    }
}

/// A table, or a subquery, in a `FROM`.
#[derive(Debug)]
pub(super) struct Source {
    /// Its offset in the script.
    pub id: usize,
    /// Empty unless it is a table.
    pub path: Vec<String>,
    pub alias: String,
    /// The alias as it is written.
    pub spelling: String,
}

impl Source {
    pub(super) fn column(&self, name: &str) -> Column {
        Column { source: self.id, table: self.table(), name: name.to_lowercase() }
    }

    fn table(&self) -> Option<String> {
        self.path.last().map(|table| table.to_lowercase())
    }
}

pub(super) struct Scope<'o> {
    /// No source has it.
    pub id: usize,
    pub sources: Vec<Source>,
    pub outer: Option<&'o Scope<'o>>,
    pub key: Column,
}

impl Scope<'_> {
    pub(super) fn source(&self, alias: &str) -> Option<&Source> {
        let own = self.sources.iter().find(|source| source.alias == alias.to_lowercase());
        own.or_else(|| self.outer?.source(alias))
    }

    pub(super) fn has(&self, column: &Column) -> bool {
        self.sources.iter().any(|source| source.id == column.source)
    }

    /// Without the tables' definitions, a bare name in a join is known only if it is the key's.
    pub(super) fn column(&self, qualifier: Option<&str>, name: &str) -> Column {
        let has_key = |source: &&Source| source.table() == self.key.table;
        let source = match (qualifier, &self.sources[..]) {
            (Some(alias), _) => self.source(alias),
            (None, [only]) => Some(only),
            (None, all) if name.to_lowercase() == self.key.name => all.iter().find(has_key),
            (None, _) => None,
        };
        source.map(|source| source.column(name)).unwrap_or_else(|| {
            let name = qualifier.map_or(name.to_owned(), |alias| format!("{alias}.{name}"));
            Column { source: self.id, table: None, name: name.to_lowercase() }
        })
    }

    /// `None` unless `parts` are a column and nothing more.
    pub(super) fn read(&self, parts: &[Part<'_>]) -> Option<Column> {
        let (mut names, []) = path(parts) else { return None };
        let name = names.pop()?;
        Some(self.column(names.last().map(String::as_str), &name))
    }
}

/// The columns of a row that are known to be in the batch's range. With none, the row passes
/// because of some other row that is, and may pass again in another batch.
pub(super) type Bound = Vec<Column>;

/// The rows that a confined statement gives.
#[derive(Default)]
pub(super) struct Rows {
    pub bound: Bound,
    pub outputs: Vec<Output>,
}

/// A column of the result that is in the batch's range.
#[derive(Debug, Clone)]
pub(super) struct Output {
    /// Not known beside a `*`.
    pub position: Option<usize>,
    pub name: String,
}

/// `outputs` under the names that a list in parentheses gives them, if there is one.
pub(super) fn renamed(outputs: Vec<Output>, list: Option<&Part<'_>>) -> Vec<Output> {
    let Some(list) = list.filter(|list| list.is("(")) else { return outputs };
    let rename = |Output { position, .. }| {
        Some(Output { position, name: items(&list.inner).nth(position?)?.first()?.name()? })
    };
    outputs.into_iter().filter_map(rename).collect()
}
