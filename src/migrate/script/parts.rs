//! A statement's tokens as a tree, and the ways to cut one level of it.

use std::ops::Deref;

use super::tokens::{Kind, Token};

/// Keeps the reading, which recurses, within a thread's stack.
const MAX_DEPTH: usize = 100;

/// After one of these comes a value, so a word such as `offset` or `end` is a column there.
#[rustfmt::skip]
const BEFORE_A_VALUE: &[&str] = &[
    "AND", "OR", "XOR", "NOT", "IS", "LIKE", "GLOB", "REGEXP", "RLIKE", "MATCH", "ESCAPE",
    "BETWEEN", "DIV", "MOD", "BINARY", "INTERVAL", "CASE", "WHEN", "THEN", "ELSE", "SELECT",
    "DISTINCT", "SET", "FROM", "JOIN", "ON", "WHERE", "BY", "AS", "UPDATE", "INTO",
];

/// The keywords that some database also takes as names.
const UNRESERVED: &[&str] = &["WINDOW", "OFFSET", "FETCH", "RETURNING"];

/// A token, with what it encloses if it is a bracket or a `CASE`.
#[derive(Debug)]
pub(super) struct Part<'a> {
    token: Token<'a>,
    pub inner: Vec<Part<'a>>,
    /// The offset after all of it.
    pub until: usize,
}

impl<'a> Deref for Part<'a> {
    type Target = Token<'a>;

    fn deref(&self) -> &Token<'a> {
        &self.token
    }
}

impl Part<'_> {
    /// Whether it is a query in parentheses.
    pub(super) fn is_query(&self) -> bool {
        let begins = |first: &Part<'_>| first.is_any(&["SELECT", "WITH", "VALUES", "TABLE"]);
        self.is("(")
            && self.inner.first().is_some_and(|first| {
                let joins = |part: &Part<'_>| part.is_any(&["UNION", "INTERSECT", "EXCEPT"]);
                begins(first) || (first.is_query() && self.inner.get(1).is_none_or(joins))
            })
    }
}

pub(super) fn tree<'a>(tokens: &[Token<'a>]) -> Result<Vec<Part<'a>>, &'static str> {
    const UNBALANCED: &str = "a bracket or a CASE has no partner";
    let (mut level, mut open) = (Vec::new(), Vec::<(Token<'a>, Vec<Part<'a>>)>::new());
    for &token in tokens {
        let is_in_case = open.last().is_some_and(|(opener, _)| opener.is("CASE"));
        let is_label = level.last().is_some_and(|last: &Part<'_>| last.is("AS"));
        if token.is_any(&["(", "[", "{"]) || (token.is("CASE") && !is_label) {
            open.push((token, std::mem::take(&mut level)));
        } else if token.is_any(&[")", "]", "}"])
            || (is_in_case && token.is("END") && ends_a_value(&level))
        {
            let (opener, outer) = open.pop().ok_or(UNBALANCED)?;
            let inner = std::mem::replace(&mut level, outer);
            level.push(Part { token: opener, inner, until: token.end() });
        } else {
            level.push(Part { token, inner: Vec::new(), until: token.end() });
        }
        if open.len() > MAX_DEPTH {
            return Err("its brackets nest too deep to check");
        }
    }
    if open.is_empty() { Ok(level) } else { Err(UNBALANCED) }
}

fn ends_a_value(parts: &[Part<'_>]) -> bool {
    parts.last().is_some_and(|last| {
        let encloses = last.until > last.end();
        encloses || (last.kind != Kind::Sign && !last.is_any(BEFORE_A_VALUE))
    })
}

/// What follows `phrase`, if `parts` begin with its words.
pub(super) fn after<'p, 'a>(parts: &'p [Part<'a>], phrase: &str) -> Option<&'p [Part<'a>]> {
    phrase.split(' ').try_fold(parts, |rest, word| {
        rest.split_first().filter(|(first, _)| first.is(word)).map(|(_, rest)| rest)
    })
}

pub(super) fn contains(parts: &[Part<'_>], phrase: &str) -> bool {
    (0..parts.len()).any(|at| after(&parts[at..], phrase).is_some())
}

pub(super) fn anywhere(parts: &[Part<'_>], test: &dyn Fn(&Part<'_>) -> bool) -> bool {
    parts.iter().any(|part| test(part) || anywhere(&part.inner, test))
}

/// `parts` without those of `words` that it begins with.
pub(super) fn skip<'p, 'a>(parts: &'p [Part<'a>], words: &[&str]) -> &'p [Part<'a>] {
    &parts[parts.iter().take_while(|part| part.is_any(words)).count()..]
}

pub(super) fn items<'p, 'a>(list: &'p [Part<'a>]) -> impl Iterator<Item = &'p [Part<'a>]> {
    list.split(|part| part.is(","))
}

/// The names of the `a.b.c` that `parts` begin with, and the rest.
pub(super) fn path<'p, 'a>(mut parts: &'p [Part<'a>]) -> (Vec<String>, &'p [Part<'a>]) {
    let mut names = Vec::new();
    while let Some(name) = parts.first().and_then(|first| first.name()) {
        names.push(name);
        match after(&parts[1..], ".") {
            Some(rest) => parts = rest,
            None => return (names, &parts[1..]),
        }
    }
    (names, parts)
}

/// One level of a statement, cut at its keywords.
pub(super) struct Clauses<'p, 'a> {
    /// What comes before the first.
    pub head: &'p [Part<'a>],
    pub all: Vec<(&'static str, &'p [Part<'a>])>,
}

impl<'p, 'a> Clauses<'p, 'a> {
    pub(super) fn cut(parts: &'p [Part<'a>], keywords: &[&'static str]) -> Self {
        let (mut all, mut end) = (Vec::new(), parts.len());
        for at in (0..parts.len()).rev() {
            let (before, rest) = parts[..end].split_at(at);
            let is_no_clause = match before {
                _ if rest[0].is_any(UNRESERVED) => !ends_a_value(before),
                [.., is, distinct] => is.is_any(&["IS", "NOT"]) && distinct.is("DISTINCT"),
                _ => false,
            };
            let clause = keywords.iter().find_map(|&word| Some((word, after(rest, word)?)));
            if let Some(clause) = clause.filter(|_| !is_no_clause) {
                all.push(clause);
                end = at;
            }
        }
        all.reverse();
        Self { head: &parts[..end], all }
    }

    pub(super) fn find(&self, keyword: &str) -> Option<&'p [Part<'a>]> {
        self.all.iter().find(|(own, _)| *own == keyword).map(|(_, parts)| *parts)
    }

    /// Empty when there is no such clause.
    pub(super) fn get(&self, keyword: &str) -> &'p [Part<'a>] {
        self.find(keyword).unwrap_or_default()
    }
}
