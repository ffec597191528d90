//! The process's environment, and behind it the nearest `.env`.

use std::collections::HashMap;
use std::env::{self, VarError};
use std::path::PathBuf;

use super::Origin;
use super::file::read_text;
use crate::{Error, Result};

#[derive(Default)]
pub(super) struct Variables {
    file: PathBuf,
    from_file: HashMap<String, String>,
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
        let (text, mut from_file) = (read_text(&file)?, HashMap::new());
        for variable in dotenvy::from_read_iter(text.as_bytes()) {
            // The parser's own message would quote the line, and so perhaps a password.
            let (name, value) = variable.map_err(|error| {
                let quoted = if let dotenvy::Error::LineParse(quoted, _) = &error {
                    quoted.trim()
                } else {
                    ""
                };
                let line = text.find(quoted).map_or(1, |at| text[..at].matches('\n').count() + 1);
                let place = Origin::File(file.clone(), line);
                Error::Invalid(format!(
                    "{place}: write NAME=value, with quotes around a value that has spaces"
                ))
            })?;
            from_file.entry(name).or_insert(value);
        }
        Ok(Self { file, from_file })
    }

    /// The first of `names` that is set and not empty.
    pub(super) fn first(
        &self,
        names: impl IntoIterator<Item = String>,
    ) -> Result<Option<(String, Origin)>> {
        let names: Vec<String> = names.into_iter().collect();
        for name in &names {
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
        Ok(names.into_iter().find_map(|name| {
            let value = self.from_file.get(&name).filter(|value| !value.is_empty())?;
            Some((value.clone(), Origin::Variable(name, Some(self.file.clone()))))
        }))
    }
}
