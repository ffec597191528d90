//! From the values in a Ruby handler to plain data.

use serde_json::{Map, Value as Json, json};

use super::scalar;
use crate::handler::{Node, Shape};

/// Begins each of Ruby's tags.
pub(crate) const TAG: &str = "!ruby/";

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
    if key.is_null() { String::new() } else { crate::handler::json::key_text(key) }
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
        Shape::List(pairs) if kind_and_class(node).0 == "omap" => {
            let pairs: Result<Vec<_>, _> = pairs.iter().map(|pair| fields(pair)).collect();
            Ok(pairs?.into_iter().flatten().collect())
        }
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
    if let Some(columns) = columns(node, kind).filter(|_| !class.is_empty()) {
        return record(class, columns);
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

/// Each column's name and value, if this is a record. Rails has dumped them in several forms.
fn columns<'a>(node: &'a Node, kind: &str) -> Option<Vec<(&'a str, Option<&'a Node>)>> {
    if let Some(Node { shape: Shape::List(columns), .. }) = node.get("concise_attributes") {
        let column =
            |one: &'a Node| Some((one.get("name")?.text()?, one.get("value_before_type_cast")));
        return columns.iter().map(|one| column(one)).collect();
    }
    let columns = match kind {
        "ActiveRecord" => node.get("attributes")?,
        _ => node.get("new_record").and(node.get("raw_attributes"))?,
    };
    columns.entries().iter().map(|(name, value)| Some((name.text()?, Some(&**value)))).collect()
}

/// Nothing marks the key's column, so a record without an `id` keeps all of them.
fn record(class: &str, columns: Vec<(&str, Option<&Node>)>) -> Result<Json, String> {
    let mut fields = Map::new();
    for (name, node) in columns {
        fields.insert(name.to_owned(), node.map_or(Ok(Json::Null), value)?);
    }
    Ok(match fields.get("id").filter(|id| !id.is_null()) {
        Some(id) => json!({"$record": class, "id": id}),
        None => json!({"$record": class, "id": null, "fields": fields}),
    })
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
