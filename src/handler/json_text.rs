//! Data of any shape, held as JSON text. As a tree it would take a hundred times the memory.

use std::collections::{BTreeMap, HashSet};
use std::fmt::{self, Write};

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde::ser::{self, SerializeMap, SerializeSeq};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value as Json;
use serde_json::value::RawValue;
use serde_yaml::Value as Yaml;

use super::json::{key_text, to_json};

/// Reads from any format, as [`to_json`] would, and writes to any.
#[derive(Debug)]
pub(crate) struct JsonText(pub Box<RawValue>);

impl<'de> Deserialize<'de> for JsonText {
    fn deserialize<D: Deserializer<'de>>(data: D) -> Result<Self, D::Error> {
        let mut json = String::new();
        Append(&mut json).deserialize(data)?;
        RawValue::from_string(json).map(Self).map_err(de::Error::custom)
    }
}

impl Serialize for JsonText {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Data(&self.0).serialize(serializer)
    }
}

/// Adds the value that it is shown to some JSON.
struct Append<'a>(&'a mut String);

impl<'de> DeserializeSeed<'de> for Append<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, data: D) -> Result<(), D::Error> {
        data.deserialize_any(self)
    }
}

macro_rules! scalars {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E: de::Error>(self, value: $type) -> Result<(), E> {
            write!(self.0, "{}", to_json(value.into())).map_err(E::custom)
        }
    )*};
}

impl<'de> Visitor<'de> for Append<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("data that JSON can hold")
    }

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.0.write_str("null").map_err(E::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        self.0.push('[');
        while items.next_element_seed(Append(self.0))?.is_some() {
            self.0.push(',');
        }
        close(self.0, ']');
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        let mut sorted = BTreeMap::new();
        while let Some(key) = entries.next_key::<Yaml>()? {
            let mut value = String::new();
            entries.next_value_seed(Append(&mut value))?;
            if sorted.insert(key_text(to_json(key)), value).is_some() {
                return Err(de::Error::custom("a map has a duplicate key"));
            }
        }
        self.0.push('{');
        for (key, value) in sorted {
            write!(self.0, "{}:{value},", Json::from(key)).map_err(de::Error::custom)?;
        }
        close(self.0, '}');
        Ok(())
    }
}

fn close(json: &mut String, bracket: char) {
    json.truncate(json.len() - usize::from(json.ends_with(',')));
    json.push(bracket);
}

/// Serializes what some JSON says, one level at a time. Its depth must be within the limit.
pub(super) struct Data<'a>(pub &'a RawValue);

impl Serialize for Data<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let text = self.0.get();
        if text.starts_with('[') {
            let mut list = serializer.serialize_seq(None)?;
            each_member(text, |_, item| list.serialize_element(&item))?;
            return list.end();
        }
        if text.starts_with('{') {
            let (mut map, mut keys) = (serializer.serialize_map(None)?, HashSet::new());
            each_member(text, |key, value| match keys.replace(key.clone()) {
                None => map.serialize_entry(&key, &value),
                Some(_) => Err(refusal("the key", &key, "is a duplicate: keep one")),
            })?;
            return map.end();
        }
        let scalar = serde_json::from_str::<Json>(text).map_err(|_| {
            refusal("the value", text, "is not a number or a text that JSON allows")
        })?;
        // The parser would make a float of it, and lose its last digits.
        if scalar.is_f64() && text != "-0" && !text.contains(['.', 'e', 'E']) {
            let why = "does not fit in 64 bits: write it as a string";
            return Err(refusal("the number", text, why));
        }
        scalar.serialize(serializer)
    }
}

fn refusal<E: ser::Error>(what: &str, text: &str, why: &str) -> E {
    E::custom(format!("{what} {} {why}", crate::text::excerpt(text)))
}

/// Gives `take` each member of a list or a map. In a list its key is empty.
fn each_member<'a, E: ser::Error>(
    json: &'a str,
    mut take: impl FnMut(String, Data<'a>) -> Result<(), E>,
) -> Result<(), E> {
    let mut outcome = Ok(());
    let read = serde_json::Deserializer::from_str(json).deserialize_any(Members(|key, value| {
        outcome = take(key, value);
        outcome.is_ok()
    }));
    outcome.and_then(|()| read.map_err(E::custom))
}

/// Its function says whether to go on.
struct Members<F>(F);

impl<'de, F: FnMut(String, Data<'de>) -> bool> Visitor<'de> for Members<F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list or a map")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        while items.next_element()?.is_some_and(|item| self.0(String::new(), Data(item))) {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<(), A::Error> {
        while entries.next_entry()?.is_some_and(|(key, value)| self.0(key, Data(value))) {}
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::handler::{decode, encode, payload_of};

    const SAMPLE: &str = r#"{"z": [1, -1, -0, 0.1, 1e300, 18446744073709551615, [], {}, null, true],
        "!a": {"<<": "1", "": "a,\n\u0000\ud83c\udf75", "null": "~"}}"#;

    #[test]
    fn it_writes_the_handler_that_a_tree_writes() {
        let text = JsonText(serde_json::from_str(SAMPLE).unwrap());
        let tree: Yaml = serde_json::from_str(SAMPLE).unwrap();
        assert_eq!(encode("Job", &text).unwrap(), encode("Job", &tree).unwrap());
    }

    #[test]
    fn it_reads_the_json_that_a_tree_reads() {
        for handler in [
            &format!("--- !Job {}", SAMPLE.replace(r"\ud83c\udf75", "é")),
            "--- !Job",
            "--- !Job {b: [.nan, &a x, *a], [1]: 2, 3: ~}",
            "--- !ruby/struct:Job\nb: :c\na: [1]",
        ] {
            let text: JsonText = decode(handler, |_| true).unwrap();
            assert_eq!(text.0.get(), to_json(payload_of(handler).unwrap()).to_string());
        }
    }
}
