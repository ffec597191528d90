//! How a connection's server reads SQL.

use crate::sql::Family;

/// A family, and what its settings can change.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Syntax {
    pub(crate) family: Family,
    /// In an ordinary string.
    pub(crate) backslash_escapes: bool,
    pub(crate) double_quoted_strings: bool,
    pub(crate) bracketed_names: bool,
    pub(crate) pipes_mean_or: bool,
}

impl Syntax {
    /// With the server's default settings.
    pub(crate) fn usual(family: Family) -> Self {
        let is_mysql = family == Family::Mysql;
        Self {
            family,
            backslash_escapes: is_mysql,
            double_quoted_strings: is_mysql,
            bracketed_names: family == Family::Sqlite,
            pipes_mean_or: is_mysql,
        }
    }

    /// SQLite takes an unknown name in double quotes for a string, and never one in backticks.
    pub(crate) fn quote(self, name: &str) -> String {
        let quote = if self.family == Family::Postgres { "\"" } else { "`" };
        format!("{quote}{}{quote}", name.replace(quote, &quote.repeat(2)))
    }
}
