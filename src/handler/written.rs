//! Reads a payload that a person has written, as JSON or as YAML.

use serde_yaml::Value;

use super::decode::parse_payload;
use super::{Node, check_punctuation};

/// JSON is tried first because YAML misreads some of it, such as `"\ud83c\udf75"`.
pub(crate) fn parse_written(text: &str) -> Result<Value, String> {
    if let Ok(json) = serde_json::from_str(text) {
        return check_numbers(text, json);
    }
    let mut yaml = parse_payload(text).map_err(|why| why.to_string())?;
    yaml.apply_merge().map_err(|why| why.to_string())?;
    if any(&yaml, &|value| matches!(value, Value::Tagged(_))) {
        return Err(
            "it has a YAML tag: give only the fields, with an enum as {Variant: value}".into()
        );
    }
    if let Ok(Some(node)) = Node::parse(text) {
        check_punctuation(&node).map_err(|(_, why)| why)?;
    }
    check_numbers(text, yaml)
}

/// Both parsers turn a whole number that is too large into a float, and lose its last digits.
fn check_numbers(text: &str, payload: Value) -> Result<Value, String> {
    let is_part = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
    let is_whole = |word: &&str| {
        word.len() > 19 && word.trim_start_matches('-').bytes().all(|b| b.is_ascii_digit())
    };
    let is_huge =
        |value: &Value| value.is_f64() && value.as_f64().is_some_and(|float| float.abs() > 9e18);
    if any(&payload, &is_huge) {
        // Every other piece is inside a JSON string.
        let unescaped = text.replace("\\\\", "").replace("\\\"", "");
        let mut words =
            unescaped.split('"').step_by(2).flat_map(|bare| bare.split(|c| !is_part(c)));
        let fits = |word: &str| word.parse::<u64>().is_ok() || word.parse::<i64>().is_ok();
        if let Some(number) = words.find(|word| is_whole(word) && !fits(word)) {
            return Err(format!(
                "the number {number} does not fit in 64 bits: write it as a string"
            ));
        }
    }
    Ok(payload)
}

fn any(value: &Value, test: &dyn Fn(&Value) -> bool) -> bool {
    test(value)
        || match value {
            Value::Sequence(items) => items.iter().any(|item| any(item, test)),
            Value::Mapping(map) => map.iter().any(|(key, item)| any(key, test) || any(item, test)),
            _ => false,
        }
}
