//! Finds the folder of migrations where diesel's own command would.

use std::env;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::migrate::read_toml;
use crate::{Config, Error, Result};

const USUAL: &str = "migrations";

/// The rest of the file is about `print-schema`.
#[derive(Deserialize)]
struct DieselToml {
    migrations_directory: Option<Directory>,
}

#[derive(Deserialize)]
struct Directory {
    dir: PathBuf,
}

pub(super) fn find() -> Result<PathBuf> {
    if let Some(folder) = Config::variable("MIGRATION_DIRECTORY")? {
        return Ok(folder.into());
    }
    let named = Config::variable("DIESEL_CONFIG_FILE")?.map(PathBuf::from);
    if let Some(file) = &named {
        if !file.exists() {
            return Err(Error::Migration(format!(
                "there is no {}, which DIESEL_CONFIG_FILE names: correct it, or give --dir",
                file.display()
            )));
        }
        if let Some(folder) = named_in(file)? {
            return Ok(folder);
        }
    }
    let here = env::current_dir().unwrap_or_default();
    for place in [Path::new("")].into_iter().chain(here.ancestors().skip(1)) {
        let (file, usual) = (place.join("diesel.toml"), place.join(USUAL));
        if named.is_none()
            && let Some(folder) = named_in(&file)?
        {
            return Ok(folder);
        }
        // A folder of that name further up may be anybody's.
        let is_project = place == "" || file.exists() || place.join("Cargo.toml").exists();
        if is_project && usual.is_dir() {
            return Ok(usual);
        }
        if file.exists() {
            break;
        }
    }
    Ok(USUAL.into())
}

fn named_in(file: &Path) -> Result<Option<PathBuf>> {
    let settings = read_toml::<DieselToml>(file)?.and_then(|all| all.migrations_directory);
    let Some(Directory { dir }) = settings else { return Ok(None) };
    let place = file.parent().unwrap_or(file);
    let (folder, usual) = (place.join(&dir), place.join(USUAL));
    if folder.is_dir() {
        return Ok(Some(folder));
    }
    let problem =
        format!("{} names the folder {}, which is not there", file.display(), dir.display());
    // `diesel setup` has written the whole path, which holds only on the machine that it ran on.
    let text = dir.to_string_lossy();
    let is_whole = text.starts_with('/') || text.get(1..2) == Some(":");
    if is_whole && text.rsplit(['/', '\\']).next() == Some(USUAL) && usual.is_dir() {
        log::warn!(target: "delayed_job", "{problem}, so {} is used", usual.display());
        return Ok(Some(usual));
    }
    Err(Error::Migration(format!("{problem}: correct it, or give --dir")))
}
