//! What a server is asked about itself: which one it is, what it runs, and whose member it is.

use std::time::Duration;

use super::values::Family;
use crate::sql::columns::{IntoColumns, Query, mapped, select};
use crate::sql::statement::{Sql, Usage};

/// What the error of a [`Topology::guarded`] statement says.
pub(crate) const ROLLED_BACK: &str = "the transaction has lost a conflict";

/// What MariaDB needs set for a statement that skips held rows. Where no wait for locks is allowed,
/// it would fail at the first.
pub(crate) fn skip_setting(statement: &str) -> Option<&'static str> {
    statement.ends_with("SKIP LOCKED").then_some("innodb_lock_wait_timeout = 1")
}

/// A statement that fails on a node that is cut off, where that may be the cause of an error. Galera
/// reports a read that cannot wait for the other nodes' commits as it does a wait for a lock.
pub(crate) fn cut_off_probe(error: &str) -> Option<&'static str> {
    error.contains("Lock wait timeout").then_some("DO 0")
}

/// What a cluster's conflict says where it is not called a deadlock. Each ends the whole transaction.
pub(crate) const CLUSTER_CONFLICTS: [&str; 4] = [
    ROLLED_BACK,
    // Galera's, when it strikes at the end of a statement.
    "Got error 1 \"",
    // Group Replication's.
    "Got error 149",
    "Plugin instructed the server to rollback",
];

/// How a server's writes are shared with others that take writes, or may come to.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Topology {
    /// One server takes the writes. It may have standbys.
    #[default]
    Single,
    Galera,
    /// MySQL's Group Replication.
    Group {
        has_one_primary: bool,
    },
}

/// A connection's place on its server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ServerSession {
    /// Differs between two servers.
    pub server: String,
    pub id: i64,
    pub is_writable: bool,
}

/// A statement that one of this user's other connections is running.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RunningStatement {
    pub session: i64,
    /// `None` where the server does not tell.
    pub age: Option<Duration>,
}

impl Family {
    /// `None` for a file.
    pub(crate) fn session(self) -> Option<Query<'static, ServerSession>> {
        let columns = match self {
            Self::Sqlite => return None,
            Self::Postgres => (
                "extract(epoch FROM pg_postmaster_start_time())::text",
                "pg_backend_pid()",
                "(current_setting('transaction_read_only') = 'off')::int",
            ),
            Self::Mysql => (
                "CAST(CONCAT_WS(' ', @@hostname, @@port, @@server_id, @@datadir) AS BINARY)",
                "CAST(CONNECTION_ID() AS SIGNED)",
                "CAST(CAST(@@read_only AS BINARY) IN ('0', 'OFF') AS SIGNED)",
            ),
        };
        let session = |(server, id, is_writable)| ServerSession { server, id, is_writable };
        Some(select(mapped(columns, session), "LIMIT 1"))
    }

    pub(crate) fn running_statements(self) -> Option<Query<'static, RunningStatement>> {
        let (columns, rest) = match self {
            Self::Sqlite => return None,
            Self::Postgres => (
                ("pid", "abs(extract(epoch FROM now() - query_start) * 1000)::bigint"),
                "FROM pg_stat_activity WHERE usename = session_user AND pid <> pg_backend_pid() \
                 AND COALESCE(backend_type, 'client backend') = 'client backend' \
                 AND COALESCE(state, '') NOT LIKE 'idle%'",
            ),
            Self::Mysql => (
                ("CAST(id AS SIGNED)", "CAST(ABS(time) * 1000 AS SIGNED)"),
                "FROM information_schema.processlist WHERE id <> CONNECTION_ID() \
                 AND command NOT IN ('Sleep', 'Killed') AND USER() LIKE CONCAT(user, '@%') LIMIT 100000",
            ),
        };
        Some(select(mapped(columns, |(session, age)| RunningStatement { session, age }), rest))
    }

    /// Its rows are for [`Topology::of`]. `None` where there is only one kind.
    pub(crate) fn topology(self) -> Option<Query<'static, (String, String)>> {
        (self == Self::Mysql).then(|| {
            variables("'wsrep_on', 'group_replication_group_name', 'group_replication_single_primary_mode'")
        })
    }
}

/// Those of MySQL's variables that the server has, each with its value. `names` are in quotes.
pub(super) fn variables(names: &str) -> Query<'static, (String, String)> {
    let show = format!("SHOW VARIABLES WHERE variable_name IN ({names})");
    ("variable_name", "value").into_columns().query(|_| Sql::new(show))
}

impl Topology {
    pub(crate) fn of(variables: &[(String, String)]) -> Self {
        let value = |wanted: &str| {
            variables.iter().find(|(name, _)| name == wanted).map_or("", |(_, value)| value)
        };
        if value("wsrep_on") == "ON" {
            Self::Galera
        } else if value("group_replication_group_name").is_empty() {
            Self::Single
        } else {
            Self::Group { has_one_primary: value("group_replication_single_primary_mode") == "ON" }
        }
    }

    pub(crate) fn is_cluster(self) -> bool {
        self != Self::Single
    }

    /// Makes a connection's transactions see all that was committed on any node before they began.
    pub(crate) fn causal_reads(self) -> Option<&'static str> {
        match self {
            Self::Single => None,
            Self::Galera => Some("SET SESSION wsrep_sync_wait = @@wsrep_sync_wait | 7"),
            Self::Group { has_one_primary: true } => {
                Some("SET SESSION group_replication_consistency = 'BEFORE_ON_PRIMARY_FAILOVER'")
            }
            Self::Group { has_one_primary: false } => {
                Some("SET SESSION group_replication_consistency = 'BEFORE'")
            }
        }
    }

    /// `statement` in a form that fails as a conflict if its transaction is gone, where that can
    /// happen unnoticed. MariaDB loses the error of a conflict that strikes while it prepares a
    /// statement, and would then commit that statement and each later one by itself.
    pub(crate) fn guarded<'a>(self, statement: &Sql<'a>) -> Option<Sql<'a>> {
        // Of two `SET STATEMENT`s MariaDB heeds only the inner one, so this has the other's too.
        let wait = skip_setting(&statement.text).map(|it| format!("{it}, ")).unwrap_or_default();
        // A value that no variable can take is the one way to fail that fits before any statement.
        let text = |text| {
            format!(
                "/*M! SET STATEMENT {wait}lc_messages = IF(@@in_transaction, @@lc_messages, '{ROLLED_BACK}') FOR */ {text}"
            )
        };
        (self == Self::Galera && statement.usage != Usage::Script)
            .then(|| Sql { text: text(&statement.text), ..statement.clone() })
    }

    pub(crate) fn membership(self) -> Option<Query<'static, Membership>> {
        let by_number =
            |at: usize| [Membership::CutOff, Membership::InQuorum, Membership::Alone][at];
        match self {
            Self::Single => None,
            Self::Galera => {
                let is_ready =
                    move |(_, value): (String, String)| by_number((value == "ON").into());
                let show = "SHOW GLOBAL STATUS LIKE 'wsrep_ready'";
                Some(mapped(("variable_name", "value"), is_ready).query(|_| show))
            }
            Self::Group { .. } => Some(select(
                mapped(
                    "CASE WHEN COALESCE(SUM(member_state <> 'OFFLINE'), 0) = 0 AND NOT @@read_only THEN 2 \
                     WHEN SUM(member_state IN ('ONLINE', 'RECOVERING')) * 2 > COUNT(*) \
                     AND SUM(member_id = @@server_uuid AND member_state = 'ONLINE') = 1 THEN 1 ELSE 0 END",
                    by_number,
                ),
                "FROM performance_schema.replication_group_members",
            )),
        }
    }
}

/// Where a node stands in its cluster.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Membership {
    /// It is in touch with most of the others.
    InQuorum,
    /// It commits nothing.
    CutOff,
    /// It has a group's settings, is in no group, and takes writes as any single server does.
    Alone,
}
