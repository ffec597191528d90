//! Proves that a script's batches together do what it would do whole, or refuses it.
//!
//! The ranges of all batches cover each value once. So a statement is confined when every row that
//! it changes or makes depends on one value of a marked column, which the script leaves as it is.
//! A form that is not known here is refused.

use std::collections::BTreeSet;

use super::Script;
use super::parts::{Part, after, items, skip, tree};
use super::reader::{Check, Confined, MISPLACED, Reader, changes};
use super::scope::Column;
use super::summaries::Write;
use super::tokens::{Kind, Token};
use crate::migrate::store::Keys;
use crate::sql::Family;
use crate::text;

/// They change how the rest of the script is read, or end its transaction.
const FIXED_SETTINGS: &[&str] =
    &["sql_mode", "autocommit", "character_set_client", "names", "completion_type"];

impl Script {
    pub(in crate::migrate) fn confine(&self, keys: &Keys) -> Check<Confined<'_>> {
        let mut reader = Reader {
            read_statement: Reader::statement,
            syntax: self.syntax,
            keys,
            confined: Confined { text: &self.text, ..Confined::default() },
            unproven: BTreeSet::new(),
            marked_queries: Vec::new(),
            marked: Vec::new(),
            assigned: Vec::new(),
            may_delete: false,
            writes: Vec::new(),
            added: Vec::new(),
        };
        let mut marked = vec![Column::key(keys)];
        for statement in self.statements() {
            reader.read(&statement).map_err(|why| self.refusal(&statement, &why))?;
            marked.append(&mut reader.marked);
        }
        let Reader { assigned, mut confined, may_delete, mut writes, added, .. } = reader;
        writes.extend(assigned.iter().filter_map(|one| {
            Some(Write::Sets { table: one.table.clone()?, column: one.name.clone() })
        }));
        for statement in self.statements() {
            let parts = tree(&statement)?;
            if let Some(write) = writes.iter().find(|write| write.is_summed_up_in(&parts)) {
                let why = format!(
                    "a subquery sums up {}, which earlier batches would have changed: put its result \
                     in a table first",
                    text::excerpt(write.subject())
                );
                return Err(self.refusal(&statement, &why));
            }
        }
        for (table, in_range) in added {
            let is_missed = |by: &&Column| {
                by.table.as_ref() == Some(&table)
                    && !in_range
                        .iter()
                        .any(|name| name.as_ref().is_none_or(|name| *name == by.name))
            };
            if let Some(by) = marked.iter().find(is_missed) {
                return Err(format!(
                    "it adds rows to {} whose {} may be in another batch's range, and goes by that: \
                     give each statement a migration of its own",
                    text::excerpt(&table),
                    text::excerpt(&by.name)
                ));
            }
        }
        if let Some(column) = assigned.iter().find(|one| marked.iter().any(|by| by.needs(one))) {
            return Err(changes(column));
        }
        let is_updated = assigned.iter().any(|column| column.table == marked[0].table);
        confined.keeps_rows = is_updated && !may_delete;
        confined.markers.sort_by_key(|(place, _)| place.start);
        Ok(confined)
    }

    fn refusal(&self, statement: &[Token<'_>], why: &str) -> String {
        let (start, end) = (statement[0].at, statement.last().map_or(0, Token::end));
        let line = self.text[..start].replace("\r\n", "\n").split(['\n', '\r']).count();
        let words = self.text[start..end].split_whitespace().take(200).collect::<Vec<_>>();
        format!(
            "every batch would repeat `{}`, on line {line}: {why}",
            text::excerpt(&words.join(" "))
        )
    }
}

impl Reader<'_, '_> {
    fn read(&mut self, statement: &[Token<'_>]) -> Check {
        self.marked_queries.clear();
        for token in statement {
            match token.kind {
                Kind::Marker(_) => drop(self.unproven.insert(token.at)),
                Kind::Unclosed => return Err("a quote or a comment has no end: close it".into()),
                Kind::Word if token.text.contains(char::is_whitespace) => {
                    return Err("it has a no-break space, or the like: use a plain one".into());
                }
                Kind::Executable => {
                    return Err("only some servers run an executable comment: write it out".into());
                }
                _ => {}
            }
        }
        let parts = tree(statement)?;
        match after(&parts, "SET LOCAL") {
            Some(settings) => self.set(settings)?,
            None => drop(self.statement(&parts, None)?),
        }
        if self.unproven.is_empty() { Ok(()) } else { Err(MISPLACED.into()) }
    }

    /// On PostgreSQL a setting ends with the transaction, and cannot change how the script is read.
    fn set(&mut self, settings: &[Part<'_>]) -> Check {
        for setting in items(settings).filter(|_| self.syntax.family == Family::Mysql) {
            match skip(setting, &["LOCAL", "SESSION"]) {
                [name, equals, ..] if name.kind == Kind::Word && equals.is_any(&["=", ":"]) => {
                    if name.is_any(FIXED_SETTINGS) {
                        return Err(format!("a batch cannot set {}: remove that", name.text));
                    }
                    self.confined.variables.push(name.text.to_owned());
                }
                _ => return Err("write each setting as `SET LOCAL name = value`".into()),
            }
        }
        Ok(())
    }
}
