//! Migrations on MySQL and MariaDB.

use super::{Mysql, with_named_lock};
use crate::Result;
use crate::store::Session;
use crate::store::migrating::{Migrating, Turn, hex};
use crate::store::row::{Cell, Row};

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

    // MariaDB's UUID says that it is binary, but travels as text, which `HEX` gives away.
    fn key_columns(&self) -> &'static str {
        "k, CONCAT(k), CAST(CHARSET(k) = 'binary' AND HEX(k) = HEX(CONCAT(k)) AS SIGNED)"
    }

    fn key_literal(&self, mut row: Row) -> String {
        let (is_string, text) =
            (matches!(row.cell(), Cell::Text(_)), row.bytes().unwrap_or_default());
        let is_number = text.iter().all(|byte| b"0123456789.-e".contains(byte));
        match (is_string, row.int() == 1) {
            (true, true) => format!("X'{}'", hex(&text)),
            (false, _) if is_number => String::from_utf8_lossy(&text).into_owned(),
            _ => format!("_utf8mb4 X'{}'", hex(&text)),
        }
    }
}
