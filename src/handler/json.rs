//! A payload as JSON, for programs and for people.

use serde_json::Value as Json;
use serde_yaml::Value as Yaml;

/// JSON has only text keys and finite numbers, so others become text. Tags are left out.
pub(crate) fn to_json(yaml: Yaml) -> Json {
    let key = |yaml: Yaml| match to_json(yaml) {
        Json::String(text) => text,
        other => other.to_string(),
    };
    match yaml {
        Yaml::Null => Json::Null,
        Yaml::Bool(flag) => flag.into(),
        Yaml::Number(number) if number.is_finite() => {
            serde_json::to_value(number).unwrap_or_default()
        }
        Yaml::Number(number) => number.to_string().into(),
        Yaml::String(text) => text.into(),
        Yaml::Sequence(items) => items.into_iter().map(to_json).collect(),
        Yaml::Mapping(map) => {
            map.into_iter().map(|(name, value)| (key(name), to_json(value))).collect()
        }
        Yaml::Tagged(tagged) => to_json(tagged.value),
    }
}
