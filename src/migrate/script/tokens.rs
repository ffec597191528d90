//! Cuts SQL into tokens where its database would.

use std::iter;

use crate::migrate::store::Syntax;
use crate::sql::Family;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind<'a> {
    /// A space or a comment.
    Blank,
    /// A keyword, or a name without quotes.
    Word,
    /// What cannot be a keyword: it has quotes, or follows a dot or an `@`.
    Name,
    Literal,
    Sign,
    /// With the column that it names, as `/* batch u.id */ TRUE` does.
    Marker(Option<&'a str>),
    /// `/*! ... */` or `/*M! ... */`, which is SQL to some versions of MySQL and MariaDB.
    Executable,
    /// A quote or a comment that runs to the end of the script.
    Unclosed,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Token<'a> {
    pub kind: Kind<'a>,
    pub text: &'a str,
    /// Its offset in the script.
    pub at: usize,
}

impl Token<'_> {
    /// Whether it is this keyword or sign.
    pub(super) fn is(&self, text: &str) -> bool {
        matches!(self.kind, Kind::Word | Kind::Sign) && self.text.eq_ignore_ascii_case(text)
    }

    pub(super) fn is_any(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.is(text))
    }

    /// `name` is in lower case.
    pub(super) fn is_named(&self, name: &str) -> bool {
        self.name().is_some_and(|own| own.to_lowercase() == name)
    }

    pub(super) fn end(&self) -> usize {
        self.at + self.text.len()
    }

    /// The name that it would be, without its quotes.
    pub(super) fn name(&self) -> Option<String> {
        let inside = || &self.text[1..self.text.len() - 1];
        match (self.kind, self.text.as_bytes()) {
            (Kind::Name, [b'"', ..]) => Some(inside().replace("\"\"", "\"")),
            (Kind::Name, [b'`', ..]) => Some(inside().replace("``", "`")),
            (Kind::Name, [b'[', ..]) => Some(inside().to_owned()),
            (Kind::Name | Kind::Word, _) => Some(self.text.to_owned()),
            _ => None,
        }
    }
}

/// Every byte of `script` is in one of them.
pub(super) fn tokens(script: &str, syntax: Syntax) -> impl Iterator<Item = Token<'_>> {
    let (mut at, mut is_name_next) = (0, false);
    iter::from_fn(move || {
        let rest = script.get(at..).filter(|rest| !rest.is_empty())?;
        let (length, kind) = match first_token(rest, syntax, is_name_next) {
            Some((length, Kind::Word)) if is_name_next => (length, Kind::Name),
            Some(token) => token,
            None => (rest.len(), Kind::Unclosed),
        };
        let token = Token { kind, text: &rest[..length], at };
        is_name_next = token.is(".") || (token.is("@") && syntax.family == Family::Mysql);
        at += length;
        Some(token)
    })
}

/// Its length and kind, or `None` when it has no end.
fn first_token(text: &str, syntax: Syntax, is_name: bool) -> Option<(usize, Kind<'_>)> {
    let (is_mysql, is_postgres) =
        (syntax.family == Family::Mysql, syntax.family == Family::Postgres);
    let literal = |length| Some((length, Kind::Literal));
    let name = |length| Some((length, Kind::Name));
    match text.as_bytes() {
        // To MySQL, `2--1` is 3.
        [b'-', b'-', next, ..] if is_mysql && *next > b' ' => Some((1, Kind::Sign)),
        [b'-', b'-', ..] => Some((line(text), Kind::Blank)),
        [b'#', ..] if is_mysql => Some((line(text), Kind::Blank)),
        [b'/', b'*', b'!', ..] | [b'/', b'*', b'M', b'!', ..] if is_mysql => {
            Some((comment(text, false)?, Kind::Executable))
        }
        [b'/', b'*', ..] => {
            let length = comment(text, is_postgres)?;
            Some(marker(text, length).unwrap_or((length, Kind::Blank)))
        }
        [b'\'', ..] => literal(quoted(text, syntax.backslash_escapes)?),
        [b'e' | b'E', b'\'', ..] if is_postgres => literal(1 + escape_string(&text[1..])?),
        [b'"', ..] if syntax.double_quoted_strings => {
            literal(quoted(text, syntax.backslash_escapes)?)
        }
        [b'"', ..] => name(quoted(text, false)?),
        [b'`', ..] if !is_postgres => name(quoted(text, false)?),
        [b'[', ..] if syntax.bracketed_names => name(text.find(']')? + 1),
        [b'$', ..] if is_postgres => match dollar_tag(text) {
            Some(tag) => literal(text[tag.len()..].find(tag)? + 2 * tag.len()),
            None => Some((1, Kind::Sign)),
        },
        [b'0'..=b'9', ..] if !is_name => match number(text) {
            // MySQL's names may begin with a digit.
            digits if is_mysql && word(text) > digits && !text[..digits].contains(['e', 'E']) => {
                name(word(text))
            }
            length => literal(length),
        },
        [b'.', b'0'..=b'9', ..] => literal(number(text)),
        [b'|', b'|', ..] | [b'&', b'&', ..] => Some((2, Kind::Sign)),
        [b' ' | b'\t'..=b'\r', ..] => Some((1, Kind::Blank)),
        [0xEF, 0xBB, 0xBF, ..] => Some((3, Kind::Blank)),
        _ => Some(match word(text) {
            0 => (1, Kind::Sign),
            length => (length, Kind::Word),
        }),
    }
}

fn word(text: &str) -> usize {
    let ends = |c: char| c.is_ascii() && !c.is_ascii_alphanumeric() && c != '_' && c != '$';
    text.find(ends).unwrap_or(text.len())
}

fn number(text: &str) -> usize {
    let digits = |from: usize| from + text[from..].bytes().take_while(u8::is_ascii_digit).count();
    let whole = digits(0);
    let end = if text[whole..].starts_with('.') { digits(whole + 1) } else { whole };
    match text.as_bytes()[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] => digits(end + 1),
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => digits(end + 2),
        _ => end,
    }
}

/// With its end, which may be a lone CR.
fn line(text: &str) -> usize {
    let end = text.find(['\n', '\r']);
    end.map_or(text.len(), |end| end + 1 + usize::from(text[end..].starts_with("\r\n")))
}

fn comment(text: &str, nests: bool) -> Option<usize> {
    let (mut at, mut depth) = (2, 1);
    while depth > 0 {
        (at, depth) = match text.as_bytes().get(at..at + 2)? {
            b"*/" => (at + 2, depth - 1),
            b"/*" if nests => (at + 2, depth + 1),
            _ => (at + 1, depth),
        };
    }
    Some(at)
}

fn quoted(text: &str, backslash_escapes: bool) -> Option<usize> {
    let (bytes, mut at) = (text.as_bytes(), 1);
    loop {
        at += match *bytes.get(at)? {
            b'\\' if backslash_escapes => 2,
            byte if byte != bytes[0] => 1,
            byte if bytes.get(at + 1) == Some(&byte) => 2,
            _ => return Some(at + 1),
        };
    }
}

/// PostgreSQL's `E'...'`, which a string on the next line continues.
fn escape_string(text: &str) -> Option<usize> {
    let mut end = quoted(text, true)?;
    loop {
        let next = text.len() - text[end..].trim_ascii_start().len();
        if !text[next..].starts_with('\'') || !text[end..next].contains(['\n', '\r']) {
            return Some(end);
        }
        end = next + quoted(&text[next..], true)?;
    }
}

/// `$$` or `$name$`.
fn dollar_tag(text: &str) -> Option<&str> {
    let length = text[1..1 + word(&text[1..])].find('$')?;
    (!text[1..].starts_with(|c: char| c.is_ascii_digit())).then(|| &text[..length + 2])
}

fn marker(text: &str, comment: usize) -> Option<(usize, Kind<'_>)> {
    let (inside, rest) = (text[2..comment - 2].trim(), text[comment..].trim_start());
    let (first, column) = inside.split_once(char::is_whitespace).unwrap_or((inside, ""));
    let column = column.trim_start();
    let is_prose = column.contains(char::is_whitespace) && !column.contains(['"', '`', '[']);
    let is_ours = first.eq_ignore_ascii_case("batch") && !is_prose;
    (is_ours && rest[..word(rest)].eq_ignore_ascii_case("true")).then(|| {
        let column = Some(column).filter(|column| !column.is_empty());
        (text.len() - rest.len() + "true".len(), Kind::Marker(column))
    })
}
