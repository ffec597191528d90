//! Reads the tables and joins of a `FROM`.

use super::conditions::Facts;
use super::parts::{Clauses, Part, items, path, skip};
use super::reader::{Check, Reader};
use super::scope::{Column, Output, Scope, Source, renamed};

const JOIN_WORDS: &[&str] = &["NATURAL", "INNER", "CROSS", "LEFT", "RIGHT", "FULL", "OUTER"];

/// What may follow a table that has no alias.
const NO_ALIASES: &[&str] =
    &["USE", "FORCE", "IGNORE", "INDEXED", "NOT", "PARTITION", "TABLESAMPLE", "FOR", "WITH"];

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
            Some(self.subquery(&first.inner, outer)?.outputs)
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
