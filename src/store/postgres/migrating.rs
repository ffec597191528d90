//! Migrations on PostgreSQL.

use super::{INSTALL_LOCK, Postgres};
use crate::store::migrating::{Change, Family, InvalidIndex, Migrating, Setup, Syntax, Turn};
use crate::store::row::Row;
use crate::store::{Session, sql::Sql};
use crate::{Error, Result};

const BEGIN_IDLE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; \
    SET LOCAL idle_in_transaction_session_timeout = 0; \
                          SELECT set_config(name, '0', true) FROM pg_settings WHERE name = 'transaction_timeout'";

/// The limits to lift. An older server does not have the last two.
const LIMITS: [&str; 4] = [
    "statement_timeout",
    "idle_in_transaction_session_timeout",
    "idle_session_timeout",
    "transaction_timeout",
];

impl Migrating for Postgres {
    // The lock is a transaction's, on a second connection: a session's would stray behind PgBouncer.
    fn try_turn(
        &self,
        session: &mut Session<'_>,
        turn: Turn,
        work: &mut dyn FnMut(&mut Session<'_>),
    ) -> Result<bool> {
        let store = session.store;
        if store.pool.size() < 2 {
            return Err(Error::Invalid("migrations need a pool of at least 2 connections".into()));
        }
        let (mut lease, label) = (store.lease()?, format!("{}%", self.label(turn)));
        // The server goes on with the statement of a client that has died.
        let lock = Sql::new(
            "SELECT (pg_try_advisory_xact_lock(?) AND NOT EXISTS (SELECT FROM pg_stat_activity \
             WHERE datname = current_database() AND state = 'active' AND query LIKE ?))::int",
        );
        let lock = lock.bind(INSTALL_LOCK + 1 + turn as i64).bind(label.as_str());
        let mut has_run = false;
        let held = store.session(lease.link_mut()).transaction_by(BEGIN_IDLE, |holder| {
            if holder.query_one(&lock)?.int() == 1 {
                // Drops that query's snapshot, for which a concurrent index build would wait.
                holder.script("SELECT")?;
                work(session);
                has_run = true;
            }
            Ok(())
        });
        if has_run { Ok(true) } else { held.map(|()| false) }
    }

    fn label(&self, turn: Turn) -> String {
        format!("/* delayed_job {} */ ", turn.name())
    }

    fn begin_change(&self) -> (&'static str, Option<&'static str>) {
        ("BEGIN", None)
    }

    fn set_up(&self, session: &mut Session<'_>, change: Change<'_>) -> Result<Setup> {
        let names = ["search_path", "lock_timeout"].iter().chain(&LIMITS);
        let columns = Vec::from_iter(names.map(|name| format!("current_setting('{name}', true)")));
        let mut own = session.query_one(&Sql::new(format!("SELECT {}", columns.join(", "))))?;
        let mut next = || own.text().unwrap_or_else(|| "0".to_owned());
        let (path, lock_timeout, limits) = (literal(&next()), next(), LIMITS.map(|_| next()));

        // Each with its own value, and the one for the change.
        let mut settings =
            Vec::from_iter(LIMITS.iter().zip(&limits).map(|(name, own)| (*name, &**own, "0")));
        // A deploy's DDL that waits for its lock holds up every query behind it.
        if change.turn == Turn::Migrate && lock_timeout == "0" {
            settings.push(("lock_timeout", "0", &limits[0]));
        }
        settings.retain(|(_, own, new)| own != new);
        let set = |scope: &str| {
            String::from_iter(
                settings.iter().map(|(name, _, new)| format!("SET {scope} {name} = '{new}';")),
            )
        };
        // What `pg_dump` writes begins by emptying the search path.
        let mut restore = format!(
            "SELECT set_config('search_path', {path}, false) \
             WHERE current_setting('search_path') <> {path}"
        );
        if change.in_transaction {
            return Ok(Setup { local: (!settings.is_empty()).then(|| set("LOCAL")), restore });
        }
        if !settings.is_empty() && !is_behind_pooler(session) {
            session.script(&set("SESSION"))?;
            restore.extend(settings.iter().map(|(name, own, _)| format!("; SET {name} = '{own}'")));
        }
        Ok(Setup { local: None, restore })
    }

    fn syntax(&self, session: &mut Session<'_>) -> Result<Syntax> {
        let conforms = Sql::new("SELECT current_setting('standard_conforming_strings')::bool::int");
        let backslash_escapes = session.query_one(&conforms)?.int() == 0;
        Ok(Syntax { backslash_escapes, ..Syntax::usual(Family::Postgres) })
    }

    fn key_columns(&self) -> &'static str {
        "k::text"
    }

    fn key_literal(&self, mut row: Row) -> String {
        literal(&row.text().unwrap_or_default())
    }

    fn newest_index(&self, session: &mut Session<'_>) -> Result<i64> {
        Ok(session.query_one(&Sql::new("SELECT max(indexrelid)::bigint FROM pg_index"))?.int())
    }

    fn invalid_indexes(&self, session: &mut Session<'_>) -> Result<Vec<InvalidIndex>> {
        // A build holds this lock on its table until it ends.
        let select = Sql::new(
            "SELECT indexrelid::bigint, i.relname::text, nspname::text, t.relname::text, \
                pg_table_is_visible(indrelid)::int, EXISTS (\
                    SELECT FROM pg_locks LEFT JOIN pg_stat_activity USING (pid) \
                    WHERE relation = indrelid AND mode = 'ShareUpdateExclusiveLock' \
                    AND datname = current_database() \
                    AND backend_type IS DISTINCT FROM 'autovacuum worker')::int, \
                indexrelid::regclass::text \
             FROM pg_index JOIN pg_class AS i ON i.oid = indexrelid \
             JOIN pg_class AS t ON t.oid = indrelid JOIN pg_namespace AS n ON n.oid = i.relnamespace \
             WHERE NOT indisvalid AND i.relkind = 'i' \
             AND pg_has_role(i.relowner, 'USAGE') AND has_schema_privilege(n.oid, 'USAGE')",
        );
        let index = |mut row: Row| InvalidIndex {
            id: row.int(),
            name: row.text().unwrap_or_default(),
            schema: row.text().unwrap_or_default(),
            table: row.text().unwrap_or_default(),
            is_on_the_path: row.int() == 1,
            is_busy: row.int() == 1,
            removal: format!("DROP INDEX CONCURRENTLY {}", row.text().unwrap_or_default()),
        };
        Ok(session.query(&select)?.into_iter().map(index).collect())
    }
}

/// A quoted literal takes the type of whatever it is compared with.
fn literal(text: &str) -> String {
    let escape = |c: char| match c.is_ascii() && !c.is_ascii_alphanumeric() && c != '-' {
        true => format!("\\x{:02X}", u32::from(c)),
        false => c.to_string(),
    };
    format!("E'{}'", text.chars().map(escape).collect::<String>())
}

/// There, a session's setting would stay on a connection that the application gets next.
#[cfg(unix)]
fn is_behind_pooler(session: &Session<'_>) -> bool {
    session.store.url.as_ref().is_some_and(|url| !super::socket::is_direct(url))
}

#[cfg(not(unix))]
fn is_behind_pooler(_: &Session<'_>) -> bool {
    false
}
