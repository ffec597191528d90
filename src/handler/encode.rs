//! From a job to a handler.

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_yaml::with::singleton_map_recursive;

use super::fingerprint::{fingerprint, fingerprint_within};
use super::{DecodeError, MAX_HANDLER_BYTES, MAX_UNTYPED_VALUES, Malformed, decode};

/// Writes a handler, and proves that it reads back as the same value. The error says why not.
pub(crate) fn encode<T>(name: &str, job: &T) -> Result<String, String>
where
    T: Serialize + DeserializeOwned,
{
    let (handler, proof) = draft(name, job)?;
    proof.check(&handler).map(|()| handler)
}

/// Writes a handler whose proof is still to be checked, which any thread can do.
///
/// Enums are written as one-entry maps, as in JSON, because YAML gives a value only one tag and
/// the root's is the job's name.
pub(crate) fn draft<T>(name: &str, job: &T) -> Result<(String, Proof), String>
where
    T: Serialize + DeserializeOwned,
{
    let written = fingerprint(job)?;
    let handler = write(name, job)?;
    let read = |handler: &str| match decode::<T>(handler, |_| true) {
        Ok(read) => fingerprint(&read),
        Err(DecodeError::Malformed(malformed)) => Err(malformed.to_string()),
        Err(DecodeError::Mismatch(why)) => Err(format!("it cannot be read back from YAML: {why}")),
    };
    Ok((handler, Proof { written, read }))
}

/// As [`draft`], for JSON within the limit of depth. YAML has all of its values, so there is
/// nothing to prove.
#[cfg(feature = "cli")]
pub(crate) fn draft_json(
    name: &str,
    json: &serde_json::value::RawValue,
) -> Result<(String, Proof), String> {
    Ok((write(name, &super::json_text::Data(json))?, Proof { written: 0, read: |_| Ok(0) }))
}

fn write(name: &str, job: &impl Serialize) -> Result<String, String> {
    let yaml = (super::opening(name) + "\n").into_bytes();
    let header = yaml.len();
    let mut bounded = Bounded { yaml, size: header };
    singleton_map_recursive::serialize(job, &mut serde_yaml::Serializer::new(&mut bounded))
        .map_err(|error| error.to_string())?;
    let Bounded { mut yaml, size } = bounded;
    if size > MAX_HANDLER_BYTES {
        return Err(Malformed::TooLarge(size).to_string());
    }
    // No value at all also reads as a struct whose fields have defaults, should the job gain some.
    if &yaml[header..] == b"null\n" {
        yaml.truncate(header);
    }
    String::from_utf8(yaml).map_err(|error| error.to_string())
}

/// Only counts what is past the limit. Indentation can make YAML many times the size of its data.
struct Bounded {
    yaml: Vec<u8>,
    size: usize,
}

impl io::Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.size += bytes.len();
        if self.size <= MAX_HANDLER_BYTES {
            self.yaml.extend_from_slice(bytes);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// `data` without its type, with enums as a handler has them.
pub(crate) fn to_value(data: &impl Serialize) -> Result<serde_yaml::Value, String> {
    fingerprint_within(data, MAX_UNTYPED_VALUES)?;
    singleton_map_recursive::serialize(data, serde_yaml::value::Serializer)
        .map_err(|error| error.to_string())
}

/// The fingerprint of what was written, and how to take that of what is read.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Proof {
    written: u64,
    read: fn(&str) -> Result<u64, String>,
}

impl Proof {
    /// Ruby's values are not ours, so such a handler need only be readable and within the limits.
    #[cfg(feature = "ruby")]
    pub(crate) const OF_RUBY: Self = Self {
        written: 0,
        read: |handler| {
            super::ruby::RubyJob::read(handler).map(|_| 0).map_err(|why| why.to_string())
        },
    };

    pub(crate) fn check(self, handler: &str) -> Result<(), String> {
        if (self.read)(handler)? == self.written {
            return Ok(());
        }
        Err("it would come back from YAML as a different value, as `Some(None)` or an \
             ambiguous untagged enum does: give that field another type"
            .into())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, HashMap, HashSet};
    use std::fmt::Debug;

    use proptest::prelude::*;
    use serde::Deserialize;

    use super::*;
    use crate::handler::name_of;
    use crate::seeded;

    #[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
    enum Data {
        Unit,
        Text(String),
        Letter(char),
        Numbers(u64, i64, f32, f64),
        Maybe { value: Option<String>, flag: bool },
        Inner(Box<Data>),
        List(Vec<Data>),
        Map(BTreeMap<String, Data>),
    }

    fn text() -> impl Strategy<Value = String> {
        prop_oneof![
            any::<String>(),
            r#"[-\[\]{}:,?&*!|>'"%#<\\ \n\r\t\x00\x7f\u{85}\u{2028}\u{feff}a0.]{0,12}"#,
            "null|~|true|no|1e3|0x1F|0o17|012|\\.nan|-\\.inf|---|\\.\\.\\.|<<|12:30|",
        ]
    }

    fn data() -> impl Strategy<Value = Data> {
        let leaf = prop_oneof![
            Just(Data::Unit),
            text().prop_map(Data::Text),
            any::<char>().prop_map(Data::Letter),
            any::<(u64, i64, f32, f64)>().prop_map(|(a, b, c, d)| Data::Numbers(a, b, c, d)),
            (proptest::option::of(text()), any::<bool>())
                .prop_map(|(value, flag)| Data::Maybe { value, flag }),
        ];
        leaf.prop_recursive(4, 48, 6, |inner| {
            prop_oneof![
                inner.clone().prop_map(|data| Data::Inner(Box::new(data))),
                proptest::collection::vec(inner.clone(), 0..6).prop_map(Data::List),
                proptest::collection::btree_map(text(), inner, 0..6).prop_map(Data::Map),
            ]
        })
    }

    fn assert_round_trip<T: Serialize + DeserializeOwned + PartialEq + Debug>(job: &T) {
        let handler = encode("Job", job).unwrap();
        assert_eq!(name_of(handler.as_bytes(), handler.len()).unwrap().into_name(), "Job");
        assert_eq!(&decode::<T>(&handler, |name| name == "Job").unwrap(), job, "{handler}");
    }

    #[test]
    fn a_job_with_many_values_comes_back_equal() {
        let map = Data::Map(BTreeMap::from([("1".to_owned(), Data::Unit)]));
        let maybe = Data::Maybe { value: Some("null".into()), flag: true };
        let some = [map, maybe, Data::Letter('1'), Data::Numbers(u64::MAX, -1, 0.1, 1e300)];
        assert_round_trip(&vec![some; 1_000]);
    }

    proptest! {
        #![proptest_config(seeded(2_000))]

        #[test]
        fn any_data_comes_back_equal(job in data()) {
            assert_round_trip(&job);
        }

        #[test]
        fn a_job_that_is_one_string_comes_back_equal(job in text()) {
            assert_round_trip(&job);
        }
    }

    #[test]
    fn a_handler_is_the_tag_with_the_fields_below_it() {
        let job = BTreeMap::from([("text".to_owned(), "Hello".to_owned())]);
        assert_eq!(encode("Newsletter", &job).unwrap(), "--- !Newsletter\ntext: Hello\n");
        assert_eq!(encode("Ping", &()).unwrap(), "--- !Ping\n");
    }

    #[test]
    fn unordered_collections_come_back_equal() {
        assert_round_trip(&(0..100).collect::<HashSet<u32>>());
        assert_round_trip(&(0..100).map(|n| (n, n * 2)).collect::<HashMap<u32, u32>>());
    }

    #[test]
    fn a_value_that_yaml_would_change_is_refused() {
        #[derive(Serialize, Deserialize)]
        #[serde(untagged)]
        enum Ambiguous {
            Small(u8),
            Large(u64),
        }
        for refusal in [
            encode("Job", &vec![Some(None::<u8>)]),
            encode("Job", &vec![Some(())]),
            encode("Job", &vec![Ambiguous::Large(1)]),
        ] {
            assert!(refusal.unwrap_err().contains("a different value"));
        }
    }

    #[test]
    fn data_nested_past_the_limit_is_refused() {
        let nested = |levels| (0..levels).fold(Data::Unit, |data, _| Data::Inner(Box::new(data)));
        assert_round_trip(&nested(64));
        for levels in [65, 2_000] {
            assert!(encode("Job", &nested(levels)).unwrap_err().contains("limit of 64 levels"));
        }
    }

    #[test]
    fn a_job_without_fields_reads_an_empty_map() {
        #[derive(Debug, PartialEq, Deserialize)]
        struct Ping;
        assert_eq!(decode::<Ping>("--- !Ping {}", |_| true).unwrap(), Ping);
        assert!(decode::<Ping>("--- !Ping {a: 1}", |_| true).is_err());
    }
}
