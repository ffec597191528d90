//! The statements that a batch may hold.

use super::parts::{Clauses, Part, after, contains, items, path, skip};
use super::queries::{SEVERAL_BATCHES, outputs, require_no_limit};
use super::reader::{Check, Reader, UNMARKED, changes};
use super::scope::{Column, Output, Rows, Scope, Source, renamed};
use super::summaries::Write;
use crate::sql::Family;

const WRITES: &[&str] = &["UPDATE", "DELETE", "INSERT", "REPLACE", "MERGE"];
const CLAUSES: &[&str] = &["SET", "FROM", "WHERE", "RETURNING", "ORDER BY", "LIMIT"];

/// What may stand between a verb and its table.
#[rustfmt::skip]
const MODIFIERS: &[&str] = &[
    "LOW_PRIORITY", "HIGH_PRIORITY", "DELAYED", "IGNORE", "OR", "ROLLBACK", "ABORT", "REPLACE",
    "FAIL", "INTO",
];

impl Reader<'_, '_> {
    pub(super) fn statement(
        &mut self,
        parts: &[Part<'_>],
        outer: Option<&Scope<'_>>,
    ) -> Check<Rows> {
        let parts = self.with(parts, outer)?;
        let Some((verb, rest)) = parts.split_first() else { return Err(UNMARKED.into()) };
        let body = skip(rest, MODIFIERS);
        let says = |word| verb.is(word) || contains(&rest[..rest.len() - body.len()], word);
        self.may_delete |= says("DELETE") || says("REPLACE") || says("MERGE");
        match &*verb.text.to_ascii_uppercase() {
            _ if !self.is_marked(parts) => Err(UNMARKED.into()),
            "SELECT" | "(" => self.query(parts, outer, false),
            "UPDATE" => self.update(verb, body),
            "DELETE" => self.delete(verb, body),
            "INSERT" | "REPLACE" => self.insert(body, says("IGNORE") || says("REPLACE")),
            "MERGE" => self.merge(verb, body),
            _ => Err("only UPDATE, DELETE, INSERT, MERGE and SELECT can go by batches: \
                      give it a migration of its own"
                .into()),
        }
    }

    /// Reads the queries of a `WITH`, and gives what follows them.
    fn with<'p, 'a>(
        &mut self,
        parts: &'p [Part<'a>],
        outer: Option<&Scope<'_>>,
    ) -> Check<&'p [Part<'a>]> {
        let Some(all) = after(parts, "WITH") else { return Ok(parts) };
        let mut rest = skip(all, &["RECURSIVE"]);
        loop {
            let unclear = "its WITH is of a form that cannot be checked: use a subquery";
            let (heading, body) =
                rest.split_at(rest.iter().position(|part| part.is("AS")).ok_or(unclear)?);
            let name = heading.first().and_then(|name| name.name()).ok_or(unclear)?.to_lowercase();
            let body = skip(body, &["AS", "NOT", "MATERIALIZED"]);
            let (query, following) = body.split_first().ok_or(unclear)?;
            let is_marked = self.is_marked(&body[..1]);
            let is_shadowing = self.marked_queries.iter().any(|(earlier, _)| *earlier == name);
            if is_shadowing || (is_marked && after(all, "RECURSIVE").is_some()) {
                return Err(unclear.into());
            }
            if is_marked || query.inner.first().is_some_and(|verb| verb.is_any(WRITES)) {
                let outputs = self.statement(&query.inner, outer)?.outputs;
                self.mark_uses(following, &name);
                self.marked_queries.push((name, renamed(outputs, heading.get(1))));
            }
            match after(following, ",") {
                Some(next) => rest = next,
                None => return Ok(following),
            }
        }
    }

    /// A marked query counts as a marker wherever it is read from.
    fn mark_uses(&mut self, parts: &[Part<'_>], name: &str) {
        for (at, part) in parts.iter().enumerate() {
            let is_table = parts[..at].last().is_some_and(|before| {
                before.is_any(&["FROM", "JOIN", "USING", "UPDATE", "TABLE", "IN", ","])
            });
            if is_table && part.is_named(name) && after(&parts[at + 1..], ".").is_none() {
                self.unproven.insert(part.at);
            }
            self.mark_uses(&part.inner, name);
        }
    }

    fn update(&mut self, verb: &Part<'_>, parts: &[Part<'_>]) -> Check<Rows> {
        let clauses = Clauses::cut(parts, CLAUSES);
        require_no_limit(&clauses)?;
        let (scope, facts) = self.scope(verb, &[clauses.head, clauses.get("FROM")], None)?;
        let bound = self.bound(parts, clauses.get("WHERE"), &scope, facts)?;
        let assignments = assignments(clauses.get("SET"), &scope, self.syntax.family);
        for (target, _) in &assignments {
            let own = || bound.iter().filter(|column| column.source == target.id);
            let is_kept = |column: &Column| !assignments.iter().any(|(_, set)| column.needs(set));
            let first = own().next().ok_or(SEVERAL_BATCHES)?;
            if !own().any(is_kept) {
                return Err(changes(first));
            }
            self.write_to(Some(target))?;
        }
        if assignments.is_empty() {
            return Err(SEVERAL_BATCHES.into());
        }
        self.assigned.extend(assignments.into_iter().map(|(_, column)| column));
        Ok(Rows { outputs: outputs(clauses.get("RETURNING"), &scope, &bound), bound })
    }

    /// A row that several batches would delete is gone after the first.
    fn delete(&mut self, verb: &Part<'_>, parts: &[Part<'_>]) -> Check<Rows> {
        let clauses = Clauses::cut(parts, CLAUSES);
        require_no_limit(&clauses)?;
        let from = clauses.get("FROM");
        let lists = match from.iter().position(|part| part.is_any(&["USING", "JOIN"])) {
            // MySQL names its targets again after USING.
            Some(at) if from[at].is("USING") && self.syntax.family == Family::Mysql => {
                [&from[at + 1..], &[]]
            }
            Some(at) if from[at].is("USING") => [&from[..at], &from[at + 1..]],
            _ => [from, &[]],
        };
        let (scope, facts) = self.scope(verb, &lists, None)?;
        let bound = self.bound(parts, clauses.get("WHERE"), &scope, facts)?;
        let named = path(clauses.head).0.pop().and_then(|alias| scope.source(&alias));
        let target = named.or(scope.sources.first());
        self.write_to(target)?;
        self.writes.extend(target.and_then(|source| source.column("").table).map(Write::Deletes));
        Ok(Rows { outputs: outputs(clauses.get("RETURNING"), &scope, &bound), bound })
    }

    fn insert(&mut self, parts: &[Part<'_>], drops_duplicates: bool) -> Check<Rows> {
        let (target, rest) = path(parts);
        let begins =
            |part: &Part<'_>| part.is_any(&["SELECT", "WITH", "VALUES"]) || part.is_query();
        let (heading, rest) = rest.split_at(rest.iter().position(begins).unwrap_or(rest.len()));
        let query = Clauses::cut(rest, &["ON CONFLICT", "ON DUPLICATE KEY", "RETURNING"]).head;
        let query = self.with(query, None)?;
        let rows = self.query(query, None, drops_duplicates || contains(rest, "DO NOTHING"))?;
        let columns = heading.iter().find(|part| part.is("("));
        let name = |output: &Output| {
            let name = items(&columns?.inner).nth(output.position?)?.first()?.name()?;
            Some(name.to_lowercase())
        };
        let in_range = rows.outputs.iter().map(name).collect();
        self.added.extend(target.last().map(|table| (table.to_lowercase(), in_range)));
        self.add_to(target)
    }

    fn merge(&mut self, verb: &Part<'_>, parts: &[Part<'_>]) -> Check<Rows> {
        if contains(parts, "BY SOURCE") {
            return Err("NOT MATCHED BY SOURCE holds for the rows of all other batches: \
                        give it a statement of its own"
                .into());
        }
        let clauses = Clauses::cut(parts, &["USING", "ON"]);
        let (scope, facts) = self.scope(verb, &[clauses.get("USING")], None)?;
        self.bound(parts, &[], &scope, facts)?;
        self.add_to(path(clauses.head).0)
    }

    fn add_to(&mut self, target: Vec<String>) -> Check<Rows> {
        let table = target.last().map(|table| table.to_lowercase());
        let own = Column::key(self.keys).table;
        if self.marked.iter().any(|column| column.table.as_ref().or(own.as_ref()) == table.as_ref())
        {
            return Err("it adds rows to the table that it reads, and a later batch would read \
                        those too: run it without batches"
                .into());
        }
        self.writes.extend(table.map(Write::Adds));
        self.confined.written.push(target);
        Ok(Rows::default())
    }

    fn write_to(&mut self, target: Option<&Source>) -> Check {
        let table = target.filter(|target| !target.path.is_empty()).ok_or(UNMARKED)?;
        if !self.confined.written.contains(&table.path) {
            self.confined.written.push(table.path.clone());
        }
        Ok(())
    }
}

/// Each column that a `SET` may change, with its table. In MySQL's joins, one that does not name
/// its table could be any table's.
fn assignments<'s>(
    set: &[Part<'_>],
    scope: &'s Scope<'_>,
    family: Family,
) -> Vec<(&'s Source, Column)> {
    let columns = items(set).flat_map(|item| match item {
        [several, ..] if several.is("(") => items(&several.inner).collect(),
        one => vec![one],
    });
    let mut all = Vec::new();
    for names in columns.map(|column| path(column).0) {
        let (targets, name): (Vec<&Source>, _) = match (family, &names[..]) {
            (_, []) => continue,
            (Family::Mysql, [name]) => {
                (scope.sources.iter().filter(|source| !source.path.is_empty()).collect(), name)
            }
            (Family::Mysql, [.., alias, name]) => match scope.source(alias) {
                Some(source) => (vec![source], name),
                None => return Vec::new(),
            },
            (_, [name, ..]) => (scope.sources.iter().take(1).collect(), name),
        };
        all.extend(targets.into_iter().map(|target| (target, target.column(name))));
    }
    all
}
