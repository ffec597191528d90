//! Which migrations there are, in order.

use std::sync::Arc;

use super::code::Described;
use super::migration::{Body, Loaded, Migration, version_of};
use super::settings::Settings;
use super::store::Syntax;
use super::{Migrations, folder};
use crate::handler::check_name;
use crate::{Error, Result, text};

/// What diesel's `version` column holds.
const MAX_VERSION_CHARS: usize = 50;
const MAX_NAME_CHARS: usize = 255;

impl Migrations {
    /// All of them, in version order. No file is read, so a flaw in an old one stops nothing.
    pub(super) fn list(&self) -> Result<Vec<Migration>> {
        let mut all = self.list_code()?;
        for path in self.dir.as_deref().map(folder::list).transpose()?.unwrap_or_default() {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            all.push(self.migration(version_of(&name), name, Body::Folder(path))?);
        }
        all.sort_by(|a, b| (&a.version, &a.name).cmp(&(&b.version, &b.name)));
        if let Some([one, other]) = all.array_windows().find(|[a, b]| a.version == b.version) {
            let version = &one.version;
            return Err(one.flaw(format!("{other} also has the version {version}: change one")));
        }
        let mut named = self.marked.iter().chain(self.gates.iter().map(|(version, _)| version));
        match named.find(|&version| !all.iter().any(|known| known.version == *version)) {
            Some(version) => Err(Error::Migration(format!(
                "no migration has the version {}, which is marked async or gated: correct it",
                text::excerpt(version)
            ))),
            None => Ok(all),
        }
    }

    /// Refuses what can be seen to be wrong without a database.
    #[cfg(feature = "cli")]
    pub(crate) fn check(&self) -> Result<()> {
        self.list().map(drop)
    }

    #[cfg(feature = "cli")]
    pub(crate) fn is_empty(&self) -> bool {
        self.dir.is_none() && self.sources.is_empty() && self.batched.is_empty()
    }

    /// Those that are in the program.
    pub(super) fn list_code(&self) -> Result<Vec<Migration>> {
        let mut all = Vec::new();
        for source in &self.sources {
            let unreadable = |error| Error::Migration(format!("cannot list migrations: {error}"));
            for Described { version, name, in_transaction } in
                source.describe().map_err(unreadable)?
            {
                let body = Body::Diesel { source: Arc::clone(source), in_transaction };
                all.push(self.migration(version, name, body)?);
            }
        }
        for batched in &self.batched {
            let (version, name) = (version_of(&batched.name), batched.name.clone());
            let migration = self.migration(version, name, Body::Batched(batched.clone()))?;
            batched.pacing.check().map_err(|why| migration.flaw(why))?;
            all.push(migration);
        }
        Ok(all)
    }

    fn migration(&self, version: String, name: String, body: Body) -> Result<Migration> {
        let is_async = name.ends_with(".async")
            || self.marked.contains(&version)
            || matches!(body, Body::Batched(_));
        let fits = (1..=MAX_VERSION_CHARS).contains(&version.chars().count());
        // An async one's version goes into a job's name.
        let is_plain = version.starts_with(|c: char| c.is_ascii_digit())
            && check_name(&version).is_ok()
            && name.chars().count() <= MAX_NAME_CHARS;
        let migration = Migration { version, name, is_async, body };
        if !fits || (is_async && !is_plain) {
            return Err(migration.flaw(
                "its name must begin with a version of up to 50 characters and an underscore, \
                 as in 2026-01-01-000002_backfill",
            ));
        }
        Ok(migration)
    }

    pub(super) fn load<'a>(&self, migration: &'a Migration, syntax: Syntax) -> Result<Loaded<'a>> {
        let code = |in_transaction: bool| Loaded {
            migration,
            script: None,
            settings: Settings { in_transaction, batch: None },
            requires: Vec::new(),
        };
        let mut loaded = match &migration.body {
            Body::Folder(path) => folder::load(migration, path, syntax)?,
            Body::Diesel { in_transaction, .. } => code(*in_transaction),
            Body::Batched(_) => code(true),
        };
        let gates = self.gates.iter().filter(|(version, _)| *version == migration.version);
        loaded.requires.extend(gates.map(|(_, required)| required.clone()));
        Ok(loaded)
    }
}
