//! Migrations on MySQL and MariaDB.

use super::interface::{ChangeSettings, MigrationDialect, Setup, hex};
use crate::migrate::store::syntax::Syntax;
use crate::model::lossy;
use crate::sql::{Cell, Columns, Family, Mysql, NamedLock, Query, Sql, mapped, select};

/// The limits to lift, each with the value that does so. That of `wait_timeout` is the most that
/// every system takes.
const MARIADB_LIMITS: &[(&str, &str)] = &[
    ("wait_timeout", "2147483"),
    ("max_statement_time", "0"),
    ("idle_transaction_timeout", "0"),
    ("idle_readonly_transaction_timeout", "0"),
    ("idle_write_transaction_timeout", "0"),
];

const MYSQL_LIMITS: &[(&str, &str)] = &[("wait_timeout", "2147483"), ("max_execution_time", "0")];

impl MigrationDialect for Mysql {
    // DDL commits. Without autocommit, what follows it is in one transaction with our record.
    fn begin_change(&self) -> (&'static str, Option<&'static str>) {
        ("SET autocommit = 0; BEGIN", Some("SET autocommit = 1"))
    }

    fn setup<'a>(&self, change: ChangeSettings<'a>) -> Query<'a, Setup> {
        let lock_wait =
            "0 /*M! + CAST(LEAST(CEIL(@@max_statement_time), @@lock_wait_timeout) AS SIGNED) */";
        let setup = move |(version, lock_wait): (String, i64)| {
            let mut lifted =
                if version.contains("MariaDB") { MARIADB_LIMITS } else { MYSQL_LIMITS }.to_vec();
            // A deploy's DDL that waits for its lock holds up every query behind it.
            let lock_wait = lock_wait.to_string();
            if change.lock == NamedLock::Migrate && lock_wait != "0" {
                lifted.push(("lock_wait_timeout", &lock_wait));
            }
            let names = lifted
                .iter()
                .map(|(name, _)| *name)
                .chain(change.variables.iter().map(|name| &**name));
            let (mut apply, restore): (Vec<_>, Vec<_>) = (names.enumerate())
                .map(|(n, name)| {
                    let copy = format!("@delayed_job_setting_{n}");
                    (format!("{copy} = @@SESSION.{name}"), format!("SESSION {name} = {copy}"))
                })
                .unzip();
            apply.extend(lifted.iter().map(|(name, value)| format!("SESSION {name} = {value}")));
            let set = |assignments: Vec<String>| format!("SET {}", assignments.join(", "));
            Setup { apply: Some(set(apply)), restore: set(restore), ..Setup::default() }
        };
        select(mapped(("VERSION()", lock_wait), setup), "")
    }

    fn syntax(&self) -> Option<Query<'static, Syntax>> {
        let syntax = |modes: String| {
            let has = |mode: &str| modes.split(',').any(|own| own == mode);
            Syntax {
                backslash_escapes: !has("NO_BACKSLASH_ESCAPES"),
                double_quoted_strings: !has("ANSI_QUOTES"),
                bracketed_names: has("MSSQL"),
                pipes_mean_or: !has("PIPES_AS_CONCAT"),
                ..Syntax::usual(Family::Mysql)
            }
        };
        Some(select(mapped("CAST(@@sql_mode AS BINARY)", syntax), "LIMIT 1"))
    }

    fn irreversible_engine<'a>(&self, path: &'a [String]) -> Option<Query<'a, String>> {
        let mut names = path.iter().rev().map(String::as_str);
        let table = Sql::new(
            "FROM information_schema.tables WHERE table_name = ? \
         AND table_schema = COALESCE(?, DATABASE()) AND engine <> 'InnoDB' \
         AND engine IN (SELECT engine FROM information_schema.engines WHERE transactions = 'NO')",
        );
        Some(select("engine", table.bind(names.next()).bind(names.next())))
    }

    // MariaDB's UUID says that it is binary, but travels as text, which `HEX` gives away.
    fn key_literal(&self) -> Columns<'static, String> {
        let is_binary = "CAST(CHARSET(k) = 'binary' AND HEX(k) = HEX(CONCAT(k)) AS SIGNED)";
        mapped(
            ("k", "CONCAT(k)", is_binary),
            |(key, text, is_binary): (Cell, Vec<u8>, Option<bool>)| {
                let is_number = str::from_utf8(&text).is_ok_and(|text| text.parse::<f64>().is_ok());
                match (matches!(key, Cell::Text(_)), is_binary == Some(true)) {
                    (true, true) => format!("X'{}'", hex(&text)),
                    (false, _) if is_number => lossy(text),
                    _ => format!("_utf8mb4 X'{}'", hex(&text)),
                }
            },
        )
    }
}
