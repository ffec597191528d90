//! Reads `jobs.yml`, with the section of one environment.

use std::path::Path;
use std::rc::Rc;

use super::entries::{Entry, Flaw, entries};
use super::expand::{Expander, NO_ERB};
use super::input::read_text;
use super::keys::{KEYS, SYNONYMS};
use super::sections::{self, LITERAL_FIELDS, SECTIONS};
use super::variables::Variables;
use super::{Config, Origin};
use crate::handler::{Node, Shape};
use crate::{Error, Result, text};

const USUAL_ENVIRONMENTS: [&str; 4] = ["development", "test", "staging", "production"];
/// Under these, other programs' files have settings that always count.
const HEADINGS: &str =
    "common daemon dashboard default defaults settings shared web worker workers";

/// What may be why a file is not YAML, each by a sign of it.
const SLIPS: [(&str, &str); 5] = [
    ("<%", NO_ERB),
    ("${", "inside [ ] or { }, a value with ${NAME} needs quotes"),
    ("\n\t", "indent with spaces, not tabs"),
    ("\u{a0}", "it has a no-break space, which YAML does not take for a space"),
    ("cron: *", "a value that begins with * needs quotes"),
];

/// A part of the file. It has no variables if it is the section of another environment.
#[derive(Clone, Copy)]
struct Source<'a> {
    path: &'a Path,
    variables: Option<&'a Variables>,
}

impl Source<'_> {
    fn origin(self, line: usize) -> Origin {
        Origin::File(self.path.to_owned(), line)
    }

    fn message(self, (line, why): Flaw) -> String {
        format!("{}: {why}", self.origin(line))
    }
}

impl Config {
    pub(super) fn read_file(
        &mut self,
        path: &Path,
        environment: Option<&str>,
        variables: &Variables,
    ) -> Result<()> {
        let text = read_text(path, |_| None)?;
        let root = Node::parse(&text).map_err(|why| {
            let slips = SLIPS.iter().filter(|(sign, _)| text.contains(sign));
            let cure = String::from_iter(slips.flat_map(|(_, cure)| ["; ", cure]));
            Error::Invalid(format!("cannot read {}: {why}{cure}", path.display()))
        })?;
        let source = Source { path, variables: Some(variables) };
        let read = root.map_or(Ok(()), |root| self.read_root(source, &root, environment));
        read.map_err(|flaw| Error::Invalid(source.message(flaw)))
    }

    fn read_root(
        &mut self,
        source: Source<'_>,
        root: &Node,
        environment: Option<&str>,
    ) -> Result<(), Flaw> {
        let (environments, common): (Vec<_>, Vec<_>) =
            entries(root)?.into_iter().partition(is_environment);
        common.iter().try_for_each(|entry| self.read_entry(source, entry))?;
        for section in &environments {
            let entries = entries(&section.value)?;
            if environment == Some(&section.key) {
                entries.iter().try_for_each(|entry| self.read_entry(source, entry))?;
                continue;
            }
            // A mistake shows before the deploy that would meet it.
            let (mut unused, elsewhere) = (Self::empty(), Source { variables: None, ..source });
            entries.iter().try_for_each(|entry| unused.read_entry(elsewhere, entry))?;
            self.warnings.extend(warning_about_unused(source, section, environment));
        }
        environment.map_or(Ok(()), |name| check_environment(name, &environments))
    }

    fn read_entry(&mut self, source: Source<'_>, entry: &Entry) -> Result<(), Flaw> {
        if let Some(section) = SECTIONS.into_iter().find(|section| *section == entry.key) {
            self.has_schedules |= section == "schedules";
            let all = entries(&entry.value)?;
            return all.iter().try_for_each(|one| self.read_declared(source, section, one));
        }
        if let Some((_, ours)) =
            SYNONYMS.iter().find(|(theirs, _)| *theirs == entry.key.trim_start_matches(':'))
        {
            return Err(entry.flaw(format!("here it is called `{ours}`")));
        }
        if entry.key.contains("<%") {
            return Err((entry.line, NO_ERB.into()));
        }
        let key = KEYS
            .iter()
            .find(|key| key.name == entry.key)
            .ok_or_else(|| entry.unknown(&known_keys()))?;
        match self.expand(source, key.name, entry, &[])? {
            Some(entry) if !entry.value.is_null() => self
                .set(key, entry.parts(key.paired_by)?, source.origin(entry.line))
                .map_err(|why| entry.flaw(why)),
            _ => Ok(()),
        }
    }

    fn read_declared(
        &mut self,
        source: Source<'_>,
        section: &'static str,
        entry: &Entry,
    ) -> Result<(), Flaw> {
        let (place, name) = ((section, entry.key.clone()), format!("{section}.{}", entry.key));
        self.declared.remove(&place);
        self.unresolved.remove(&name);
        if entry.value.is_null() {
            return Ok(());
        }
        sections::check_keys(section, entry)?;
        if let Some(entry) = self.expand(source, &name, entry, &LITERAL_FIELDS)? {
            let declared = sections::read(section, &entry)?;
            self.declared.insert(place, (declared, source.origin(entry.line)));
        }
        Ok(())
    }

    /// `None` when a variable is missing, which leaves `name` unresolved.
    fn expand(
        &mut self,
        source: Source<'_>,
        name: &str,
        entry: &Entry,
        literal: &[&str],
    ) -> Result<Option<Entry>, Flaw> {
        let mut expander = Expander::new(entry, source.variables);
        let entry = expander.entry(literal)?;
        if expander.has_bare_dollar {
            let warning = entry.flaw("its `$` is taken as it is: a variable is written ${NAME}");
            self.warnings.push(source.message(warning));
        }
        let Some(flaw) = expander.missing else { return Ok(Some(entry)) };
        self.unresolved.insert(name.to_owned(), source.message(flaw));
        Ok(None)
    }
}

/// Whether a section that is not the environment's may have been meant to count.
fn warning_about_unused(
    source: Source<'_>,
    section: &Entry,
    environment: Option<&str>,
) -> Option<String> {
    // The file's tree holds it, and so does `section`. Any further holder is an alias.
    let is_aliased = Rc::strong_count(&section.value) > 2;
    let name = &section.key;
    let why = if HEADINGS.split(' ').any(|heading| heading == name) && !is_aliased {
        format!("`{name}` is taken as an environment: put settings that always count at the top")
    } else if environment.is_none() && source.variables?.value("RAILS_ENV").ok()?? == *name {
        format!("RAILS_ENV does not choose the section `{name}`: set JOBS_ENV, or give -e")
    } else {
        return None;
    };
    Some(source.message((section.line, why)))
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
