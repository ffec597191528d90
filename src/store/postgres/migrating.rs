//! Migrations on PostgreSQL.

use super::{INSTALL_LOCK, Postgres};
use crate::store::migrating::{InvalidIndex, Migrating, Turn};
use crate::store::row::Row;
use crate::store::{Session, sql::Sql};
use crate::{Error, Result};

const BEGIN_IDLE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; \
    SET LOCAL idle_in_transaction_session_timeout = 0; \
                          SELECT set_config(name, '0', true) FROM pg_settings WHERE name = 'transaction_timeout'";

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

    // What `pg_dump` writes begins by emptying the search path.
    fn save_settings(&self, session: &mut Session<'_>) -> Result<Option<String>> {
        let path = session.query_one(&Sql::new("SELECT current_setting('search_path')"))?;
        let path = self.key_literal(path);
        Ok(Some(format!(
            "SELECT set_config('search_path', {path}, false) \
             WHERE current_setting('search_path') <> {path}"
        )))
    }

    fn key_columns(&self) -> &'static str {
        "k::text"
    }

    // A quoted literal takes the type of whatever it is compared with.
    fn key_literal(&self, mut row: Row) -> String {
        let escape = |c: char| match c.is_ascii() && !c.is_ascii_alphanumeric() && c != '-' {
            true => format!("\\x{:02X}", u32::from(c)),
            false => c.to_string(),
        };
        format!("E'{}'", row.text().unwrap_or_default().chars().map(escape).collect::<String>())
    }

    fn invalid_indexes(&self, session: &mut Session<'_>) -> Result<Vec<InvalidIndex>> {
        // A build holds this lock on its table until it ends.
        let select = Sql::new(
            "SELECT indexrelid::bigint, relname::text, indexrelid::regclass::text \
             FROM pg_index JOIN pg_class ON pg_class.oid = indexrelid \
             WHERE NOT indisvalid AND relkind = 'i' AND NOT EXISTS (\
                SELECT FROM pg_locks LEFT JOIN pg_stat_activity USING (pid) \
                WHERE relation = indrelid AND mode = 'ShareUpdateExclusiveLock' \
                AND datname = current_database() AND backend_type IS DISTINCT FROM 'autovacuum worker')",
        );
        let index = |mut row: Row| InvalidIndex {
            id: row.int(),
            name: row.text().unwrap_or_default(),
            removal: format!("DROP INDEX CONCURRENTLY {}", row.text().unwrap_or_default()),
        };
        Ok(session.query(&select)?.into_iter().map(index).collect())
    }
}
