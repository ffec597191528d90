//! Makes users' text safe to show and to store.

use std::borrow::Cow;

/// Fits MySQL's `TEXT`, which is what Rails gives `last_error`.
const MAX_ERROR_BYTES: usize = 60_000;

/// `text` with control characters escaped, so that it cannot forge a line or steer a terminal.
pub(crate) fn one_line(text: &str) -> Cow<'_, str> {
    escape(text, |c| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}'))
}

/// The start of `text`, to quote in a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(200) {
        Some((end, _)) => format!("{}...", one_line(&text[..end])),
        None => one_line(text).into_owned(),
    }
}

/// `text` in the form that `last_error` holds: bounded, and free of NUL, which PostgreSQL refuses.
pub(crate) fn storable_error(text: &str) -> String {
    let start = &text[..text.floor_char_boundary(MAX_ERROR_BYTES + 4)];
    let mut stored = escape(start, |c| c == '\0').into_owned();
    if stored.len() > MAX_ERROR_BYTES {
        stored.truncate(stored.floor_char_boundary(MAX_ERROR_BYTES - 100));
        stored += &format!("\n[shortened from {} bytes]", text.len());
    }
    stored
}

/// `text` for a column that refused it: ASCII, within `varchar(255)`.
pub(crate) fn plain_error(text: &str) -> String {
    let start = &text[..text.floor_char_boundary(220)];
    let mut plain = escape(start, |c| !c.is_ascii() || c.is_control()).into_owned();
    plain.truncate(220);
    plain + " [shortened to fit the column]"
}

pub(crate) fn escape(text: &str, is_unsafe: impl Fn(char) -> bool) -> Cow<'_, str> {
    if !text.contains(&is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if is_unsafe(c) {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    Cow::Owned(escaped)
}

/// A file's text, from UTF-8 or, after a byte-order mark, from UTF-16.
pub(crate) fn decode(bytes: Vec<u8>) -> Result<String, &'static str> {
    let wide = |rest: &[u8], unit: fn([u8; 2]) -> u16| match rest.as_chunks() {
        (pairs, []) => {
            char::decode_utf16(pairs.iter().copied().map(unit)).map(Result::ok).collect()
        }
        _ => None,
    };
    let text: Option<String> = match &bytes[..] {
        [0xFF, 0xFE, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => wide(rest, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] => str::from_utf8(rest).ok().map(str::to_owned),
        _ => String::from_utf8(bytes).ok(),
    };
    text.filter(|text| !text.contains('\0')).ok_or("it is not UTF-8 text: save the file as UTF-8")
}

/// The one of `known` that `word` may be a misspelling of.
pub(crate) fn nearest<T: AsRef<str>>(word: &str, known: impl IntoIterator<Item = T>) -> Option<T> {
    let word = excerpt(word).to_lowercase();
    let likeness = |known: &T| strsim::jaro_winkler(&word, &known.as_ref().to_lowercase());
    known
        .into_iter()
        .filter(|known| likeness(known) > 0.8)
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// `1 job`, `2 jobs`.
pub(crate) fn jobs(number: impl TryInto<u64>) -> String {
    count(number, "job")
}

pub(crate) fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match number.try_into().unwrap_or(u64::MAX) {
        1 => format!("1 {noun}"),
        number => format!("{number} {noun}s"),
    }
}
