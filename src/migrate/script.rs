//! Reads just enough of a script to tell its statements, and puts a batch's range into it.
//!
//! The marker is a comment and `TRUE`, so that the same file runs whole under diesel.

use std::iter;
use std::ops::Range;

pub(super) const MARKER: &str = "/* batch */ TRUE";

#[derive(Debug, PartialEq, Eq)]
enum Token<'a> {
    /// With the column that it names, as `/* batch u.id */ TRUE` does.
    Marker(Option<&'a str>),
    End,
    /// A word, a sign, or something in quotes.
    Other,
}

/// Leaves out comments and spaces.
fn tokens(script: &str) -> impl Iterator<Item = (Range<usize>, Token<'_>)> {
    let mut rest = script;
    let next = move || {
        let (start, (length, token)) = (script.len() - rest.len(), first_token(rest)?);
        rest = &rest[length..];
        Some(token.map(|token| (start..start + length, token)))
    };
    iter::from_fn(next).flatten()
}

fn first_token(text: &str) -> Option<(usize, Option<Token<'_>>)> {
    let through = |opening: usize, end: &str| {
        text[opening..].find(end).map_or(text.len(), |at| opening + at + end.len())
    };
    let first = text.chars().next()?;
    Some(match text.as_bytes() {
        [b'-', b'-', ..] => (text.find(['\n', '\r']).unwrap_or(text.len()), None),
        // MySQL runs what is in `/*! ... */` and MariaDB what is in `/*M! ... */`.
        [b'/', b'*', b'!', ..] | [b'/', b'*', b'M', b'!', ..] => {
            (through(2, "*/"), Some(Token::Other))
        }
        [b'/', b'*', ..] => marker(text).unwrap_or((through(2, "*/"), None)),
        [b'$', b'$', ..] => (through(2, "$$"), Some(Token::Other)),
        [b'\'' | b'"' | b'`', ..] => (through(1, &text[..1]), Some(Token::Other)),
        [b';', ..] => (1, Some(Token::End)),
        _ if first.is_whitespace() => (first.len_utf8(), None),
        _ => (word(text).len().max(first.len_utf8()), Some(Token::Other)),
    })
}

fn word(text: &str) -> &str {
    text.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default()
}

fn marker(text: &str) -> Option<(usize, Option<Token<'_>>)> {
    let (comment, rest) = text[2..].split_once("*/")?;
    let (mut words, rest) = (comment.split_whitespace(), rest.trim_start());
    let (is_ours, column) = (words.next()?.eq_ignore_ascii_case("batch"), words.next());
    (is_ours && words.next().is_none() && word(rest).eq_ignore_ascii_case("true"))
        .then(|| (text.len() - rest.len() + "true".len(), Some(Token::Marker(column))))
}

/// Each statement's text, and whether it has a marker.
fn statements(script: &str) -> impl Iterator<Item = (&str, bool)> {
    let mut tokens = tokens(script);
    iter::from_fn(move || {
        let (mut place, first) = tokens.find(|(_, token)| *token != Token::End)?;
        let mut is_marked = first != Token::Other;
        for (next, token) in tokens.by_ref().take_while(|(_, token)| *token != Token::End) {
            (place.end, is_marked) = (next.end, is_marked || token != Token::Other);
        }
        Some((&script[place], is_marked))
    })
}

fn begins_with(statement: &str, words: &str) -> bool {
    let mut own = statement.split_whitespace();
    words.split(' ').all(|word| own.next().is_some_and(|own| own.eq_ignore_ascii_case(word)))
}

/// Whether there are only comments, which some databases refuse to run.
pub(super) fn is_blank(script: &str) -> bool {
    statements(script).next().is_none()
}

pub(super) fn has_own_transaction(script: &str) -> bool {
    statements(script).next().is_some_and(|(first, _)| {
        begins_with(first, "BEGIN") || begins_with(first, "START TRANSACTION")
    })
}

pub(super) fn has_marker(script: &str) -> bool {
    statements(script).any(|(_, is_marked)| is_marked)
}

/// A statement that would do all of its work again in every batch.
pub(super) fn first_unmarked(script: &str) -> Option<&str> {
    let is_repeated =
        |(text, is_marked): &(&str, bool)| !is_marked && !begins_with(text, "SET LOCAL");
    statements(script).find(is_repeated).map(|(text, _)| text)
}

/// `script` with each marker replaced by the `condition` for its column, or else for `key`.
pub(super) fn fill(script: &str, key: &str, condition: impl Fn(&str) -> String) -> String {
    let (mut filled, mut copied) = (String::new(), 0);
    for (place, token) in tokens(script) {
        if let Token::Marker(column) = token {
            filled += &script[copied..place.start];
            filled += &condition(column.unwrap_or(key));
            copied = place.end;
        }
    }
    filled + &script[copied..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_marker_gets_the_range() {
        let script = "a WHERE /* batch */ TRUE; /* it's */ b WHERE x AND /*batch u.id*/\r\ntrue)";
        let filled = fill(script, "id", |key| format!("({key})"));
        assert_eq!(filled, "a WHERE (id); /* it's */ b WHERE x AND (u.id))");
    }

    #[test]
    fn a_comment_or_a_string_about_batches_is_no_marker() {
        for script in [
            "a; -- /* batch */ TRUE",
            "'/* batch */ TRUE'",
            "/* batch */ x",
            "/* batch of x */ TRUE",
            "/*",
        ] {
            assert!(!has_marker(script), "{script}");
        }
    }

    #[test]
    fn a_statement_without_a_marker_is_found() {
        let marked = "SET LOCAL x = 1; a ';' WHERE /* batch */ TRUE;; -- b;\n";
        assert_eq!(first_unmarked(marked), None);
        assert_eq!(first_unmarked(&format!("{marked} /* é */ c d ;")), Some("c d"));
    }

    #[test]
    fn a_script_of_comments_is_blank() {
        assert!(is_blank("-- Your SQL goes here\r\n/* and\nhere */ ;\n--"));
        assert!(!is_blank("-- note\nSELECT 1"));
        assert!(!is_blank("/*!50000 SET x = 1 */"));
    }
}
