//! What `.env` and `jobs.yml` have in common: how they are read, and how they name a variable.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::{Error, Result, text};

/// The most that a file, or one value with its variables, may have.
pub(super) const MAX_BYTES: usize = 1024 * 1024;

/// With `\n` for each line end. `salvage` may make something of a file that is not valid text.
pub(super) fn read_text(path: &Path, salvage: fn(&[u8]) -> Option<String>) -> Result<String> {
    let refuse = |why: &dyn std::fmt::Display| {
        Error::Invalid(format!("cannot read {}: {why}", path.display()))
    };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|why| refuse(&why))?;
    if bytes.len() > MAX_BYTES {
        return Err(refuse(&"it is larger than the limit of 1 MiB"));
    }
    let text =
        text::decode(bytes.clone()).or_else(|why| salvage(&bytes).ok_or_else(|| refuse(&why)));
    Ok(text?.replace("\r\n", "\n").replace('\r', "\n"))
}

/// What stands between `${` and `}`.
pub(super) struct Reference<'a> {
    pub name: &'a str,
    pub default: Option<&'a str>,
}

impl<'a> Reference<'a> {
    pub(super) fn parse(inner: &'a str) -> Option<Self> {
        match split_name(inner) {
            ("", _) => None,
            (name, "") => Some(Self { name, default: None }),
            (name, rest) => Some(Self { name, default: Some(rest.strip_prefix(":-")?) }),
        }
    }
}

/// The name of a variable at the front of `text`, which may be empty, and what follows it.
pub(super) fn split_name(text: &str) -> (&str, &str) {
    let is_other = |c: char| !c.is_ascii_alphanumeric() && c != '_';
    let end = text.find(is_other).unwrap_or(text.len());
    text.split_at(if text.starts_with(|c: char| c.is_ascii_digit()) { 0 } else { end })
}
