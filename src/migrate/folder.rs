//! Reads a folder of migrations, as diesel lays it out. Each error names its file.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Deserializer};

use super::migration::{Loaded, Migration, version_of};
use super::script::{self, Script};
use super::settings::{Pacing, Ranges, Settings};
use super::store::Syntax;
use crate::{Error, Result, text, time};

/// An async script must travel to the database as one value, within MariaDB's default packet.
const MAX_ASYNC_BYTES: u64 = 8 * 1024 * 1024;
const MAX_SETTINGS_BYTES: u64 = 64 * 1024;

#[derive(Deserialize)]
struct Metadata {
    /// As diesel reads it.
    #[serde(default)]
    run_in_transaction: bool,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct AsyncToml {
    #[serde(default)]
    requires: Vec<String>,
    batch: Option<BatchToml>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct BatchToml {
    table: String,
    key: String,
    #[serde(default, deserialize_with = "duration")]
    budget: Option<Duration>,
    #[serde(default, deserialize_with = "duration")]
    throttle: Option<Duration>,
    max_rows: Option<u32>,
}

/// The migrations' folders. Diesel too passes by files, hidden folders and empty ones.
pub(super) fn list(dir: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(dir).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let entries = entries.map_err(|error| flaw(dir, format!("cannot read migrations: {error}")))?;
    let mut folders = Vec::new();
    for entry in entries {
        let (path, name) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
        if name.starts_with('.') || !path.is_dir() {
            continue;
        }
        let is_empty = fs::read_dir(&path).map_err(|error| flaw(&path, error))?.next().is_none();
        if path.join("up.sql").is_file() {
            folders.push(path);
        } else if !is_empty || name.ends_with(".async") {
            return Err(flaw(&path, "it has no up.sql: add one, or remove the folder"));
        }
    }
    Ok(folders)
}

pub(super) fn load<'a>(
    migration: &'a Migration,
    folder: &Path,
    syntax: Syntax,
) -> Result<Loaded<'a>> {
    let (up, toml) = (folder.join("up.sql"), folder.join("async.toml"));
    let limit = if migration.is_async { MAX_ASYNC_BYTES } else { u64::MAX };
    let script = Script::new(&read(&up, limit)?.unwrap_or_default(), syntax);
    if script.text().trim().is_empty() || (migration.is_async && script.is_blank()) {
        return Err(flaw(&up, "it has no statement: write one, or remove the folder"));
    }
    let in_transaction = in_transaction(folder)?;
    let AsyncToml { requires, batch } = read_toml(&toml)?.unwrap_or_default();
    let batch = batch.map(|batch| batch.ranges()).transpose().map_err(|why| flaw(&toml, why))?;

    let marker = script::MARKER;
    match (batch.is_some(), script.has_marker()) {
        (true, _) if !migration.is_async => {
            Err(flaw(&toml, "only an async migration has batches: end the folder's name in .async"))
        }
        (true, _) if !in_transaction => Err(flaw(
            &folder.join("metadata.toml"),
            "each batch is a transaction: set run_in_transaction = true, or remove the file",
        )),
        (true, false) => Err(flaw(&up, format!("put `{marker}` where a batch's range belongs"))),
        (false, true) if migration.is_async => Err(flaw(
            &toml,
            format!("up.sql has `{marker}`, so give [batch] its table and key here"),
        )),
        _ => Ok(Loaded {
            migration,
            settings: Settings {
                in_transaction: in_transaction && !script.has_own_transaction(),
                batch,
            },
            script: Some(script),
            requires: requires.iter().map(|version| version_of(version)).collect(),
        }),
    }
}

/// With whether we are to run it in a transaction.
pub(super) fn down(folder: &Path, syntax: Syntax) -> Result<(Script, bool)> {
    let path = folder.join("down.sql");
    let text =
        read(&path, u64::MAX)?.ok_or_else(|| flaw(&path, "there is no such file: write it"))?;
    let script = Script::new(&text, syntax);
    let in_transaction = in_transaction(folder)? && !script.has_own_transaction();
    Ok((script, in_transaction))
}

fn in_transaction(folder: &Path) -> Result<bool> {
    let metadata: Option<Metadata> = read_toml(&folder.join("metadata.toml"))?;
    Ok(metadata.is_none_or(|metadata| metadata.run_in_transaction))
}

impl BatchToml {
    fn ranges(self) -> Result<Ranges, &'static str> {
        if self.table.trim().is_empty() || self.key.trim().is_empty() {
            return Err("[batch] needs the name of a table and of its key");
        }
        let usual = Pacing::default();
        let pacing = Pacing {
            budget: self.budget.unwrap_or(usual.budget),
            throttle: self.throttle.unwrap_or(usual.throttle),
            max_rows: self.max_rows.unwrap_or(usual.max_rows),
        };
        pacing.check().map(|()| Ranges { table: self.table, key: self.key, pacing })
    }
}

fn duration<'de, D: Deserializer<'de>>(value: D) -> Result<Option<Duration>, D::Error> {
    let text = String::deserialize(value).ok().filter(|text| text.ends_with(char::is_alphabetic));
    let duration = text.and_then(|text| time::parse_duration(&text).ok());
    duration
        .map(Some)
        .ok_or_else(|| de::Error::custom("write a duration such as \"100ms\" or \"2s\""))
}

pub(crate) fn read_toml<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    let Some(text) = read(path, MAX_SETTINGS_BYTES)? else { return Ok(None) };
    toml::from_str(&text).map(Some).map_err(|error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        flaw(path, format!("line {}: {}", before.split('\n').count(), error.message()))
    })
}

/// `None` when there is no such file.
fn read(path: &Path, limit: u64) -> Result<Option<String>> {
    let mut bytes = Vec::new();
    match File::open(path)
        .and_then(|file| file.take(limit.saturating_add(1)).read_to_end(&mut bytes))
    {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(flaw(path, error)),
        Ok(size) if size as u64 > limit => {
            Err(flaw(path, format!("it is larger than the limit of {} KiB", limit / 1024)))
        }
        Ok(_) => text::decode(bytes).map(Some).map_err(|why| flaw(path, why)),
    }
}

fn flaw(path: &Path, why: impl Display) -> Error {
    Error::Migration(format!("{}: {why}", path.display()))
}
