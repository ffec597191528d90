//! Reads payloads: one from an argument, or one from each line of a file.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use serde_yaml::Value;

use super::failure::{Failure, Outcome};
use crate::MAX_HANDLER_BYTES;
use crate::handler::{Malformed, parse_payload};

/// JSON may spell one byte with six.
const MAX_LINE_BYTES: usize = 6 * MAX_HANDLER_BYTES;

/// JSON is tried first because YAML misreads some of it, such as `"\ud83c\udf75"`.
pub(super) fn parse(text: &str) -> Result<Value, String> {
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
    check_numbers(text, yaml)
}

/// Makes a job of each line that is not blank. `-` is standard input.
pub(super) fn read_lines<T>(
    file: &Path,
    job: impl Fn(&Value) -> Result<T, String>,
) -> Outcome<Vec<T>> {
    let name = if file == "-" { "standard input".into() } else { file.display().to_string() };
    let unreadable =
        |error: io::Error| Failure::Other(format!("cannot read {name}: {error}; check the path"));
    let mut input: Box<dyn BufRead> = match file == "-" {
        true => Box::new(io::stdin().lock()),
        false => Box::new(BufReader::new(File::open(file).map_err(unreadable)?)),
    };
    let refuse = |number: usize, why: &str| {
        Failure::WrongCall(format!("{name}, line {number}: {why}; nothing was enqueued"))
    };

    let mut jobs = Vec::new();
    let mut only_array = None;
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        if input
            .by_ref()
            .take(MAX_LINE_BYTES as u64 + 1)
            .read_until(b'\n', &mut line)
            .map_err(unreadable)?
            == 0
        {
            break;
        }
        if let Some(payload) = parse_line(&line).map_err(|why| refuse(number, &why))? {
            let is_array_of_objects =
                payload.as_sequence().is_some_and(|all| all.iter().all(Value::is_mapping));
            only_array = (jobs.is_empty() && is_array_of_objects).then_some(number);
            jobs.push(job(&payload).map_err(|why| refuse(number, &why))?);
        }
    }
    match only_array {
        Some(number) => Err(refuse(
            number,
            "one array could be one job or many: put each payload on a line of its own, as `jq -c '.[]'` does",
        )),
        None => Ok(jobs),
    }
}

fn parse_line(line: &[u8]) -> Result<Option<Value>, String> {
    if line.len() > MAX_LINE_BYTES {
        return Err(Malformed::TooLarge(line.len()).to_string());
    }
    let text = str::from_utf8(line).ok().filter(|text| !text.contains('\0'));
    let text =
        text.ok_or("it is not UTF-8 text: save the file as UTF-8")?.trim_start_matches('\u{feff}');
    if text.trim().is_empty() {
        return Ok(None);
    }
    let json = serde_json::from_str(text.trim_end()).map_err(|error| {
        let (message, column) = (error.to_string(), error.column());
        match message.split(" at line ").next().unwrap_or_default() {
            "recursion limit exceeded" => Malformed::TooDeep.to_string(),
            problem => format!(
                "it is not JSON ({problem} at column {column}): write one payload on each line"
            ),
        }
    })?;
    check_numbers(text, json).map(Some)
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
