//! What is known of a script while its statements are read.

use std::collections::BTreeSet;
use std::ops::Range;

use super::parts::Part;
use super::scope::{Column, Output, Rows, Scope};
use super::summaries::Write;
use super::tokens::{Kind, Token, tokens};
use crate::migrate::store::{Keys, Syntax};
use crate::text;

pub(super) const UNMARKED: &str = "give it the marker, or a migration of its own";
pub(super) const MISPLACED: &str = "a marker limits the rows only where it is joined with AND to the rest of a WHERE: move it there";

/// The error is the reason for a refusal, with its cure.
pub(super) type Check<T = ()> = Result<T, String>;

/// A script whose every statement keeps to its batch.
#[derive(Debug, Default)]
pub(in crate::migrate) struct Confined<'s> {
    pub(super) text: &'s str,
    /// Each marker's place, and the SQL for its column.
    pub(super) markers: Vec<(Range<usize>, String)>,
    /// The tables that it writes to, each after its schema if it names one.
    pub written: Vec<Vec<String>>,
    /// The settings that it changes.
    pub variables: Vec<String>,
    /// Whether it updates the batch's table and removes nothing, so that a range keeps its rows.
    pub keeps_rows: bool,
}

/// What is known so far. Names are in lower case.
pub(super) struct Reader<'s, 'k> {
    /// Reads a whole statement. Its parts need that in their turn, since they can hold subqueries.
    pub read_statement: fn(&mut Self, &[Part<'_>], Option<&Scope<'_>>) -> Check<Rows>,
    pub syntax: Syntax,
    pub keys: &'k Keys,
    pub confined: Confined<'s>,
    /// Where this statement has a marker, or the name of a marked `WITH` query, that is not yet
    /// known to confine it.
    pub unproven: BTreeSet<usize>,
    pub marked_queries: Vec<(String, Vec<Output>)>,
    /// The columns that this statement's markers go by.
    pub marked: Vec<Column>,
    pub assigned: Vec<Column>,
    pub may_delete: bool,
    pub writes: Vec<Write>,
    /// Each table that gains rows, with the columns in which those may be within the batch's range.
    /// `None` stands for columns that have no name here.
    pub added: Vec<(String, Vec<Option<String>>)>,
}

pub(super) fn changes(column: &Column) -> String {
    format!(
        "it changes {}, which the batches go by, so a row could come up again: go by another column",
        text::excerpt(&column.name)
    )
}

impl Confined<'_> {
    /// The script with each marker replaced by the `condition` for its column.
    pub(in crate::migrate) fn fill(&self, condition: impl Fn(&str) -> String) -> String {
        let (mut filled, mut copied) = (String::new(), 0);
        for (place, column) in &self.markers {
            filled += &self.text[copied..place.start];
            filled += &condition(column);
            copied = place.end;
        }
        filled + &self.text[copied..]
    }
}

impl Reader<'_, '_> {
    pub(super) fn subquery(&mut self, all: &[Part<'_>], outer: Option<&Scope<'_>>) -> Check<Rows> {
        (self.read_statement)(self, all, outer)
    }

    pub(super) fn is_marked(&self, parts: &[Part<'_>]) -> bool {
        let span = parts.first().zip(parts.last());
        span.is_some_and(|(first, last)| self.unproven.range(first.at..last.until).next().is_some())
    }

    /// The tokens of an expression that stands in a marker.
    pub(super) fn tokens<'t>(&self, text: &'t str) -> Vec<Token<'t>> {
        tokens(text, self.syntax).filter(|token| token.kind != Kind::Blank).collect()
    }
}
