//! Handlers in the forms that Ruby's Delayed::Job writes.
//!
//! A tag only says how to read the data below it. Nothing is looked up or made because of one.

#[cfg(feature = "ruby")]
pub(crate) mod emit;
mod scalar;
mod values;
mod wrappers;

use serde::de::DeserializeOwned;
use serde_json::{Map, Value as Json, json};
pub(super) use values::TAG;

use super::scan::scan;
use super::{DecodeError, Malformed, Node};

const METHOD_CALL: &str = "Delayed::PerformableMethod";
const MAILER_CALL: &str = "Delayed::PerformableMailer";
const ACTIVE_JOB: &str = "ActiveJob::QueueAdapters::DelayedJobAdapter::JobWrapper";

/// A Ruby handler as plain data.
#[derive(Debug)]
pub(super) struct RubyJob {
    pub name: String,
    pub payload: Json,
}

impl RubyJob {
    /// `None` for a handler that is not Ruby's.
    pub(super) fn read(handler: &str) -> Result<Option<Self>, Malformed> {
        if !handler.contains(TAG) {
            return Ok(None);
        }
        let is_rubys = || scan(handler).map(|all| all.tag.is_some_and(|tag| tag.starts_with(TAG)));
        let root = match Node::parse(handler) {
            Err(Malformed::TooMany) if !is_rubys()? => None,
            root => root?,
        };
        let Some(root) = root else { return Ok(None) };
        let Some(tag) = root.tag.as_deref().and_then(|tag| tag.strip_prefix(TAG)) else {
            return Ok(None);
        };
        let job = match tag.split_once(':') {
            Some((_, ACTIVE_JOB)) => active_job(&root),
            Some((kind, METHOD_CALL | MAILER_CALL)) => call(&root, kind == "struct"),
            Some(("struct" | "object" | "data", class)) => object(class, &root),
            _ => Err(format!("{TAG}{} is not a job", crate::text::excerpt(tag))),
        };
        job.and_then(Self::checked).map(Some).map_err(Malformed::NotRubyJob)
    }

    fn checked(self) -> Result<Self, String> {
        let is_odd = |c: char| c.is_control() || c.is_whitespace();
        match self.name.len() {
            1..=super::MAX_NAME_BYTES if !self.name.contains(is_odd) => Ok(self),
            _ => Err(format!("\"{}\" is not a name", crate::text::excerpt(&self.name))),
        }
    }

    pub(super) fn decode<T: DeserializeOwned>(self) -> Result<T, DecodeError> {
        // A job without fields is a unit to serde, and a call has only `args` and `receiver`.
        let is_empty = |(key, value): (&String, &Json)| key == "receiver" || *value == json!([]);
        let has_no_data = self.payload.as_object().is_some_and(|all| all.iter().all(is_empty));
        serde_path_to_error::deserialize(self.payload).or_else(|error| {
            let unit = T::deserialize(Json::Null).ok().filter(|_| has_no_data);
            unit.ok_or_else(|| DecodeError::Mismatch(error.to_string()))
        })
    }
}

fn object(class: &str, root: &Node) -> Result<RubyJob, String> {
    Ok(RubyJob { name: class.to_owned(), payload: values::fields(root)?.into() })
}

/// Version 1.8 wrote a Struct, with `method` for `method_name`.
fn call(root: &Node, is_from_1_8: bool) -> Result<RubyJob, String> {
    let object = root.get("object").ok_or("the call has no object")?;
    let mut fields = values::fields(root)?;
    if is_from_1_8 {
        fields.values_mut().for_each(values::unwrap_1_8);
    }
    let receiver = fields.remove("object").unwrap_or_default();
    let method = fields.get("method_name").or(fields.get("method")).and_then(Json::as_str);
    let method = method.ok_or("the call has no method_name")?;
    let name = match (receiver["$class"].as_str(), receiver["$record"].as_str()) {
        (Some(class), _) if object.text().is_some() => format!("{class}.{method}"),
        (_, Some(class)) if object.text().is_some() => format!("{class}#{method}"),
        _ => format!("{}#{method}", values::class_of(object)),
    };
    let args = list(&mut fields, "args")?;
    Ok(RubyJob { name, payload: json!({"receiver": receiver, "args": args}) })
}

fn active_job(root: &Node) -> Result<RubyJob, String> {
    let mut data = values::fields(root.get("job_data").ok_or("it has no job_data")?)?;
    let args = wrappers::undo(list(&mut data, "arguments")?);
    let class = data.get("job_class").and_then(Json::as_str).ok_or("it has no job_class")?;
    Ok(RubyJob { name: class.to_owned(), payload: json!({"args": args}) })
}

fn list(fields: &mut Map<String, Json>, key: &str) -> Result<Json, String> {
    match fields.remove(key).unwrap_or_default() {
        Json::Null => Ok(json!([])),
        list @ Json::Array(_) => Ok(list),
        _ => Err(format!("its {key} are not a list")),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(handler: &str) -> (String, Json) {
        let job = RubyJob::read(handler).unwrap().unwrap();
        (job.name, job.payload)
    }

    #[test]
    fn a_call_from_version_1_8_names_its_class_or_its_record() {
        let call = |object| {
            read(&format!(
                "--- !ruby/struct:{METHOD_CALL}\nobject: {object}\nmethod: :go\nargs: [AR:Pot:3]"
            ))
        };
        let args = json!([{"$record": "Pot", "id": 3}]);
        let payload = json!({"receiver": {"$class": "Shop::Till"}, "args": args});
        assert_eq!(call("CLASS:Shop::Till"), ("Shop::Till.go".into(), payload));
        assert_eq!(call("AR:Shop::Cup:9").0, "Shop::Cup#go");
    }

    #[test]
    fn a_hash_that_looks_like_a_class_is_still_a_hash() {
        let handler = format!("!ruby/object:{METHOD_CALL}\nobject: {{$class: A}}\nmethod_name: go");
        assert_eq!(read(&handler).0, "Hash#go");
    }

    proptest! {
        #![proptest_config(crate::seeded(20_000))]

        #[test]
        fn no_scalar_under_any_tag_makes_the_reader_panic(
            tag in "|!|!binary|!ruby/object:(BigDecimal|DateTime|Set|Rational)|!ruby/(class|symbol)",
            text in r"([-+:._,eExbTZ 019é]|2031-07-08|99999999999999999999|18:){0,10}",
        ) {
            let read = RubyJob::read(&format!("--- !ruby/struct:Job\nvalue: {tag} {text}"));
            prop_assert!(!matches!(read, Ok(None)));
        }
    }
}
