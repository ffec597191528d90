//! The tables of a statement, and which of them a column belongs to.

use super::conditions::Facts;
use super::confined::{Check, Reader};
use super::parts::{Clauses, Part, items, path, skip};
use super::queries::{Output, renamed};
use crate::store::migrating::Keys;

const JOIN_WORDS: &[&str] = &["NATURAL", "INNER", "CROSS", "LEFT", "RIGHT", "FULL", "OUTER"];

/// What may follow a table that has no alias.
const NO_ALIASES: &[&str] =
    &["USE", "FORCE", "IGNORE", "INDEXED", "NOT", "PARTITION", "TABLESAMPLE", "FOR", "WITH"];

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
    alias: String,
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
    id: usize,
    pub sources: Vec<Source>,
    outer: Option<&'o Scope<'o>>,
    key: Column,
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

impl Reader<'_, '_> {
    /// Reads the `lists` of tables of the statement that begins with `verb`.
    pub(super) fn scope<'o>(
        &mut self,
        verb: &Part<'_>,
        lists: &[&[Part<'_>]],
        outer: Option<&'o Scope<'o>>,
    ) -> Check<(Scope<'o>, Facts)> {
        let key = Column::key(self.keys);
        let mut scope = Scope { id: verb.at, sources: Vec::new(), outer, key };
        let (mut facts, mut conditions) = (Facts::default(), Vec::new());
        for (is_optional, join) in lists.iter().flat_map(|list| items(list)).flat_map(joins) {
            if is_optional && self.is_marked(join) {
                return Err("an outer join keeps the rows that its marker leaves out: \
                            put the marker in the WHERE"
                    .into());
            }
            let clauses = Clauses::cut(join, &["ON", "USING"]);
            let Some(source) = self.source(clauses.head, outer, &mut facts)? else { continue };
            if let (false, [shared, ..], [first]) =
                (is_optional, clauses.get("USING"), &scope.sources[..])
            {
                for name in shared.inner.iter().filter_map(|part| part.name()) {
                    facts.equal.push([first.column(&name), source.column(&name)]);
                }
            }
            conditions.extend(clauses.find("ON").filter(|_| !is_optional));
            scope.sources.push(source);
        }
        conditions.into_iter().try_for_each(|on| self.condition(on, &scope, &mut facts))?;
        Ok((scope, facts))
    }

    fn source(
        &mut self,
        parts: &[Part<'_>],
        outer: Option<&Scope<'_>>,
        facts: &mut Facts,
    ) -> Check<Option<Source>> {
        let parts = skip(parts, &["ONLY", "LATERAL"]);
        let Some(first) = parts.first() else { return Ok(None) };
        let (mut table, rest) = path(parts);
        let own_name = parts[..parts.len() - rest.len()].last();
        let (alias, columns) = match skip(skip(rest, &["(", "*"]), &["AS"]) {
            [alias, columns @ ..] if !alias.is_any(NO_ALIASES) => (Some(alias), columns.first()),
            _ => (own_name, None),
        };
        let outputs: Option<Vec<Output>> = if first.is_query() && self.is_marked(&parts[..1]) {
            Some(self.statement(&first.inner, outer)?.outputs)
        } else if table.len() == 1 && self.unproven.remove(&first.at) {
            let name = table.remove(0).to_lowercase();
            self.marked_queries.iter().find(|(own, _)| *own == name).map(|(_, all)| all.clone())
        } else {
            None
        };
        let source = Source {
            id: first.at,
            path: table,
            alias: alias.and_then(|alias| alias.name()).unwrap_or_default().to_lowercase(),
            spelling: alias.map_or("", |alias| alias.text).to_owned(),
        };
        if let Some(outputs) = outputs {
            let names = renamed(outputs, columns).into_iter().map(|output| output.name);
            facts
                .bounds
                .push(names.chain([String::new()]).map(|name| source.column(&name)).collect());
        }
        Ok(Some(source))
    }
}

/// Each table of a chain of joins, and whether a row is kept that has no match in it.
fn joins<'p, 'a>(chain: &'p [Part<'a>]) -> Vec<(bool, &'p [Part<'a>])> {
    let is_word = |parts: &[Part<'_>], words: &[&str]| parts.iter().any(|part| part.is_any(words));
    let (mut joins, mut is_left, mut is_unclear) = (Vec::new(), false, false);
    for piece in chain.split(|part| part.is_any(&["JOIN", "STRAIGHT_JOIN"])) {
        let words = piece.iter().rev().take_while(|part| part.is_any(JOIN_WORDS)).count();
        let (join, next) = piece.split_at(piece.len() - words);
        joins.push((is_left, join));
        // A join whose condition comes later takes in the joins that follow it.
        is_unclear |=
            is_word(next, &["RIGHT", "FULL"]) || (is_left && !is_word(join, &["ON", "USING"]));
        is_left = is_word(next, &["LEFT"]);
    }
    joins.into_iter().map(|(is_left, join)| (is_left || is_unclear, join)).collect()
}
