//! Reads `.env`. Other programs share it, each with a syntax of its own, so a line that cannot be
//! read spoils only its own variable.

use std::collections::HashMap;
use std::env;

use super::input::{self, MAX_BYTES, Reference};

const SYNTAX: &str = "write NAME=value, with single quotes around a value that has spaces, \
                      quotes or backslashes";

/// What is wrong with a value, and on which line. It never quotes the value, which may be a password.
#[derive(Debug, Clone)]
pub(super) struct Fault {
    pub line: usize,
    pub why: &'static str,
}

impl Fault {
    pub(super) fn is_of_syntax(&self) -> bool {
        self.why == SYNTAX
    }
}

pub(super) type Assignments = HashMap<String, Result<String, Fault>>;

/// As with diesel, the first line for a name counts. Bytes that were not UTF-8 are U+FFFD in `text`.
pub(super) fn parse(text: &str) -> Assignments {
    let (mut first, mut latest) = (Assignments::new(), Assignments::new());
    let (mut rest, mut line, mut garbled, mut room) = (text, 1, Vec::new(), 16 * MAX_BYTES);
    while !rest.is_empty() {
        // Files that were joined have a mark in the middle, and pasted lines a space of no width.
        rest = rest.trim_start_matches(['\u{feff}', '\u{200b}']);
        let own_line = rest.split_inclusive('\n').next().unwrap_or(rest);
        let mut length = own_line.len();
        if let Some((name, at)) = assignment(own_line) {
            let mut reader =
                Reader { rest: &rest[at..], line, earlier: &latest, room, fault: None };
            let value = match reader.value() {
                Some(value) => {
                    length = rest.len() - reader.rest.len();
                    reader.fault.map_or(Ok(value), Err)
                }
                None => Err(Fault { line, why: SYNTAX }),
            };
            room = reader.room;
            first.entry(name.to_owned()).or_insert_with(|| value.clone());
            latest.insert(name.to_owned(), value);
        } else {
            garbled.extend(names_meant(own_line).map(|name| (name, line)));
        }
        line += rest[..length].matches('\n').count();
        rest = &rest[length..];
    }
    for (name, line) in garbled {
        first.entry(name.to_owned()).or_insert(Err(Fault { line, why: SYNTAX }));
    }
    first
}

fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || "_.".contains(c)
}

/// The name that a line assigns to, and where its value begins.
fn assignment(line: &str) -> Option<(&str, usize)> {
    let (before, value) = line.split_once('=')?;
    let name = match Vec::from_iter(before.split_whitespace())[..] {
        [name] | ["export", name] => name,
        _ => return None,
    };
    let value = value.trim_start_matches([' ', '\t']);
    name.chars().all(is_in_name).then_some((name, line.len() - value.len()))
}

/// What a line such as `NAME: value` or `set NAME=value` was meant to set. A name alone sets nothing.
fn names_meant(line: &str) -> impl Iterator<Item = &str> {
    let line = line.trim().trim_start_matches("export ").trim_start_matches("$env:");
    let is_meant = line.starts_with(char::is_alphabetic) && !line.chars().all(is_in_name);
    let assigned = line.split_once('=').and_then(|(before, _)| before.split_whitespace().last());
    line.split(|c| !is_in_name(c)).take(1).chain(assigned).filter(move |_| is_meant)
}

struct Reader<'a> {
    rest: &'a str,
    line: usize,
    earlier: &'a Assignments,
    /// How much more all variables may add. Each line could double the one before it.
    room: usize,
    fault: Option<Fault>,
}

impl Reader<'_> {
    /// Reads to the end of the value's last line. `None` where that cannot be told.
    fn value(&mut self) -> Option<String> {
        let mut value = String::new();
        let mut is_first = true;
        loop {
            let start = self.rest;
            match self.peek() {
                None | Some(' ' | '\t' | '\n') => break,
                Some('#') if is_first => break,
                Some(quote @ ('"' | '\'')) => self.quoted(quote, is_first, &mut value)?,
                Some(_) => self.piece(&mut value)?,
            }
            is_first = false;
            // Otherwise what closed the quote was another line's, as in `# it's`.
            let has_spanned_lines = start[..start.len() - self.rest.len()].contains('\n');
            if has_spanned_lines && self.peek().is_some_and(|c| !c.is_whitespace()) {
                return None;
            }
        }
        let (tail, below) = self.rest.split_once('\n').unwrap_or((self.rest, ""));
        self.rest = below;
        if value.contains(char::REPLACEMENT_CHARACTER) {
            self.spoil(crate::text::NOT_UTF8);
        }
        tail.trim().chars().next().is_none_or(|c| c == '#').then_some(value)
    }

    /// Only a quote that opens the value `may_span_lines`: that in `O'Brien` must not swallow any.
    fn quoted(&mut self, quote: char, may_span_lines: bool, value: &mut String) -> Option<()> {
        self.take();
        loop {
            match self.peek()? {
                '\n' if !may_span_lines => return None,
                c if c == quote => return self.take().map(drop),
                _ if quote == '\'' => value.push(self.take()?),
                _ => self.piece(value)?,
            }
        }
    }

    /// A character, an escape or a variable.
    fn piece(&mut self, value: &mut String) -> Option<()> {
        match self.take()? {
            '\\' => match self.peek()? {
                '\\' | '\'' | '"' | '$' | ' ' => value.push(self.take()?),
                'n' => value.push(self.take().map(|_| '\n')?),
                _ => self.spoil(SYNTAX),
            },
            '$' => self.variable(value),
            c => value.push(c),
        }
        Some(())
    }

    fn variable(&mut self, value: &mut String) {
        let has_braces = self.rest.starts_with('{');
        let reference = match self.rest.strip_prefix('{') {
            // A default here is plain text.
            Some(inner) => inner.find(['}', '$', '\n']).and_then(|end| {
                Some((Reference::parse(&inner[..end])?, inner[end..].strip_prefix('}')?))
            }),
            None => match input::split_name(self.rest) {
                ("", _) => return value.push('$'),
                (name, rest) => Some((Reference { name, default: None }, rest)),
            },
        };
        let Some((Reference { name, default }, rest)) = reference else {
            return self.spoil("write a variable as ${NAME} or ${NAME:-default}");
        };
        self.rest = rest;
        let outside = env::var(name).ok().map(Ok);
        let text = match (outside.as_ref().or(self.earlier.get(name)), default) {
            (Some(Err(fault)), _) => return self.fault = Some(fault.clone()),
            (Some(Ok(text)), _) if !text.is_empty() || default.is_none() => text,
            (_, Some(default)) => default,
            // As for diesel. Without braces it is more likely a `$` in a password.
            (_, None) if has_braces => "",
            (_, None) => {
                return self.spoil(
                    "a `$` there names a variable that is not set: set it above, or put the \
                     value in single quotes",
                );
            }
        };
        match self.room.checked_sub(text.len()) {
            Some(room) => self.room = room,
            None => return self.spoil("its variables make the file too long"),
        }
        value.push_str(text);
    }

    fn spoil(&mut self, why: &'static str) {
        self.fault.get_or_insert(Fault { line: self.line, why });
    }

    fn peek(&self) -> Option<char> {
        self.rest.chars().next()
    }

    fn take(&mut self) -> Option<char> {
        self.peek().inspect(|c| self.rest = &self.rest[c.len_utf8()..])
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn values_are_read_as_diesel_reads_them() {
        for (line, value) in [
            ("A=a#b # note", "a#b"),
            ("  export A = b\t", "b"),
            ("A= # note", ""),
            ("A=''#b", "#b"),
            (r#"A="a \"b\" \$c\n'"'\d'e\ f"#, "a \"b\" $c\n'\\de f"),
            ("A='a\n\n# b'", "a\n\n# b"),
            ("A=1\nA=2", "1"),
            ("B=1\n\u{feff}A=2", "2"),
            ("\u{200b}A=2\n\u{feff}", "2"),
            ("DOTENV_B=1\nDOTENV_B=2\nA=\"${DOTENV_B}$DOTENV_B\"", "22"),
            ("DOTENV_B=\nA=a${DOTENV_B}b", "ab"),
            ("A=a${DOTENV_UNSET}b", "ab"),
        ] {
            assert_eq!(parse(line)["A"].as_ref().unwrap(), value, "{line}");
        }
    }

    #[test]
    fn values_that_double_each_other_are_bounded() {
        let text = format!("DOTENV_A=x\n{}B=$DOTENV_A", "DOTENV_A=$DOTENV_A$DOTENV_A\n".repeat(99));
        assert!(parse(&text)["B"].as_ref().unwrap_err().why.contains("too long"));
    }

    proptest! {
        #[test]
        fn no_line_hides_the_next(other in r#"B=[-a'"\\$#{}: é=]{0,12}"#) {
            prop_assert_eq!(parse(&format!("{other}\nA=1\n"))["A"].clone().ok(), Some("1".into()));
        }
    }
}
