//! Migrations on PostgreSQL.

use super::interface::{ChangeSettings, InvalidIndex, MigrationDialect, Setup};
use crate::migrate::store::syntax::Syntax;
use crate::sql::{Columns, Family, NamedLock, Postgres, Query, columns, mapped, select};

/// The limits to lift. An older server does not have the last two.
const LIMITS: [&str; 4] = [
    "statement_timeout",
    "idle_in_transaction_session_timeout",
    "idle_session_timeout",
    "transaction_timeout",
];

impl MigrationDialect for Postgres {
    fn begin_change(&self) -> (&'static str, Option<&'static str>) {
        ("BEGIN", None)
    }

    fn setup<'a>(&self, change: ChangeSettings<'a>) -> Query<'a, Setup> {
        let read = |name: &str| format!("COALESCE(current_setting('{name}', true), '0')");
        let own = (read("search_path"), read("lock_timeout"), Vec::from(LIMITS.map(read)));
        select(mapped(own, move |own| setup(change, own)), "")
    }

    fn syntax(&self) -> Option<Query<'static, Syntax>> {
        let syntax = |conforms: bool| Syntax {
            backslash_escapes: !conforms,
            ..Syntax::usual(Family::Postgres)
        };
        let conforms = "current_setting('standard_conforming_strings')::bool::int";
        Some(select(mapped(conforms, syntax), ""))
    }

    fn key_literal(&self) -> Columns<'static, String> {
        mapped("k::text", |key: String| literal(&key))
    }

    fn newest_index(&self) -> Option<Query<'static, i64>> {
        Some(select("max(indexrelid)::bigint", "FROM pg_index"))
    }

    fn invalid_indexes(&self) -> Option<Query<'static, InvalidIndex>> {
        let index = columns!(InvalidIndex {
            id: "indexrelid::bigint",
            name: "i.relname::text",
            schema: "nspname::text",
            table: "t.relname::text",
            is_on_the_path: "(pg_table_is_visible(indrelid) IS TRUE)::int",
            // A build holds this lock on its table until it ends.
            is_busy: "EXISTS (SELECT FROM pg_locks LEFT JOIN pg_stat_activity USING (pid) \
                      WHERE relation = indrelid AND mode = 'ShareUpdateExclusiveLock' \
                      AND datname = current_database() \
                      AND backend_type IS DISTINCT FROM 'autovacuum worker')::int",
            removal: "'DROP INDEX CONCURRENTLY ' || indexrelid::regclass::text",
        });
        Some(select(
            index,
            "FROM pg_index JOIN pg_class AS i ON i.oid = indexrelid \
             JOIN pg_class AS t ON t.oid = indrelid JOIN pg_namespace AS n ON n.oid = i.relnamespace \
             WHERE NOT indisvalid AND i.relkind = 'i' \
             AND pg_has_role(i.relowner, 'USAGE') AND has_schema_privilege(n.oid, 'USAGE')",
        ))
    }
}

fn setup(
    change: ChangeSettings,
    (path, lock_timeout, limits): (String, String, Vec<String>),
) -> Setup {
    let path = literal(&path);

    // Each with its own value, and the one for the change.
    let mut settings =
        Vec::from_iter(LIMITS.iter().zip(&limits).map(|(name, own)| (*name, &**own, "0")));
    // A deploy's DDL that waits for its lock holds up every query behind it.
    if change.lock == NamedLock::Migrate && lock_timeout == "0" {
        settings.push(("lock_timeout", "0", &limits[0]));
    }
    settings.retain(|(_, own, new)| own != new);
    let set = |scope: &str| {
        String::from_iter(
            settings.iter().map(|(name, _, new)| format!("SET {scope} {name} = '{new}';")),
        )
    };
    // What `pg_dump` writes begins by emptying the search path.
    let restore = format!(
        "SELECT set_config('search_path', {path}, false) \
         WHERE current_setting('search_path') <> {path}"
    );
    let mut setup = Setup { restore, ..Setup::default() };
    if change.in_transaction {
        setup.local = (!settings.is_empty()).then(|| set("LOCAL"));
    } else if !settings.is_empty() {
        let undo = settings.iter().map(|(name, own, _)| format!("; SET {name} = '{own}'"));
        setup.unless_pooled = Some([set("SESSION"), undo.collect()]);
    }
    setup
}

/// A quoted literal takes the type of whatever it is compared with.
fn literal(text: &str) -> String {
    let escape = |c: char| match c.is_ascii() && !c.is_ascii_alphanumeric() && c != '-' {
        true => format!("\\x{:02X}", u32::from(c)),
        false => c.to_string(),
    };
    format!("E'{}'", text.chars().map(escape).collect::<String>())
}
