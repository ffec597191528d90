//! Settings from flags, variables, `.env` and `jobs.yml`, in that order of weight.

mod apply;
mod dotenv;
mod entries;
mod expand;
mod file;
mod input;
mod keys;
mod sections;
mod settings;
mod text;
mod variables;
mod warnings;

use std::path::{Path, PathBuf};

#[cfg(feature = "cli")]
pub(crate) use keys::Group;
pub(crate) use keys::{KEYS, Key};
pub use settings::Config;
use settings::Origin;
pub(crate) use text::FromText;
#[cfg(feature = "cli")]
pub(crate) use text::LogFormat;
use variables::Variables;

use crate::Result;

impl Config {
    /// Reads the file that `JOBS_CONFIG` names, or else `jobs.yml` if there is one, with the
    /// section that `JOBS_ENV` names.
    pub fn load() -> Result<Self> {
        Self::gather(None, None, Vec::new())
    }

    /// Reads this file, with the section of `environment`, or else that of `JOBS_ENV`.
    pub fn load_from(file: impl AsRef<Path>, environment: Option<&str>) -> Result<Self> {
        Self::gather(Some(file.as_ref().to_owned()), environment.map(str::to_owned), Vec::new())
    }

    pub(crate) fn gather(
        file: Option<PathBuf>,
        environment: Option<String>,
        flags: Vec<(&'static Key, Vec<String>)>,
    ) -> Result<Self> {
        let (mut config, variables) = (Self::defaults()?, Variables::load()?);
        let named = file.or(variables.value("JOBS_CONFIG")?.map(PathBuf::from));
        if let Some(file) = named.or_else(|| config.usual_file()) {
            let environment = environment.or(variables.value("JOBS_ENV")?);
            config.read_file(&file, environment.as_deref(), &variables)?;
        }
        for key in KEYS {
            if let Some((_, parts)) = flags.iter().find(|(flag, _)| flag.name == key.name) {
                config.set_or_refuse(key, parts.clone(), Origin::Flag(key.name))?;
            } else if let Some((mut value, origin)) = variables.first(&key.variables())? {
                // To Delayed::Job, any value is yes.
                if matches!(&origin, Origin::Variable(name, _) if name == "QUIET") {
                    value = bool::from_text(&value).unwrap_or(true).to_string();
                }
                config.set_or_refuse(key, vec![value], origin)?;
            }
        }
        config.warnings.extend(warnings::about_variables(&variables));
        // A host that serves no pages need not have their passwords.
        let mut needed = config
            .unresolved
            .keys()
            .filter(|name| !["credentials", "replica_url"].contains(&name.as_str()));
        needed.try_for_each(|name| config.require_resolved(name))?;
        Ok(config)
    }

    /// Puts an application's own default in place of ours.
    #[cfg(feature = "cli")]
    pub(crate) fn or_database_url(mut self, url: Option<&str>) -> Result<Self> {
        let key = KEYS.iter().find(|key| key.name == "database_url" && !self.is_given(key.name));
        if let (Some(key), Some(url)) = (key, url) {
            self.set_or_refuse(key, vec![url.to_owned()], Origin::Default)?;
        }
        Ok(self)
    }

    /// `DATABASE_URL`, of the environment or of `.env`, whatever is wrong with the other settings.
    #[cfg(feature = "cli")]
    pub(crate) fn database_url_of_variable() -> Option<String> {
        Variables::load().and_then(|variables| variables.value("DATABASE_URL")).ok().flatten()
    }

    fn usual_file(&mut self) -> Option<PathBuf> {
        let mut files =
            ["jobs.yml", "jobs.yaml"].into_iter().filter(|file| Path::new(file).exists());
        let first = files.next()?;
        self.warnings
            .extend(files.map(|other| format!("{other} is not read, since there is a {first}")));
        Some(first.into())
    }

    /// A variable of the environment or of `.env`, unless it is empty.
    #[cfg(feature = "cli")]
    pub(crate) fn variable(name: &str) -> Result<Option<String>> {
        Variables::load()?.value(name)
    }
}
