//! The value of each setting, and where it came from.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use super::keys::{KEYS, Key, Values};
use super::sections::Declared;
use crate::db::DatabaseUrl;
use crate::sql::check_prefix;
use crate::{Error, Result};

/// The settings that the command line would use: those of `jobs.yml`, `.env` and the environment.
///
/// ```no_run
/// # use delayed_job::{App, Config};
/// # fn example(app: App) -> delayed_job::Result<()> {
/// let config = Config::load()?;
/// let jobs = config.connect()?;
/// let worker = config.worker(&jobs, app)?.start()?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Config {
    pub(crate) values: Values,
    /// Each value as it can be shown.
    shown: BTreeMap<&'static str, (String, Origin)>,
    /// By section and name.
    pub(super) declared: BTreeMap<(&'static str, String), (Declared, Origin)>,
    pub(super) has_schedules: bool,
    /// The file's values that lack a variable, each with its error, until something replaces them.
    pub(super) unresolved: BTreeMap<String, String>,
    /// Warnings, kept until there is a log.
    pub(super) warnings: Vec<String>,
}

#[derive(Debug, Clone)]
pub(crate) enum Origin {
    Default,
    File(PathBuf, usize),
    /// With the `.env` that has it.
    Variable(String, Option<PathBuf>),
    Flag(&'static str),
}

impl Config {
    /// Fails if the file's value for this key lacks a variable.
    pub(crate) fn require_resolved(&self, name: &str) -> Result<()> {
        self.unresolved.get(name).map_or(Ok(()), |why| Err(Error::Invalid(why.clone())))
    }

    pub(super) fn empty() -> Self {
        let (values, shown, declared, has_schedules, unresolved, warnings) = Default::default();
        Self { values, shown, declared, has_schedules, unresolved, warnings }
    }

    /// Whether the setting has more than its default.
    pub(crate) fn is_given(&self, key: &str) -> bool {
        self.shown.get(key).is_some_and(|(_, origin)| !matches!(origin, Origin::Default))
    }

    pub(crate) fn defaults() -> Result<Self> {
        let mut config = Self::empty();
        for (key, default) in KEYS.iter().filter_map(|key| Some((key, key.default?))) {
            config.set_or_refuse(key, vec![default.to_owned()], Origin::Default)?;
        }
        Ok(config)
    }

    pub(super) fn set_or_refuse(
        &mut self,
        key: &Key,
        parts: Vec<String>,
        origin: Origin,
    ) -> Result<()> {
        let given = parts.join(",");
        let quoted = if key.is_secret() || given.contains("://") {
            String::new()
        } else {
            format!(" '{}'", crate::text::excerpt(&given))
        };
        self.set(key, parts, origin.clone())
            .map_err(|why| Error::Invalid(format!("invalid value{quoted} for {origin}: {why}")))
    }

    pub(super) fn set(
        &mut self,
        key: &Key,
        parts: Vec<String>,
        origin: Origin,
    ) -> Result<(), String> {
        (key.set)(&mut self.values, &parts)?;
        if parts.iter().any(|part| part.starts_with(['“', '‘', '„'])) {
            let name = key.name;
            self.warnings.push(format!("{origin}: the curly quotes are taken as part of {name}"));
        }
        let given = parts.join(" ");
        let shown = match key.name {
            "database_url" | "replica_url" => DatabaseUrl::parse(&given)
                .map_or_else(|_| "(not valid)".into(), |url| url.to_string()),
            "table_prefix" => {
                check_prefix(&given).map(|()| given).map_err(|why| why.to_string())?
            }
            _ if key.is_secret() => "(hidden)".into(),
            _ => given,
        };
        self.shown.insert(key.name, (shown, origin));
        self.unresolved.remove(key.name);
        Ok(())
    }

    /// Each key with its value and where that came from, and then the entries of the sections.
    #[cfg(feature = "cli")]
    pub(crate) fn describe(&self) -> Vec<(String, Option<String>, &Origin)> {
        let settings = KEYS.iter().map(|key| match self.shown.get(key.name) {
            Some((value, origin)) => (key.name.to_owned(), Some(value.clone()), origin),
            None => (key.name.to_owned(), None, &Origin::Default),
        });
        let declared = self.declared.iter().map(|((section, name), (declared, origin))| {
            let value = match declared {
                // Its arguments may hold a password.
                Declared::Command(command, limit) => {
                    let limit = limit.map(|limit| format!(", {limit}")).unwrap_or_default();
                    let more = if command.run.len() > 1 { " ..." } else { "" };
                    format!("{}{more}{limit}", command.run[0])
                }
                Declared::Limit(limit) => limit.to_string(),
                Declared::Schedule(job, schedule) => format!("{job}, {}", schedule.timing()),
            };
            (format!("{section}.{name}"), Some(value), origin)
        });
        settings.chain(declared).collect()
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.shown.iter().map(|(key, (value, _))| (key, value))).finish()
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Default => f.write_str("default"),
            Self::File(path, line) => write!(f, "{}, line {line}", path.display()),
            Self::Variable(name, None) => f.write_str(name),
            Self::Variable(name, Some(file)) => write!(f, "{name} in {}", file.display()),
            Self::Flag(key) => write!(f, "--{}", key.replace('_', "-")),
        }
    }
}
