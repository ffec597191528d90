//! Reads `jobs.yml`, with the section of one environment.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::entries::{Entry, Flaw, entries};
use super::keys::KEYS;
use super::sections::{self, SECTIONS};
use super::{Config, Origin};
use crate::handler::{Node, Shape};
use crate::{Error, Result, text};

const MAX_FILE_BYTES: u64 = 1024 * 1024;
const USUAL_ENVIRONMENTS: [&str; 4] = ["development", "test", "staging", "production"];
/// Sidekiq's words for ours.
const SYNONYMS: [(&str, &str); 2] = [("concurrency", "threads"), ("timeout", "grace")];

pub(super) fn read_text(path: &Path) -> Result<String> {
    let refuse = |why: &dyn std::fmt::Display| {
        Error::Invalid(format!("cannot read {}: {why}", path.display()))
    };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|why| refuse(&why))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(refuse(&"it is larger than the limit of 1 MiB"));
    }
    Ok(text::decode(bytes).map_err(|why| refuse(&why))?.replace("\r\n", "\n").replace('\r', "\n"))
}

impl Config {
    pub(super) fn read_file(&mut self, path: &Path, environment: Option<&str>) -> Result<()> {
        let root = Node::parse(&read_text(path)?)
            .map_err(|why| Error::Invalid(format!("cannot read {}: {why}", path.display())))?;
        let read = root.map_or(Ok(()), |root| self.read_root(path, &root, environment));
        read.map_err(|(line, why)| {
            Error::Invalid(format!("{}: {why}", Origin::File(path.to_owned(), line)))
        })
    }

    fn read_root(
        &mut self,
        path: &Path,
        root: &Node,
        environment: Option<&str>,
    ) -> Result<(), Flaw> {
        let (environments, common): (Vec<_>, Vec<_>) =
            entries(root)?.into_iter().partition(is_environment);
        common.iter().try_for_each(|entry| self.read_entry(path, entry))?;
        for section in &environments {
            // A mistake shows before the deploy that would meet it.
            let mut unused = Self::empty();
            let target = if environment == Some(&section.key) { &mut *self } else { &mut unused };
            entries(&section.value)?.iter().try_for_each(|entry| target.read_entry(path, entry))?;
        }
        environment.map_or(Ok(()), |name| check_environment(name, &environments))
    }

    fn read_entry(&mut self, path: &Path, entry: &Entry) -> Result<(), Flaw> {
        if let Some(section) = SECTIONS.into_iter().find(|section| *section == entry.key) {
            self.has_schedules |= section == "schedules";
            for one in entries(&entry.value)? {
                let place = (section, one.key.clone());
                if one.value.is_null() {
                    self.declared.remove(&place);
                } else {
                    self.declared.insert(
                        place,
                        (sections::read(section, &one)?, Origin::File(path.to_owned(), one.line)),
                    );
                }
            }
            return Ok(());
        }
        if let Some((_, ours)) =
            SYNONYMS.iter().find(|(theirs, _)| *theirs == entry.key.trim_start_matches(':'))
        {
            return Err(entry.flaw(format!("here it is called `{ours}`")));
        }
        let key = KEYS
            .iter()
            .find(|key| key.name == entry.key)
            .ok_or_else(|| entry.unknown(&known_keys()))?;
        if entry.value.is_null() {
            return Ok(());
        }
        self.set(key, entry.parts()?, Origin::File(path.to_owned(), entry.line))
            .map_err(|why| entry.flaw(why))
    }
}

/// A name that matches no section would quietly get the defaults, and so another database.
fn check_environment(name: &str, sections: &[Entry]) -> Result<(), Flaw> {
    if sections.iter().any(|section| section.key == name) {
        return Ok(());
    }
    let shown = text::excerpt(name);
    let is_near =
        |section: &&Entry| name.len() > 4 && strsim::osa_distance(name, &section.key) == 1;
    match (sections.iter().find(is_near), sections.first()) {
        (Some(near), _) => {
            Err(near.flaw(format!("the environment is `{shown}`: correct one of the two")))
        }
        (None, Some(first)) if !USUAL_ENVIRONMENTS.contains(&name) => {
            let known = Vec::from_iter(sections.iter().map(|section| &*section.key)).join(", ");
            let cure = format!("use one of {}, or add `{shown}: {{}}`", text::excerpt(&known));
            Err((first.line, format!("there is no section for the environment `{shown}`: {cure}")))
        }
        _ => Ok(()),
    }
}

fn known_keys() -> Vec<&'static str> {
    KEYS.iter().map(|key| key.name).chain(SECTIONS).collect()
}

/// Any other map is one, unless its name is nearly that of a key.
fn is_environment(entry: &Entry) -> bool {
    let is_near = |key: &&str| {
        strsim::osa_distance(key, &entry.key.trim_start_matches(':').to_lowercase())
            <= key.len() / 4
    };
    USUAL_ENVIRONMENTS.contains(&&*entry.key)
        || (matches!(entry.value.shape, Shape::Map(_)) && !known_keys().iter().any(is_near))
}
