//! The name of a table or a column, as a migration's author may write it.

use std::collections::BTreeSet;

use super::syntax::Syntax;
use crate::sql::Family;

/// One part of `schema.table` or `table.column`.
#[derive(Debug)]
pub(crate) struct Identifier {
    pub text: String,
    pub is_quoted: bool,
}

impl Identifier {
    /// `None` unless `text` is words and quoted names, with dots between them.
    pub(crate) fn path(text: &str) -> Option<Vec<Self>> {
        Self::parts(text).filter(|parts| parts.iter().all(Self::is_plain))
    }

    /// Any database's quotes will do, and what has none may hold anything but a dot.
    fn parts(mut text: &str) -> Option<Vec<Self>> {
        let mut parts = Vec::new();
        loop {
            let (part, rest) = match text.chars().next()? {
                quote @ ('"' | '`') => Self::quoted(&text[1..], quote)?,
                '[' => Self::quoted(&text[1..], ']')?,
                _ => {
                    let (word, rest) = text.split_at(text.find('.').unwrap_or(text.len()));
                    (Self { text: word.to_owned(), is_quoted: false }, rest)
                }
            };
            parts.push(part);
            if rest.is_empty() {
                return Some(parts);
            }
            text = rest.strip_prefix('.')?;
        }
    }

    fn quoted(mut rest: &str, end: char) -> Option<(Self, &str)> {
        let mut text = String::new();
        loop {
            let (piece, after) = rest.split_once(end)?;
            text += piece;
            let Some(more) = after.strip_prefix(end) else {
                return Some((Self { text, is_quoted: true }, after));
            };
            text.push(end);
            rest = more;
        }
    }

    fn is_plain(&self) -> bool {
        let is_letter = |c: char| !c.is_ascii() || c.is_ascii_alphanumeric() || "_$".contains(c);
        self.is_quoted || (!self.text.is_empty() && self.text.chars().all(is_letter))
    }

    /// The name that it stands for in SQL.
    fn meaning(&self, syntax: Syntax) -> String {
        let is_folded = syntax.family == Family::Postgres && !self.is_quoted;
        if is_folded { self.text.to_ascii_lowercase() } else { self.text.clone() }
    }

    pub(crate) fn sql(&self, syntax: Syntax) -> String {
        syntax.quote(&self.meaning(syntax))
    }
}

/// One reading of what the author wrote.
#[derive(Debug, Clone)]
pub(crate) struct Name {
    pub sql: String,
    /// The last part without its quotes, or all of an expression.
    pub bare: String,
}

/// The things that `text` may mean, the likeliest first. There is always one.
pub(super) fn readings(text: &str, syntax: Syntax) -> Vec<Name> {
    /// A database, a schema and a table.
    const MAX_PARTS: usize = 3;
    let (text, mut readings) = (text.trim(), Vec::<Name>::new());
    if let Some(parts) = Identifier::parts(text).filter(|parts| parts.len() <= MAX_PARTS) {
        // Each part is either as it is written, or in lower case as PostgreSQL would have it.
        for folded in 0..1 << parts.len() {
            let spell = |(at, part): (usize, &Identifier)| match folded >> at & 1 {
                0 => part.text.clone(),
                _ => part.meaning(syntax),
            };
            let mut names: Vec<_> = parts.iter().enumerate().map(spell).collect();
            let sql = Vec::from_iter(names.iter().map(|name| syntax.quote(name))).join(".");
            readings.push(Name { sql, bare: names.pop().unwrap_or_default() });
        }
    }
    readings.push(Name { sql: syntax.quote(text), bare: text.to_owned() });
    // A word alone is never left bare: `user` and `current_date` are values in SQL.
    if Identifier::path(text).is_none() {
        readings.push(Name { sql: text.to_owned(), bare: text.to_owned() });
    }
    let mut seen = BTreeSet::new();
    readings.retain(|name| seen.insert(name.sql.clone()));
    readings
}
