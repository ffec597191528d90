//! One migration, and what it is made of.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use super::Batched;
use super::code::{Direction, Source};
use super::script::Script;
use super::settings::Settings;
use crate::db::Session;
use crate::job::catch_panic;
use crate::{Error, JobResult};

/// The version in a migration's name, as diesel reads it.
pub(crate) fn version_of(name: &str) -> String {
    name.split('_').next().unwrap_or_default().replace(['-', '\0'], "")
}

#[derive(Clone)]
pub(super) struct Migration {
    pub version: String,
    pub name: String,
    pub is_async: bool,
    pub body: Body,
}

#[derive(Clone)]
pub(super) enum Body {
    Folder(PathBuf),
    Diesel { source: Arc<dyn Source>, in_transaction: bool },
    Batched(Batched),
}

/// A migration whose files have been read.
pub(super) struct Loaded<'a> {
    pub migration: &'a Migration,
    /// `None` when the migration is code.
    pub script: Option<Script>,
    pub settings: Settings,
    pub requires: Vec<String>,
}

impl Loaded<'_> {
    pub(super) fn sql(&self) -> Option<&str> {
        self.script.as_ref().map(Script::text)
    }
}

impl Migration {
    pub(super) fn flaw(&self, why: impl fmt::Display) -> Error {
        Error::Migration(format!("{self}: {why}"))
    }

    /// Runs the code of a migration that has no script. A batched one goes up only by batches.
    pub(super) fn run_code(&self, direction: Direction, db: &mut Session) -> JobResult {
        catch_panic(|| match &self.body {
            Body::Diesel { source, .. } => source.run(&self.version, direction, db.connection()),
            Body::Batched(Batched { down: Some(down), .. }) if direction == Direction::Down => {
                down(db.connection())
            }
            Body::Batched(_) | Body::Folder(_) => Ok(()),
        })
    }
}

/// Where to find it.
impl fmt::Display for Migration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.body {
            Body::Folder(path) => path.display().fmt(f),
            _ => write!(f, "migration {}", self.name),
        }
    }
}
