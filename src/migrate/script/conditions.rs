//! What a `WHERE` or an `ON` says about the batch's range.

use super::parts::{Part, after, path};
use super::reader::{Check, MISPLACED, Reader, UNMARKED};
use super::scope::{Bound, Column, Scope};
use super::tokens::Kind;
use crate::migrate::store::Identifier;
use crate::sql::Family;

/// All that holds for a row that passes.
#[derive(Default)]
pub(super) struct Facts {
    /// One for each marker.
    pub bounds: Vec<Bound>,
    pub equal: Vec<[Column; 2]>,
}

impl Facts {
    fn bound(self) -> Check<Option<Bound>> {
        let mut all: Option<Bound> = None;
        for mut bound in self.bounds {
            while let Some(more) = self.equal.iter().find_map(|pair| {
                let inside = pair.iter().any(|column| bound.contains(column));
                pair.iter().find(|column| inside && !bound.contains(column))
            }) {
                bound.push(more.clone());
            }
            match &mut all {
                Some(all) if bound.iter().any(|column| all.contains(column)) => all.extend(bound),
                Some(_) => {
                    return Err("its markers go by different columns, so some rows would be in \
                                no batch: keep one"
                        .into());
                }
                None => all = Some(bound),
            }
        }
        Ok(all)
    }
}

impl Reader<'_, '_> {
    /// What is known of the rows that pass `filter`, the `WHERE` of `statement`.
    pub(super) fn bound(
        &mut self,
        statement: &[Part<'_>],
        filter: &[Part<'_>],
        scope: &Scope<'_>,
        mut facts: Facts,
    ) -> Check<Bound> {
        self.condition(filter, scope, &mut facts)?;
        let lack = if self.is_marked(statement) { MISPLACED } else { UNMARKED };
        facts.bound()?.ok_or_else(|| lack.into())
    }

    pub(super) fn condition(
        &mut self,
        parts: &[Part<'_>],
        scope: &Scope<'_>,
        facts: &mut Facts,
    ) -> Check {
        let syntax = self.syntax;
        let is_mysql = syntax.family == Family::Mysql;
        let is_or = |part: &Part<'_>| {
            part.is("OR") || (is_mysql && part.is("XOR")) || (syntax.pipes_mean_or && part.is("||"))
        };
        if parts.iter().any(is_or) {
            if self.is_marked(parts) {
                facts.bounds.push(self.either(parts.split(is_or), scope)?);
            }
            return Ok(());
        }
        let mut betweens = 0_usize;
        let is_and = |part: &Part<'_>| {
            betweens += usize::from(part.is("BETWEEN"));
            let is_and = part.is("AND") || (is_mysql && part.is("&&"));
            let is_own = is_and && betweens == 0;
            betweens = betweens.saturating_sub(is_and.into());
            is_own
        };
        parts.split(is_and).try_for_each(|term| self.term(term, scope, facts))
    }

    fn either<'p, 'a: 'p>(
        &mut self,
        branches: impl Iterator<Item = &'p [Part<'a>]>,
        scope: &Scope<'_>,
    ) -> Check<Bound> {
        let mut common: Option<Bound> = None;
        for branch in branches {
            if !self.is_marked(branch) {
                return Err("one side of its OR has no marker: put parentheses around the OR, \
                            and the marker outside them"
                    .into());
            }
            let bound = self.bound(branch, branch, scope, Facts::default())?;
            common.get_or_insert_with(|| bound.clone()).retain(|column| bound.contains(column));
        }
        Ok(common.unwrap_or_default())
    }

    /// A marker in a term of any other form stays unproven.
    fn term(&mut self, term: &[Part<'_>], scope: &Scope<'_>, facts: &mut Facts) -> Check {
        let (left, rest) = term.split_at(term.len() - path(term).1.len());
        match (term, rest) {
            ([marker], _) if let Kind::Marker(column) = marker.kind => {
                let (column, sql) = self.marked_column(column, scope);
                self.unproven.remove(&marker.at);
                self.confined.markers.push((marker.at..marker.until, sql));
                self.marked.push(column.clone());
                facts.bounds.push(vec![column]);
            }
            ([group], _) if group.is("(") && !group.is_query() => {
                self.condition(&group.inner, scope, facts)?;
            }
            ([exists, query], _) if exists.is("EXISTS") && self.is_marked(term) => {
                let mut bound = self.subquery(&query.inner, Some(scope))?.bound;
                bound.retain(|column| scope.has(column));
                facts.bounds.push(bound);
            }
            (_, [among @ .., query])
                if is_among(among) && query.is_query() && self.is_marked(term) =>
            {
                let outputs = self.subquery(&query.inner, Some(scope))?.outputs;
                let is_bound = outputs.iter().any(|output| output.position == Some(0));
                facts.bounds.push(scope.read(left).filter(|_| is_bound).into_iter().collect());
            }
            (_, [equals, right @ ..]) if equals.is("=") => {
                facts.equal.extend(scope.read(left).zip(scope.read(right)).map(<[_; 2]>::from));
            }
            _ => {}
        }
        Ok(())
    }

    /// The column that a marker names, or else the key, and the SQL for it.
    fn marked_column(&self, named: Option<&str>, scope: &Scope<'_>) -> (Column, String) {
        let key = &self.keys.key;
        let Some(text) = named else { return (scope.column(None, &key.bare), key.sql.clone()) };
        let Some((name, qualifiers)) =
            Identifier::path(text).and_then(|mut path| Some((path.pop()?, path)))
        else {
            let tokens = self.tokens(text);
            let qualifier =
                tokens.windows(2).find(|pair| pair[1].is(".")).and_then(|pair| pair[0].name());
            return (scope.column(qualifier.as_deref(), text), text.to_owned());
        };
        let qualifier = qualifiers.last().map(|last| &*last.text);
        let column = scope.column(qualifier, &name.text);
        let is_key =
            !name.is_quoted && Column { source: 0, ..column.clone() } == Column::key(self.keys);
        let mut sql: Vec<_> = match qualifier.and_then(|alias| scope.source(alias)) {
            Some(source) if qualifiers.len() == 1 => vec![source.spelling.clone()],
            _ => qualifiers.iter().map(|qualifier| qualifier.sql(self.syntax)).collect(),
        };
        sql.push(if is_key { self.syntax.quote(&key.bare) } else { name.sql(self.syntax) });
        (column, sql.join("."))
    }
}

fn is_among(parts: &[Part<'_>]) -> bool {
    ["IN", "= ANY"].iter().any(|phrase| after(parts, phrase).is_some_and(<[_]>::is_empty))
}
