//! The process's environment, and behind it the nearest `.env`.

use std::env::{self, VarError};
use std::path::PathBuf;

use super::Origin;
use super::dotenv::{self, Assignments, Fault};
use super::input::read_text;
use crate::{Error, Result};

#[derive(Default)]
pub(super) struct Variables {
    file: PathBuf,
    from_file: Assignments,
}

impl Variables {
    /// As diesel does, it looks in this folder and then in those above it.
    pub(super) fn load() -> Result<Self> {
        let here = env::current_dir().unwrap_or_default();
        let Some(file) =
            here.ancestors().map(|folder| folder.join(".env")).find(|file| file.is_file())
        else {
            return Ok(Self::default());
        };
        // Another program's line may be in another encoding. Zero bytes mean that all of them are.
        let text = read_text(&file, |bytes| {
            let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
            (!bytes.contains(&0)).then(|| String::from_utf8_lossy(bytes).into_owned())
        })?;
        Ok(Self { from_file: dotenv::parse(&text), file })
    }

    pub(super) fn names(&self) -> impl Iterator<Item = String> {
        let outside = env::vars_os().filter_map(|(name, _)| name.into_string().ok());
        outside.chain(self.from_file.keys().cloned())
    }

    /// `None` if it is unset or empty.
    pub(super) fn value(&self, name: &str) -> Result<Option<String>> {
        Ok(self.first(&[name.to_owned()])?.map(|(value, _)| value))
    }

    /// The first of `names` that is set and not empty.
    pub(super) fn first(&self, names: &[String]) -> Result<Option<(String, Origin)>> {
        let lines = || names.iter().filter_map(|name| self.from_file.get_key_value(name));
        let refuse = |name: &str, fault: &Fault| {
            let place = Origin::File(self.file.clone(), fault.line);
            Err(Error::Invalid(format!("{place}: {name} cannot be read: {}", fault.why)))
        };
        // A mistake shows before the day on which the environment no longer hides it.
        for (name, value) in lines() {
            if let Some(fault) = value.as_ref().err().filter(|fault| fault.is_of_syntax()) {
                return refuse(name, fault);
            }
        }
        for name in names {
            match env::var(name) {
                Ok(value) if !value.is_empty() => {
                    return Ok(Some((value, Origin::Variable(name.clone(), None))));
                }
                Err(VarError::NotUnicode(_)) => {
                    return Err(Error::Invalid(format!(
                        "{name} is not UTF-8 text: correct it or unset it"
                    )));
                }
                _ => {}
            }
        }
        match lines().find(|(_, value)| !value.as_ref().is_ok_and(String::is_empty)) {
            None => Ok(None),
            Some((name, Err(fault))) => refuse(name, fault),
            Some((name, Ok(value))) => {
                Ok(Some((value.clone(), Origin::Variable(name.clone(), Some(self.file.clone())))))
            }
        }
    }
}
