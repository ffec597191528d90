//! Migrations on MySQL and MariaDB.

use super::{Mysql, with_named_lock};
use crate::Result;
use crate::store::Session;
use crate::store::migrating::{Change, Family, Migrating, Setup, Syntax, Turn, hex};
use crate::store::row::{Cell, Row};
use crate::store::sql::Sql;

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

impl Migrating for Mysql {
    fn try_turn(
        &self,
        session: &mut Session<'_>,
        turn: Turn,
        work: &mut dyn FnMut(&mut Session<'_>),
    ) -> Result<bool> {
        Ok(with_named_lock(session, turn.name(), work)?.is_some())
    }

    // DDL commits. Without autocommit, what follows it is in one transaction with our record.
    fn begin_change(&self) -> (&'static str, Option<&'static str>) {
        ("SET autocommit = 0; BEGIN", Some("SET autocommit = 1"))
    }

    fn set_up(&self, session: &mut Session<'_>, change: Change<'_>) -> Result<Setup> {
        let mut server = session.query_one(&Sql::new(
            "SELECT VERSION() /*M! , CAST(LEAST(CEIL(@@max_statement_time), @@lock_wait_timeout) AS SIGNED) */",
        ))?;
        let is_mariadb = server.text().unwrap_or_default().contains("MariaDB");
        let mut lifted = if is_mariadb { MARIADB_LIMITS } else { MYSQL_LIMITS }.to_vec();
        // A deploy's DDL that waits for its lock holds up every query behind it.
        let lock_wait = server.int().to_string();
        if change.turn == Turn::Migrate && lock_wait != "0" {
            lifted.push(("lock_wait_timeout", &lock_wait));
        }
        let names =
            lifted.iter().map(|(name, _)| *name).chain(change.variables.iter().map(|name| &**name));
        let (mut apply, restore): (Vec<_>, Vec<_>) = (names.enumerate())
            .map(|(n, name)| {
                let copy = format!("@delayed_job_setting_{n}");
                (format!("{copy} = @@SESSION.{name}"), format!("SESSION {name} = {copy}"))
            })
            .unzip();
        apply.extend(lifted.iter().map(|(name, value)| format!("SESSION {name} = {value}")));
        session.application_script(&format!("SET {}", apply.join(", ")))?;
        Ok(Setup { local: None, restore: format!("SET {}", restore.join(", ")) })
    }

    fn syntax(&self, session: &mut Session<'_>) -> Result<Syntax> {
        // Asked as the application's SQL is run, since our own may have another mode.
        let rows = session.link().run_query(&Sql::new("SELECT CAST(@@sql_mode AS BINARY) LIMIT 1"));
        let row = rows.map_err(|error| session.explain(error))?.pop();
        let modes = row.and_then(|mut row| row.text()).unwrap_or_default();
        let has = |mode: &str| modes.split(',').any(|own| own == mode);
        Ok(Syntax {
            backslash_escapes: !has("NO_BACKSLASH_ESCAPES"),
            double_quoted_strings: !has("ANSI_QUOTES"),
            bracketed_names: has("MSSQL"),
            pipes_mean_or: !has("PIPES_AS_CONCAT"),
            ..Syntax::usual(Family::Mysql)
        })
    }

    fn irreversible_engine(
        &self,
        session: &mut Session<'_>,
        path: &[String],
    ) -> Result<Option<String>> {
        let mut names = path.iter().rev().map(String::as_str);
        let select = Sql::new(
            "SELECT engine FROM information_schema.tables WHERE table_name = ? \
             AND table_schema = COALESCE(?, DATABASE()) AND engine <> 'InnoDB' \
             AND engine IN (SELECT engine FROM information_schema.engines WHERE transactions = 'NO')",
        );
        Ok(session.query_one(&select.bind(names.next()).bind(names.next()))?.text())
    }

    // MariaDB's UUID says that it is binary, but travels as text, which `HEX` gives away.
    fn key_columns(&self) -> &'static str {
        "k, CONCAT(k), CAST(CHARSET(k) = 'binary' AND HEX(k) = HEX(CONCAT(k)) AS SIGNED)"
    }

    fn key_literal(&self, mut row: Row) -> String {
        let (is_string, text) =
            (matches!(row.cell(), Cell::Text(_)), row.bytes().unwrap_or_default());
        let is_number = str::from_utf8(&text).is_ok_and(|text| text.parse::<f64>().is_ok());
        match (is_string, row.int() == 1) {
            (true, true) => format!("X'{}'", hex(&text)),
            (false, _) if is_number => String::from_utf8_lossy(&text).into_owned(),
            _ => format!("_utf8mb4 X'{}'", hex(&text)),
        }
    }
}
