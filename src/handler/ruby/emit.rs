//! Writes handlers that Ruby runs with exactly the values given.
//!
//! Every string is quoted, since Ruby takes many bare words for something else. A value becomes a
//! Ruby object only through a tag, which an enum's variant has and text or JSON cannot.

use std::fmt::Write;

use serde::Serialize;
use serde_yaml::value::TaggedValue;
use serde_yaml::{Mapping, Value};

use super::wrappers::{GLOBAL_ID, HASH_MARKS, SERIALIZED, SERIALIZERS};
use super::{ACTIVE_JOB, MAILER_CALL, METHOD_CALL};
use crate::handler::fingerprint::fingerprint;
use crate::text::excerpt;

type Yaml = Result<String, String>;

/// `kind` is `struct` or `object`.
pub(crate) fn instance(kind: &str, class: &str, fields: &impl Serialize) -> Yaml {
    let fields = members(&data(fields)?)?;
    let lines = String::from_iter(fields.iter().map(|field| format!("\n{field}")));
    let body = if fields.is_empty() { " {}" } else { &lines };
    Ok(format!("--- !ruby/{kind}:{}{body}\n", constant(class)?))
}

pub(crate) fn call(
    is_mail: bool,
    receiver: &impl Serialize,
    method: &str,
    args: &impl Serialize,
) -> Yaml {
    let class = if is_mail { MAILER_CALL } else { METHOD_CALL };
    let (receiver, args) = (Form::Yaml.write(&data(receiver)?)?, Form::Yaml.write(&list(args)?)?);
    Ok(format!(
        "--- !ruby/object:{class}\nobject: {receiver}\nmethod_name: !ruby/symbol {}\nargs: {args}\n",
        quoted(method)
    ))
}

/// It is complete once [`placing`] is added.
pub(crate) fn active_job(class: &str, args: &impl Serialize) -> Yaml {
    let (class, args) = (quoted(constant(class)?), Form::ActiveJob.write(&list(args)?)?);
    let id = uuid::Builder::from_random_bytes(rand::random()).into_uuid();
    let now = chrono::Utc::now().format("%Y-%m-%dT%H:%M:%SZ");
    Ok(format!(
        "--- !ruby/object:{ACTIVE_JOB}\njob_data:\n  job_class: {class}\n  job_id: \"{id}\"\n  \
         arguments: {args}\n  executions: 0\n  exception_executions: {{}}\n  enqueued_at: \"{now}\"\n"
    ))
}

/// Active Job's own retries take their queue and priority from here.
pub(crate) fn placing(queue: &str, priority: i32) -> String {
    format!("  queue_name: {}\n  priority: {priority}\n", quoted(queue))
}

fn data(value: &impl Serialize) -> Result<Value, String> {
    fingerprint(value)?;
    serde_yaml::to_value(value).map_err(|error| error.to_string())
}

fn list(args: &impl Serialize) -> Result<Value, String> {
    match data(args)? {
        Value::Null => Ok(Value::Sequence(Vec::new())),
        list @ Value::Sequence(_) => Ok(list),
        _ => Err("its arguments are not a list: give a tuple, such as `&(7,)`, or `&()`".into()),
    }
}

fn constant(name: &str) -> Result<&str, String> {
    let is_part = |part: &str| part.starts_with(|c: char| c.is_ascii_uppercase()) && is_word(part);
    let is_valid = name.split("::").all(is_part);
    is_valid
        .then_some(name)
        .ok_or_else(|| format!("\"{}\" is not a Ruby class name", excerpt(name)))
}

fn is_word(text: &str) -> bool {
    text.starts_with(|c: char| !c.is_ascii_digit())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// `"name": value` for each.
fn members(fields: &Value) -> Result<Vec<String>, String> {
    let member = |(name, value): (&Value, &Value)| match name.as_str() {
        Some(name) if is_word(name) => Ok(format!("\"{name}\": {}", Form::Yaml.write(value)?)),
        _ => Err(format!("Ruby cannot have a field named {}", excerpt(&Form::Yaml.write(name)?))),
    };
    match fields {
        Value::Null => Ok(Vec::new()),
        Value::Mapping(fields) => fields.iter().map(member).collect(),
        _ => Err("its fields are not a struct or a map".into()),
    }
}

fn quoted(text: &str) -> String {
    let mut quoted = String::from('"');
    for c in text.chars() {
        match c {
            '"' | '\\' => quoted.extend(['\\', c]),
            '\n' => quoted.push_str("\\n"),
            '\0'..' '
            | '\u{7f}'..='\u{9f}'
            | '\u{2028}'
            | '\u{2029}'
            | '\u{feff}'
            | '\u{fffe}'
            | '\u{ffff}' => {
                let _ = write!(quoted, "\\u{:04X}", u32::from(c));
            }
            _ => quoted.push(c),
        }
    }
    quoted + "\""
}

fn float(number: f64) -> String {
    let text = format!("{number:?}");
    match text.split_once('e') {
        _ if !number.is_finite() => text.replace("inf", ".inf").replace("NaN", ".nan"),
        None => text,
        // Without a dot and a signed exponent, Ruby takes it for a string.
        Some((digits, exponent)) => {
            let dot = if digits.contains('.') { "" } else { ".0" };
            format!("{digits}{dot}e{}{exponent}", if exponent.starts_with('-') { "" } else { "+" })
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Yaml,
    /// It has wrappers where YAML has tags.
    ActiveJob,
}

impl Form {
    fn write(self, value: &Value) -> Yaml {
        Ok(match value {
            Value::Null => "null".into(),
            Value::Bool(flag) => flag.to_string(),
            Value::Number(number) => number
                .as_f64()
                .filter(|_| number.is_f64())
                .map_or_else(|| number.to_string(), float),
            Value::String(text) => quoted(text),
            Value::Sequence(items) => {
                let items: Result<Vec<_>, _> = items.iter().map(|item| self.write(item)).collect();
                format!("[{}]", items?.join(", "))
            }
            Value::Mapping(hash) => self.hash(hash, false)?,
            Value::Tagged(tagged) => self.tagged(tagged)?,
        })
    }

    fn hash(self, hash: &Mapping, are_keywords: bool) -> Yaml {
        let (mut entries, mut symbols) = (Vec::new(), Vec::new());
        for (key, value) in hash {
            let is_symbol =
                are_keywords || matches!(key, Value::Tagged(key) if key.tag == "$symbol");
            let text = key
                .as_str()
                .filter(|_| key.is_string() && !matches!(key, Value::Tagged(_)) || is_symbol);
            let key = match (self, text) {
                (Self::ActiveJob, None) => {
                    return Err("Active Job takes only strings and symbols as keys".into());
                }
                (Self::ActiveJob, Some(key))
                    if HASH_MARKS.contains(&key) || [GLOBAL_ID, SERIALIZED].contains(&key) =>
                {
                    return Err(format!("Active Job keeps the key {key} for itself"));
                }
                // Even in quotes, this key would merge its value into the hash.
                (_, Some("<<")) if self == Self::ActiveJob || !is_symbol => "!!str \"<<\"".into(),
                (Self::ActiveJob, Some(key)) => quoted(key),
                _ => self.write(key)?,
            };
            symbols.extend(text.filter(|_| is_symbol && self == Self::ActiveJob).map(quoted));
            // A key without the mark may have 1,024 characters.
            let mark = if key.len() > 1_000 { "? " } else { "" };
            entries.push(format!("{mark}{key}: {}", self.write(value)?));
        }
        if !symbols.is_empty() {
            let mark = HASH_MARKS[usize::from(are_keywords)];
            entries.push(format!("\"{mark}\": [{}]", symbols.join(", ")));
        }
        Ok(format!("{{{}}}", entries.join(", ")))
    }

    fn tagged(self, TaggedValue { tag, value }: &TaggedValue) -> Yaml {
        let (tag, text) = (tag.to_string(), value.as_str().unwrap_or_default());
        let class = || constant(value["class"].as_str().unwrap_or_default());
        let wrapped = |serializer: &str| {
            format!(
                "{{\"{SERIALIZED}\": \"{SERIALIZERS}{serializer}Serializer\", \"value\": {}}}",
                quoted(text)
            )
        };
        Ok(match (self, tag.trim_start_matches('!')) {
            (_, "$binary") => format!("!!binary {}", quoted(text)),
            (_, "$decimal") if is_decimal(text) => format!("!ruby/object:BigDecimal \"0:{text}\""),
            (_, "$decimal") => {
                return Err(format!("\"{}\" is not a decimal number", excerpt(text)));
            }
            (_, "$time" | "$date")
                if crate::time::parse(text).is_none() || text.starts_with(['+', '-']) =>
            {
                return Err(format!("{} is not in the years 0 to 9999", excerpt(text)));
            }
            (Self::Yaml, "$time" | "$date") => format!("! {}", quoted(text)),
            (Self::Yaml, "$symbol") => format!("!ruby/symbol {}", quoted(text)),
            (Self::Yaml, "$class") => format!("!ruby/class \"{}\"", constant(text)?),
            (Self::Yaml, "$module") => format!("!ruby/module \"{}\"", constant(text)?),
            (Self::Yaml, "$object") => {
                format!("!ruby/object:{} {{{}}}", class()?, members(&value["fields"])?.join(", "))
            }
            (Self::Yaml, "$record") => {
                let key = self.write(&value["id"])?;
                format!("!ruby/ActiveRecord:{} {{\"attributes\": {{\"id\": {key}}}}}", class()?)
            }
            (Self::ActiveJob, "$time") => wrapped("Time"),
            (Self::ActiveJob, "$date") => wrapped("Date"),
            (Self::ActiveJob, "$symbol") => wrapped("Symbol"),
            (Self::ActiveJob, "$class" | "$module") => constant(text).map(|_| wrapped("Module"))?,
            (Self::ActiveJob, "$gid") => format!("{{\"{GLOBAL_ID}\": {}}}", quoted(text)),
            (Self::ActiveJob, "$keywords") if let Some(hash) = value.as_mapping() => {
                self.hash(hash, true)?
            }
            (_, "$gid" | "$keywords") => {
                return Err(
                    "a GlobalId, and Keywords around a struct or a map, are for Active Job".into(),
                );
            }
            (_, "$object" | "$record") => {
                return Err("Active Job takes no Object or Record: give a GlobalId".into());
            }
            (_, variant) => {
                self.hash(&Mapping::from_iter([(variant.into(), value.clone())]), false)?
            }
        })
    }
}

fn is_decimal(text: &str) -> bool {
    text.parse::<f64>().is_ok()
        && text.trim_start_matches(['-', '+']).starts_with(|c: char| c.is_ascii_digit())
        && !text.ends_with('.')
}
