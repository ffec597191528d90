//! The `_aj_` hashes in which Active Job wraps its arguments.

use serde_json::{Map, Value as Json, json};

use super::scalar;

/// They say what kind of hash it is, and hold none of its data.
pub(super) const HASH_MARKS: [&str; 3] =
    ["_aj_symbol_keys", "_aj_ruby2_keywords", "_aj_hash_with_indifferent_access"];
pub(super) const GLOBAL_ID: &str = "_aj_globalid";
pub(super) const SERIALIZED: &str = "_aj_serialized";
pub(super) const SERIALIZERS: &str = "ActiveJob::Serializers::";

pub(super) fn undo(argument: Json) -> Json {
    match argument {
        Json::Array(items) => items.into_iter().map(undo).collect(),
        Json::Object(hash) => unwrapped(&hash).unwrap_or_else(|| {
            let is_range = serializer(&hash) == Some("RangeSerializer");
            let data = hash.into_iter().filter(|(key, _)| !HASH_MARKS.contains(&key.as_str()));
            let mut data: Json = data.map(|(key, value)| (key, undo(value))).collect();
            if is_range {
                let [begin, end, excl] =
                    ["begin", "end", "exclude_end"].map(|key| data[key].take());
                data = json!({"begin": begin, "end": end, "excl": excl});
            }
            data
        }),
        plain => plain,
    }
}

fn serializer(hash: &Map<String, Json>) -> Option<&str> {
    hash.get(SERIALIZED)?.as_str()?.strip_prefix(SERIALIZERS)
}

/// `None` for a plain hash, and for what an application's own serializer has written.
fn unwrapped(hash: &Map<String, Json>) -> Option<Json> {
    if let Some(uri) = hash.get(GLOBAL_ID) {
        return Some(json!({"$gid": uri}));
    }
    let value = hash.get("value")?;
    match serializer(hash)?.strip_suffix("Serializer")? {
        "Symbol" | "Date" | "BigDecimal" => Some(value.clone()),
        "Time" | "TimeWithZone" | "DateTime" => scalar::time(value.as_str()?).map(Json::from),
        "Duration" => Some(json!({"$duration": value})),
        "Module" => Some(json!({"$class": value})),
        _ => None,
    }
}
