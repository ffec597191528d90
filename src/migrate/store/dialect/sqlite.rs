//! Migrations on SQLite.

use super::interface::{ChangeSettings, MigrationDialect, Setup, hex};
use crate::model::lossy;
use crate::sql::{Columns, Query, Sqlite, mapped, select};

impl MigrationDialect for Sqlite {
    fn begin_change(&self) -> (&'static str, Option<&'static str>) {
        ("BEGIN IMMEDIATE", None)
    }

    fn a_second_ago(&self) -> &'static str {
        "datetime('now', '-1 second')"
    }

    // The bundled SQLite has them on, unlike a stock one, and a script cannot turn them off in its
    // transaction. Rebuilding a table would then delete the rows that refer to it.
    fn setup<'a>(&self, _: ChangeSettings<'a>) -> Query<'a, Setup> {
        let setup = |before: i64| Setup {
            apply: Some("PRAGMA foreign_keys = OFF".into()),
            restore: format!("PRAGMA foreign_keys = {before}"),
            ..Setup::default()
        };
        select(mapped("foreign_keys", setup), "FROM pragma_foreign_keys")
    }

    // The `+` keeps the cast from changing how the column compares.
    fn key_literal(&self) -> Columns<'static, String> {
        let key = (
            "typeof(k) = 'text'",
            "CASE typeof(k) WHEN 'text' THEN CAST(k AS BLOB) ELSE quote(k) END",
        );
        mapped(key, |(is_text, bytes): (_, Vec<u8>)| match is_text {
            true => format!("+CAST(x'{}' AS TEXT)", hex(&bytes)),
            false => lossy(bytes),
        })
    }
}
