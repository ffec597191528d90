//! What a database has to say about migrations. The defaults are for those that need nothing special.

use crate::migrate::store::syntax::Syntax;
use crate::sql::{Columns, NamedLock, Query};

/// How a migration's work is to run.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ChangeSettings<'a> {
    pub(crate) lock: NamedLock,
    pub(crate) in_transaction: bool,
    /// The session variables that its script sets.
    pub(crate) variables: &'a [String],
}

impl ChangeSettings<'_> {
    pub(crate) fn new(lock: NamedLock, in_transaction: bool) -> Self {
        Self { lock, in_transaction, variables: &[] }
    }
}

/// The scripts that set a connection up for a change.
#[derive(Debug, Default)]
pub(crate) struct Setup {
    /// Changes the connection's own settings.
    pub apply: Option<String>,
    /// As `apply`, with what to add to `restore`. Behind a pooler it would stay on a connection that
    /// the application gets next.
    pub unless_pooled: Option<[String; 2]>,
    /// The settings that begin the change's transaction, and end with it.
    pub local: Option<String>,
    /// Brings the connection's own settings back.
    pub restore: String,
}

/// An index whose build was cut short. It serves no query, and enforces nothing.
#[derive(Debug)]
pub(crate) struct InvalidIndex {
    pub(crate) id: i64,
    pub(crate) name: String,
    pub(crate) schema: String,
    pub(crate) table: String,
    /// Whether the table's name alone means that table.
    pub(crate) is_on_the_path: bool,
    /// Whether another connection may be building it now.
    pub(crate) is_busy: bool,
    /// The statement that removes it.
    pub(crate) removal: String,
}

pub(crate) trait MigrationDialect: Sync {
    /// Begins a transaction that may hold DDL, and what undoes its settings afterwards.
    fn begin_change(&self) -> (&'static str, Option<&'static str>);

    /// An expression for diesel's `run_on` column.
    fn a_second_ago(&self) -> &'static str {
        "CURRENT_TIMESTAMP - INTERVAL '1' SECOND"
    }

    /// Reads the connection's settings, to set it up for a change. The limits on a statement's time
    /// and on idling are meant for the application's queries, and are lifted.
    fn setup<'a>(&self, change: ChangeSettings<'a>) -> Query<'a, Setup>;

    /// How the application's SQL is read on the connection, where its settings have a say.
    fn syntax(&self) -> Option<Query<'static, Syntax>> {
        None
    }

    /// The engine of the table at `path`, if that cannot roll back.
    fn irreversible_engine<'a>(&self, _path: &'a [String]) -> Option<Query<'a, String>> {
        None
    }

    /// The key `k` as SQL, in which none of its characters means anything, wherever it is put.
    fn key_literal(&self) -> Columns<'static, String>;

    /// The id of the latest index. A later one has a higher id, but for a rare wrap.
    fn newest_index(&self) -> Option<Query<'static, i64>> {
        None
    }

    /// Those that this role may drop.
    fn invalid_indexes(&self) -> Option<Query<'static, InvalidIndex>> {
        None
    }
}

pub(super) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}
