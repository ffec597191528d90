//! Reads a payload that a person has written, as JSON or as YAML.

use serde_yaml::Value;

use super::decode::parse_payload;
use super::{Node, Shape};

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

/// What is said of a value that a comma has cut in two.
pub(crate) const CUT_BY_COMMA: &str =
    "inside { }, a comma ends a value: quote one that has a comma";

/// To YAML, `{width:640}` has the key `width:640` and `{price: 1,5}` has the key `5`, with no values.
/// The error has the line of such a key.
pub(crate) fn check_punctuation(node: &Node) -> Result<(), (usize, String)> {
    if let Shape::List(items) = &node.shape {
        return items.iter().try_for_each(|item| check_punctuation(item));
    }
    let mut last_line = None;
    for (key, value) in node.entries() {
        let why = match &key.shape {
            _ if !value.is_blank() => None,
            Shape::Scalar { text, is_plain: true } if text.contains(':') => {
                Some("a field has no space after its colon: write {width: 640}, or quote the name")
            }
            Shape::Scalar { text, is_plain: true } if text.starts_with(char::is_numeric) => {
                Some(CUT_BY_COMMA).filter(|_| last_line == Some(key.line))
            }
            _ => None,
        };
        why.map_or_else(|| check_punctuation(value), |why| Err((key.line, why.to_owned())))?;
        last_line = (!value.is_blank()).then_some(value.line);
    }
    Ok(())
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
