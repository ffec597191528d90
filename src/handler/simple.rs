//! Reads the simple YAML that nearly every handler is, many times faster than the parser does.
//!
//! That is a tag on the first line, and below it indented maps and lists of one-line values and
//! blocks of text. At anything else it gives up, and the parser reads the handler.

use super::events::Event;

/// Larger handlers are rare, and their events would take much memory.
const MAX_BYTES: usize = 64 * 1024;
const MAX_DEPTH: usize = 16;

/// The handler's name, and the events of its value.
pub(super) fn read(handler: &str) -> Option<(&str, Vec<Event>)> {
    let (name, rest) = handler.strip_prefix("--- !")?.split_once('\n')?;
    let is_name = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_:.-".contains(&byte));
    if !is_name || name.is_empty() || handler.len() > MAX_BYTES || !is_printable(rest) {
        return None;
    }
    let mut reader = Reader { rest, line: None, events: Vec::with_capacity(16) };
    reader.advance()?;
    match reader.line {
        None => reader.scalar(String::new(), true),
        Some(_) => reader.collection(0, 0)?,
    }
    reader.line.is_none().then_some((name, reader.events))
}

/// YAML has other line breaks than `\n`, and characters that it refuses.
fn is_printable(text: &str) -> bool {
    let is_odd = |c: char| {
        c != '\n' && c.is_control() || "\u{2028}\u{2029}\u{feff}\u{fffe}\u{ffff}".contains(c)
    };
    // Without a branch for each byte, this takes many at once.
    text.bytes().fold(true, |all, byte| all & ((b' '..=b'~').contains(&byte) | (byte == b'\n')))
        || !text.contains(is_odd)
}

struct Reader<'a> {
    /// What is left of the present line, and the column at which that begins.
    line: Option<(usize, &'a str)>,
    rest: &'a str,
    events: Vec<Event>,
}

impl<'a> Reader<'a> {
    fn advance(&mut self) -> Option<()> {
        self.line = None;
        if !self.rest.is_empty() {
            let line;
            (line, self.rest) = self.rest.split_once('\n')?;
            let text = line.trim_start_matches(' ');
            self.line = Some((line.len() - text.len(), text));
        }
        Some(())
    }

    fn line_at(&self, column: usize) -> Option<&'a str> {
        self.line.filter(|(at, _)| *at == column).map(|(_, text)| text)
    }

    fn collection(&mut self, column: usize, depth: usize) -> Option<()> {
        let is_map = !self.line_at(column).filter(|_| depth < MAX_DEPTH)?.starts_with("- ");
        self.events.push(Event::Open { anchor: None, tag: None, is_map });
        while let Some(text) = self.line_at(column) {
            if is_map {
                let (key, value) = entry(text)?;
                self.scalar(key.to_owned(), true);
                self.value_of_key(value, column, depth)?;
            } else if let Some(item) = text.strip_prefix("- ") {
                self.line = Some((column + 2, item));
                match item.starts_with("- ") || entry(item).is_some() {
                    true => self.collection(column + 2, depth + 1)?,
                    false => self.value(item, column)?,
                }
            } else {
                break;
            }
        }
        self.events.push(Event::Close);
        self.line.is_none_or(|(at, _)| at <= column).then_some(())
    }

    fn value_of_key(&mut self, text: &str, column: usize, depth: usize) -> Option<()> {
        if let Some(value) = text.strip_prefix(' ') {
            return self.value(value, column);
        }
        self.advance()?;
        let is_list = self.line?.1.starts_with("- ");
        self.collection(if is_list { column } else { column + 2 }, depth + 1)
    }

    /// One that begins on the present line, in a collection at `column`.
    fn value(&mut self, text: &str, column: usize) -> Option<()> {
        match text {
            "[]" | "{}" => self.events.extend([
                Event::Open { anchor: None, tag: None, is_map: text == "{}" },
                Event::Close,
            ]),
            "|" | "|-" => self.block(column + 2, text == "|")?,
            _ if let Some(quoted) = text.strip_prefix('\'') => {
                let parts = Vec::from_iter(quoted.strip_suffix('\'')?.split("''"));
                parts
                    .iter()
                    .all(|part| !part.contains('\''))
                    .then(|| self.scalar(parts.join("'"), false))?;
            }
            _ => is_plain(text).then(|| self.scalar(text.to_owned(), true))?,
        }
        self.advance()
    }

    /// The lines that follow, as far as they begin at `column`.
    fn block(&mut self, column: usize, keeps_last_break: bool) -> Option<()> {
        let mut text = String::new();
        while let Some((line, rest)) = self.rest.split_once('\n') {
            let indent = line.len() - line.trim_start_matches(' ').len();
            // The first line sets the column.
            if text.is_empty() && (indent != column || line.len() == column) {
                return None;
            } else if indent < column && !line.is_empty() {
                break;
            }
            text.extend([line.get(column..).unwrap_or_default(), "\n"]);
            self.rest = rest;
        }
        let end = text.trim_end_matches('\n').len();
        text.truncate(end + usize::from(keeps_last_break));
        (end > 0).then(|| self.scalar(text, false))
    }

    fn scalar(&mut self, text: String, is_plain: bool) {
        self.events.push(Event::Scalar {
            anchor: None,
            tag: None,
            bytes: text.len(),
            text,
            is_plain,
        });
    }
}

/// A key that is one word, and what follows its colon.
fn entry(text: &str) -> Option<(&str, &str)> {
    let end = text.bytes().position(|byte| !byte.is_ascii_alphanumeric() && byte != b'_')?;
    let value =
        text[end..].strip_prefix(':').filter(|value| value.is_empty() || value.starts_with(' '))?;
    (1..=128).contains(&end).then_some((&text[..end], value))
}

/// Whether YAML reads this as the very same text.
fn is_plain(text: &str) -> bool {
    let starts_well = |c: char| c.is_alphanumeric() || "_/.~(+$".contains(c);
    text.strip_prefix('-').unwrap_or(text).starts_with(starts_well)
        && !text.ends_with([' ', ':'])
        && !text.contains(": ")
        && !text.contains(" #")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::handler::events::Events;

    fn shown(event: Event) -> Option<String> {
        match event {
            Event::Scalar { text, is_plain, .. } => Some(format!("{text:?} {is_plain}")),
            Event::Open { is_map, .. } => Some(format!("open {is_map}")),
            Event::Close => Some("close".into()),
            Event::Alias(_) => Some("alias".into()),
            Event::Document | Event::Other => None,
        }
    }

    /// False if it has left the handler to the parser.
    fn agrees(handler: &str) -> bool {
        let Some((_, events)) = read(handler) else { return false };
        let mut parser = Events::new(handler).with_text();
        let parsed =
            std::iter::from_fn(|| parser.next().unwrap_or_else(|why| panic!("{why}: {handler:?}")));
        let [ours, theirs] =
            [events, parsed.collect()].map(|all| Vec::from_iter(all.into_iter().filter_map(shown)));
        assert_eq!(ours, theirs, "{handler:?}");
        true
    }

    #[test]
    fn it_reads_what_the_encoder_usually_writes() {
        let job = serde_json::json!({
            "to": ["a@example.com", "it's: so", -1.5, [1, [2]], {"a": 1, "b": {"c": []}}],
            "body": "Thé,\n\n  see https://example.com/#top\n",
            "lines": ["one\ntwo"],
            "none": null,
        });
        assert!(agrees(&crate::handler::encode("Shop::Mail", &job).unwrap()));
        assert!(agrees("--- !Ping\n"));
    }

    proptest! {
        #![proptest_config(crate::seeded(50_000))]

        #[test]
        fn what_it_reads_the_parser_reads_alike(
            body in r#"((|  |    | )(- |- - |)(a: |b:|a: |)(\||\|-|x|x|\[\]|'x'|[-x1é:#' ,.~&!\t\r\u{85}\u{a0}]{0,4}|\.\.\.)\n){0,4}"#
        ) {
            agrees(&format!("--- !Job\n{body}"));
        }
    }
}
