//! SQLite URLs and paths. SQLite passes over every parameter that it does not know.

use std::path::Path;

use super::options::Options;
use super::query::{Parameter, decode, invalid, join};
use crate::{Error, Result, text};

/// The queue settles these itself. With a shared cache, a worker would not see its own process's
/// enqueues.
const SETTLED: &str = "busy_timeout txlock synchronous sync cache cache_size loc";

/// What SQLite is given for `rest`, which follows `scheme`. A bare path has no scheme.
pub(crate) fn read(scheme: &str, rest: &str, options: &mut Options) -> Result<String> {
    if rest.starts_with('$') || rest.contains("${") || rest.contains("<%") {
        return Err(invalid("has a variable, which is not expanded here"));
    }
    let (path, query) = rest.split_once('?').unwrap_or((rest, ""));
    if path.is_empty() || rest.contains(":memory:") || query.contains("mode=memory") {
        return Err(invalid("names no file, and a queue's connections must share one"));
    }
    // A file's name can have any of these characters.
    let is_literal = match scheme {
        "" => !query.contains('=') || Path::new(rest).exists(),
        "file" => false,
        _ => query.is_empty() && (!rest.contains('%') || Path::new(rest).exists()),
    };
    if is_literal {
        return Ok(rest.to_owned());
    }

    let mut pairs = Vec::new();
    // Go's `_pragma=name(value)` is what others write as `name=value`.
    let plain = |pair: &str| match pair.strip_prefix("_pragma=").map(decode) {
        Some(pragma) => pragma.trim_end_matches(')').replacen('(', "=", 1),
        None => pair.to_owned(),
    };
    let query = Vec::from_iter(query.split('&').map(plain)).join("&");
    for parameter in Parameter::all(&query) {
        if ["mode", "modeof", "psow", "vfs"].contains(&&*parameter.name) {
            if parameter.name == "vfs" && ["memdb", "unix-none"].contains(&&*parameter.value) {
                return Err(parameter.refuse("must share the file, with locks: remove it"));
            }
            pairs.push((parameter.name, parameter.raw_value.to_owned()));
        } else if parameter.is("immutable nolock") {
            if parameter.flag()? {
                return Err(parameter.refuse("turns off the locks that workers need: remove it"));
            }
        } else if parameter.is("journal_mode journal") {
            parameter.choose(&[("WAL", ())])?;
        } else if parameter.is("foreign_keys fk") {
            options.setup.push(format!("PRAGMA foreign_keys = {}", parameter.flag()?));
        } else if !options.take(&parameter)? && !parameter.is_ignored(SETTLED)? {
            return Err(parameter.unknown());
        }
    }
    if scheme == "file" {
        refuse_prismas_path(&decode(path))?;
    }
    // Only in a `file:` URL does SQLite take a query for one.
    Ok(match scheme == "file" || !pairs.is_empty() {
        true => join(&format!("file:{path}"), &pairs),
        false if scheme.is_empty() => path.to_owned(),
        false => decode(path),
    })
}

/// Prisma may count from its own folder, and a second database would be made beside its one.
fn refuse_prismas_path(path: &str) -> Result<()> {
    if Path::new(path).exists() || !Path::new("prisma").join(path).exists() {
        return Ok(());
    }
    let path = text::excerpt(path);
    Err(Error::InvalidUrl(format!(
        "the database URL names {path}, which is not there, but prisma/{path} is: give the queue \
         that path, or an absolute one"
    )))
}
