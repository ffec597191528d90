//! JSON that may be too large to hold as a tree.

use serde::Deserialize;
use serde_json::value::{RawValue, to_raw_value};
use serde_yaml::Value as Yaml;

use super::events::Event;
use super::json::{key_text, to_json};
use super::scan::{Scanned, scan};
use super::stream::Stream;
use super::{Malformed, payload_of, ruby};

/// A handler's data without its tag.
pub(crate) fn json_of(handler: &str) -> Option<Box<RawValue>> {
    let is_own = |tag: &String| tag.starts_with('!') && !tag.starts_with(ruby::TAG);
    let is_large = |all: &Scanned| all.suits_a_stream() && all.tag.as_ref().is_some_and(is_own);
    let Some(scanned) = scan(handler).ok().filter(is_large) else {
        return to_raw_value(&to_json(payload_of(handler)?)).ok();
    };
    let mut json = String::new();
    write(&mut Stream::new(handler, &scanned), &mut json).ok()?;
    RawValue::from_string(json).ok()
}

fn write(stream: &mut Stream<'_>, json: &mut String) -> serde_yaml::Result<()> {
    let opens =
        |event: &Event| if let Event::Open { is_map, .. } = event { Some(*is_map) } else { None };
    let Some(is_map) = stream.take_if(opens)? else {
        *json += &to_json(Yaml::deserialize(stream)?).to_string();
        return Ok(());
    };
    json.push(if is_map { '{' } else { '[' });
    let mut separator = "";
    while !stream.closes()? {
        *json += std::mem::replace(&mut separator, ",");
        if is_map {
            let key = key_text(to_json(Yaml::deserialize(&mut *stream)?));
            *json += &format!("{}:", serde_json::Value::from(key));
        }
        write(stream, json)?;
    }
    json.push(if is_map { '}' } else { ']' });
    Ok(())
}

/// Counts the values of JSON text before they are read.
pub(crate) fn check_json_values(json: &str) -> Result<(), Malformed> {
    let (mut values, mut is_quoted, mut last) = (1, false, b' ');
    let mut bytes = json.bytes().filter(|byte| !byte.is_ascii_whitespace());
    while let Some(byte) = bytes.next() {
        match (is_quoted, byte) {
            (true, b'\\') => drop(bytes.next()),
            (_, b'"') => is_quoted = !is_quoted,
            (false, b']' | b'}') if matches!(last, b'[' | b'{') => values -= 1,
            (false, b'[' | b'{' | b',' | b':') => values += 1,
            _ => {}
        }
        last = byte;
    }
    Scanned { values, ..Scanned::default() }.require_few()
}
