//! From the values in a Ruby handler to plain data.

use serde_json::{Map, Value as Json, json};

use super::{TAG, scalar};
use crate::handler::{Node, Shape};

/// An object's instance variables, a Struct's members, or a hash's entries.
pub(super) fn fields(node: &Node) -> Result<Map<String, Json>, String> {
    let Shape::Map(entries) = &node.shape else {
        let is_empty = node.text() == Some("");
        return is_empty.then(Map::new).ok_or(format!("line {} should begin a map", node.line));
    };
    let mut fields = Map::new();
    for (key, node) in entries {
        let is_merge = key.text() == Some("<<") && !is_tagged_as_text(key);
        match value(node)? {
            Json::Object(merged) if is_merge => fields.extend(merged),
            data => drop(fields.insert(key_text(value(key)?), data)),
        }
    }
    Ok(fields)
}

fn key_text(key: Json) -> String {
    match key {
        Json::Null => String::new(),
        Json::String(text) => text,
        other => other.to_string(),
    }
}

fn is_tagged_as_text(node: &Node) -> bool {
    matches!(node.tag.as_deref(), Some("tag:yaml.org,2002:str" | "!str"))
}

/// The two parts of a tag such as `!ruby/object:Kettle`, each of which may be empty.
fn kind_and_class(node: &Node) -> (&str, &str) {
    let tag = node.tag.as_deref().unwrap_or_default();
    match tag.strip_prefix(TAG) {
        Some(tag) => tag.split_once(':').unwrap_or((tag, "")),
        None => (tag.trim_start_matches("tag:yaml.org,2002:").trim_start_matches('!'), ""),
    }
}

fn value(node: &Node) -> Result<Json, String> {
    match &node.shape {
        Shape::Scalar { text, is_plain } => Ok(word(node, text, *is_plain).0),
        Shape::List(items) => items.iter().map(|item| value(item)).collect(),
        Shape::Map(_) => composite(node),
        Shape::Cycle => Ok(json!({"$cycle": true})),
    }
}

/// With its class, where the tag does not name that.
fn word(node: &Node, text: &str, is_plain: bool) -> (Json, &'static str) {
    match kind_and_class(node) {
        ("", _) if is_plain || node.tag.is_some() => scalar::resolve(text),
        ("int" | "float" | "bool" | "null" | "timestamp", _) => scalar::resolve(text),
        ("binary", _) => (json!({"$binary": String::from_iter(text.split_whitespace())}), "String"),
        ("class", _) => (json!({"$class": text}), "Class"),
        ("module", _) => (json!({"$module": text}), "Module"),
        ("regexp", _) => (json!({"$regexp": text}), "Regexp"),
        ("symbol" | "sym", _) => (text.into(), "Symbol"),
        ("object", "BigDecimal") => (scalar::decimal(text).into(), ""),
        ("object", "DateTime") => (scalar::time(text).as_deref().unwrap_or(text).into(), ""),
        _ => (text.into(), "String"),
    }
}

fn composite(node: &Node) -> Result<Json, String> {
    let part = |key: &str| node.get(key).map_or(Ok(Json::Null), value);
    let (kind, class) = kind_and_class(node);
    if let Some(id) = record_key(node, kind).filter(|_| !class.is_empty()) {
        return Ok(json!({"$record": class, "id": value(id)?}));
    }
    match (kind, class) {
        ("object", "ActiveSupport::TimeWithZone") => part("utc"),
        ("object", "ActiveSupport::Duration") => Ok(json!({"$duration": part("value")?})),
        ("object", "Set") => members(node.get("hash").unwrap_or(node)),
        ("set", _) => members(node),
        ("hash-with-ivars", _) => part("elements"),
        ("array", _) => part("internal"),
        ("string", _) => part("str"),
        ("object", "Rational" | "Complex") | ("hash", _) | (_, "") => Ok(fields(node)?.into()),
        _ => Ok(json!({"$object": class, "fields": fields(node)?})),
    }
}

fn members(set: &Node) -> Result<Json, String> {
    set.entries().iter().map(|(member, _)| value(member)).collect()
}

/// A record is dumped whole, and Ruby uses only its key: `id`, or else the first column.
fn record_key<'a>(node: &'a Node, kind: &str) -> Option<&'a Node> {
    if let Some(Node { shape: Shape::List(columns), .. }) = node.get("concise_attributes") {
        let is_id = |column: &&Node| column.get("name").and_then(Node::text) == Some("id");
        let key = columns.iter().map(|column| &**column).find(is_id);
        return key.or(columns.first().map(|first| &**first))?.get("value_before_type_cast");
    }
    if kind != "ActiveRecord" && node.get("new_record").is_none() {
        return None;
    }
    let columns = node.get("raw_attributes").or(node.get("attributes"))?;
    columns.get("id").or(columns.entries().first().map(|(_, first)| &**first))
}

pub(super) fn class_of(node: &Node) -> &str {
    match (kind_and_class(node), &node.shape) {
        ((_, class), _) if !class.is_empty() => class,
        (("range", _), _) => "Range",
        (_, Shape::Scalar { text, is_plain }) => word(node, text, *is_plain).1,
        (_, Shape::List(_)) => "Array",
        _ => "Hash",
    }
}

/// Version 1.8 wrote classes and records as `CLASS:Name` and `AR:Name:id`.
pub(super) fn unwrap_1_8(data: &mut Json) {
    let record = |text: &str| {
        let (class, id) = text.strip_prefix("AR:")?.rsplit_once(':')?;
        Some(json!({"$record": class, "id": id.parse::<i64>().ok()?}))
    };
    match data {
        Json::Array(items) => items.iter_mut().for_each(unwrap_1_8),
        Json::String(text) if let Some(class) = text.strip_prefix("CLASS:") => {
            *data = json!({"$class": class});
        }
        Json::String(text) if let Some(record) = record(text) => *data = record,
        _ => {}
    }
}
