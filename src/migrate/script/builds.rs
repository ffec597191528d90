//! The indexes that a PostgreSQL script builds.

use super::Script;
use super::parts::{Part, after, path, skip, tree};
use super::tokens::Token;
use crate::migrate::store::InvalidIndex;
use crate::sql::Family;

/// PostgreSQL cuts a longer name short.
const MAX_NAME_BYTES: usize = 63;

#[derive(Debug)]
pub(in crate::migrate) enum Build {
    Create { index: Option<String>, table: String, schema: Schema },
    Reindex,
}

#[derive(Debug)]
pub(in crate::migrate) enum Schema {
    Named(String),
    OnThePath,
    /// The script has changed the search path.
    Any,
}

impl Script {
    pub(in crate::migrate) fn builds(&self) -> Vec<Build> {
        let (mut builds, mut sets_path) = (Vec::new(), false);
        for statement in self.statements().filter(|_| self.syntax.family == Family::Postgres) {
            let names_path =
                |token: &Token<'_>| token.is("search_path") || token.text == "'search_path'";
            sets_path |= statement.iter().any(names_path);
            if statement[0].is("REINDEX") {
                builds.push(Build::Reindex);
            } else if statement[0].is("CREATE") {
                builds.extend(tree(&statement).ok().and_then(|parts| create(&parts, sets_path)));
            }
        }
        builds
    }
}

fn create(parts: &[Part<'_>], sets_path: bool) -> Option<Build> {
    let rest = skip(after(skip(parts, &["CREATE", "UNIQUE"]), "INDEX")?, &["CONCURRENTLY"]);
    let rest = after(rest, "IF NOT EXISTS").unwrap_or(rest);
    let (index, target) = rest.split_at(rest.iter().position(|part| part.is("ON"))?);
    let target = skip(target, &["ON", "ONLY"]);
    let mut names = target[..target.len() - path(target).1.len()].iter().rev().filter_map(stored);
    let table = names.next()?;
    let unnamed = if sets_path { Schema::Any } else { Schema::OnThePath };
    let schema = names.next().map_or(unnamed, Schema::Named);
    Some(Build::Create { index: index.first().and_then(stored), table, schema })
}

/// A name as the catalog has it.
fn stored(part: &Part<'_>) -> Option<String> {
    let mut name = part.name()?;
    if !part.text.starts_with('"') {
        name.make_ascii_lowercase();
    }
    name.truncate(name.floor_char_boundary(MAX_NAME_BYTES));
    Some(name)
}

impl Build {
    /// Whether this build would meet `found` under its own name.
    pub(in crate::migrate) fn names(&self, found: &InvalidIndex) -> bool {
        matches!(self, Self::Create { index: Some(index), .. } if *index == found.name)
            && self.is_on_table_of(found)
    }

    /// Whether `found` may be what a failure of this build has left under a name of the server's.
    pub(in crate::migrate) fn may_have_left(&self, found: &InvalidIndex) -> bool {
        let name = found.name.trim_end_matches(|c: char| c.is_ascii_digit());
        match self {
            Self::Create { index, .. } => {
                index.is_none() && name.ends_with("_idx") && self.is_on_table_of(found)
            }
            Self::Reindex => name.ends_with("_ccnew") || name.ends_with("_ccold"),
        }
    }

    fn is_on_table_of(&self, found: &InvalidIndex) -> bool {
        let Self::Create { table, schema, .. } = self else { return false };
        *table == found.table
            && match schema {
                Schema::Named(schema) => *schema == found.schema,
                Schema::OnThePath => found.is_on_the_path,
                Schema::Any => true,
            }
    }
}
