//! One diesel connection at work on one queue's tables. It is also the [`PlanDriver`] on which plans run
//! in blocking code.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};
use std::{future, mem, task};

use chrono::{DateTime, Utc};
use diesel::QueryResult;
use diesel::result::Error as DieselError;

use super::database::Database;
use super::diesel::{DieselConnection, Settings, fault};
use crate::sql::{
    Answer, CLUSTER_CONFLICTS, Dialect, Family, Fault, IntoColumns, Locking, PlanDriver,
    PlanSession, Query, Row, Sql, Statements, Tables, Topology, Usage, cut_off_probe, select,
};
use crate::{Error, Result};

/// Protects the queue from a worker's connection that has hung or frozen.
#[derive(Debug)]
pub(crate) struct Watchdog {
    /// Set when nobody waits for this connection any more. It must then commit nothing, since the
    /// work may have been done again on another.
    pub abandoned: AtomicBool,
    pub frozen_after: Duration,
}

pub(crate) struct Session<'a> {
    pub database: &'a Database,
    pub tables: &'a Tables,
    pub dialect: &'static dyn Dialect,
    /// A worker's own connections have one.
    pub watchdog: Option<&'a Watchdog>,
    /// Whether the application gave us the connection for this call, and commits on it itself.
    pub is_callers: bool,
    pub(super) conn: &'a mut dyn DieselConnection,
    /// For a connection that does not remember them.
    settings: Settings,
    /// The lease under which its statements run.
    pub(super) lease: Option<Arc<dyn Fence>>,
    pub(super) transaction: Transaction,
}

/// Where the transaction stands that a session has begun or joined.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Transaction {
    #[default]
    None,
    /// It has been due since then, and begins with the next statement.
    Deferred(Instant),
    /// The same, but the statements of the moment are [lone](Session::lone) ones.
    Suspended,
    Open,
    /// A migration's, which MySQL commits at each schema change.
    OpenToDdl,
    /// MySQL has ended it, savepoints and all, so a further statement would commit by itself.
    RolledBack,
}

/// Something that must still hold when a statement is sent.
pub(super) trait Fence: Send + Sync {
    fn confirm(&self) -> Result<()>;
}

impl Database {
    pub(crate) fn session<'a>(&'a self, conn: &'a mut dyn DieselConnection) -> Session<'a> {
        let (tables, dialect) = (&*self.tables, self.tables.dialect);
        let (watchdog, is_callers, settings, lease, transaction) = Default::default();
        Session {
            database: self,
            tables,
            dialect,
            watchdog,
            is_callers,
            conn,
            settings,
            lease,
            transaction,
        }
    }
}

impl<'a> Session<'a> {
    pub(crate) fn watched_by(self, watchdog: &'a Watchdog) -> Self {
        Self { watchdog: Some(watchdog), ..self }
    }

    pub(crate) fn of_caller(self) -> Self {
        Self { is_callers: true, ..self }
    }

    /// The connection with its own settings, for the application's code, which may change them.
    pub(crate) fn connection(&mut self) -> &mut dyn DieselConnection {
        self.forget_settings();
        self.conn
    }

    /// For `block_on(a_plan(&mut db.for_plan(), ..))`.
    pub(crate) fn for_plan(&mut self) -> PlanSession<'_> {
        PlanSession::new(self.tables, self)
    }

    pub(crate) fn execute<'s>(&mut self, statements: impl Into<Statements<'s>>) -> Result<u64> {
        block_on(self.for_plan().execute(statements))
    }

    pub(crate) fn script(&mut self, script: &str) -> Result<()> {
        self.run(script, |conn| conn.run_script(script))
    }

    pub(crate) fn query<T>(&mut self, query: Query<'_, T>) -> Result<Vec<T>> {
        block_on(self.for_plan().query(query))
    }

    /// The rows of `SELECT {columns} {rest}`.
    pub(crate) fn select<'s, T: 's>(
        &mut self,
        columns: impl IntoColumns<'s, T>,
        rest: impl Into<Statements<'s>>,
    ) -> Result<Vec<T>> {
        self.query(select(columns, rest))
    }

    /// Reads those of the jobs `ids` that meet `condition`.
    pub(crate) fn select_jobs<'s, T: 's>(
        &mut self,
        columns: impl IntoColumns<'s, T>,
        ids: &[i64],
        condition: impl Into<Sql<'s>>,
        locking: Locking,
    ) -> Result<Vec<T>> {
        self.query(self.tables.select_jobs(columns, ids, condition, locking))
    }

    /// For a query that always has a row.
    pub(crate) fn one<T>(&mut self, query: Query<'_, T>) -> Result<T> {
        block_on(self.for_plan().one(query))
    }

    /// Whether `SELECT 1 {rest}` has a row.
    pub(crate) fn exists(&mut self, rest: Sql<'_>) -> Result<bool> {
        block_on(self.for_plan().exists(rest))
    }

    pub(crate) fn wake_workers(&mut self) -> Result<()> {
        block_on(self.for_plan().wake_workers())
    }

    pub(crate) fn clock(&mut self) -> Result<DateTime<Utc>> {
        self.one(select(self.tables.now(), ""))
    }

    /// Only the first call asks the server.
    pub(crate) fn topology(&mut self) -> Result<Topology> {
        let known = &self.database.route.topology;
        if let (None, Some(query)) = (known.get(), self.dialect.facts().family.topology()) {
            let _ = known.set(Topology::of(&self.query(query)?));
        }
        Ok(known.get().copied().unwrap_or_default())
    }

    /// Counts an enqueue that would be faster if its statement stayed prepared.
    pub(crate) fn count_enqueue(&mut self) {
        if self.is_own() && self.database.count_enqueue() {
            self.database.find_route();
        }
    }

    /// Makes `call` under settings that suit our statements. `text` is for the error.
    pub(super) fn run<T>(
        &mut self,
        text: &str,
        call: impl FnOnce(&mut dyn DieselConnection) -> QueryResult<T>,
    ) -> Result<T> {
        self.prepare_for_statement()?;
        self.run_as_is(text, call)
    }

    /// As [`run`](Self::run), for what begins or ends a transaction of ours.
    pub(super) fn run_as_is<T>(
        &mut self,
        text: &str,
        call: impl FnOnce(&mut dyn DieselConnection) -> QueryResult<T>,
    ) -> Result<T> {
        self.check_may_go_on()?;
        let result = self.adjusted(call)?;
        if let Err(DieselError::DatabaseError(_, said)) = &result
            && (said.sqlstate().is_some_and(|state| state.as_str().starts_with("40"))
                || CLUSTER_CONFLICTS.iter().any(|words| said.message().contains(words)))
            && self.transaction != Transaction::None
            && self.dialect.facts().family == Family::Mysql
        {
            self.transaction = Transaction::RolledBack;
        }
        result.map_err(|error| self.explain(text, error))
    }

    /// As [`Database::explain`], but it does not take a node that is cut off for a busy one. That
    /// would be tried again for ever.
    fn explain(&mut self, text: &str, error: DieselError) -> Error {
        let probe = cut_off_probe(&error.to_string()).filter(|_| self.database.may_be_cluster());
        match probe.map(|probe| self.conn.run_script(probe)) {
            Some(Err(refusal)) if fault(self.dialect, &refusal) == Fault::Disconnected => {
                self.database.explain(text, refusal)
            }
            _ => self.database.explain(text, error),
        }
    }

    pub(super) fn check_may_go_on(&self) -> Result<()> {
        if self.transaction == Transaction::RolledBack {
            return Err(self.database.explain("", DieselError::TransactionRolledBackByDatabase));
        }
        self.lease.iter().try_for_each(|lease| lease.confirm())
    }

    pub(super) fn adjusted<T>(
        &mut self,
        call: impl FnOnce(&mut dyn DieselConnection) -> T,
    ) -> Result<T> {
        self.learn_settings()?;
        self.with_settings(Settings::adjust).map_err(|error| self.database.explain("", error))?;
        let output = call(self.conn);
        self.settings.restore(self.conn);
        Ok(output)
    }

    /// Runs a query under the connection's settings as they are.
    pub(crate) fn query_unadjusted<T>(&mut self, query: Query<'_, T>) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        for sql in &query.statements {
            let keeps = self.may_keep(sql);
            let found = self.conn.run_query(sql, keeps);
            rows.append(&mut found.map_err(|error| self.explain("", error))?);
        }
        query.decode(rows)
    }

    pub(crate) fn learn_settings(&mut self) -> Result<()> {
        if self.with_settings(|settings, _| matches!(settings, Settings::Unknown)) {
            let query = self.database.adjustment();
            let rows = query.map_or(Ok(Vec::new()), |query| self.query_unadjusted(query))?;
            let found = rows.into_iter().next().transpose()?.flatten();
            let found = found.map_or(Settings::Suitable, Settings::Unsuitable);
            self.with_settings(|settings, _| *settings = found);
        }
        Ok(())
    }

    /// Gives the connection its own settings, and asks for them anew before the next statement.
    pub(crate) fn forget_settings(&mut self) {
        self.with_settings(|settings, conn| mem::take(settings).restore(conn));
    }

    pub(super) fn with_settings<T>(
        &mut self,
        work: impl FnOnce(&mut Settings, &mut dyn DieselConnection) -> T,
    ) -> T {
        match self.conn.settings() {
            Some((settings, conn)) => work(settings, conn),
            None => work(&mut self.settings, self.conn),
        }
    }

    fn guarded<'s>(&self, sql: &Sql<'s>) -> Option<Sql<'s>> {
        (self.transaction == Transaction::Open).then(|| self.database.topology().guarded(sql))?
    }

    pub(super) fn is_own(&mut self) -> bool {
        !self.is_callers && self.conn.settings().is_some()
    }

    /// A frequent statement stays prepared only on a connection of ours. None does on a cluster, whose
    /// conflicts can strike amid its rows: MariaDB's client library then hangs at its next use.
    fn may_keep(&mut self, sql: &Sql<'_>) -> bool {
        let is_worth_it = sql.usage == Usage::Always
            || (sql.usage == Usage::Often && self.database.keeps_statements() && self.is_own());
        is_worth_it && !self.database.is_cluster()
    }
}

impl PlanDriver for Session<'_> {
    fn execute<'a>(&'a mut self, sql: &'a Sql<'a>) -> Answer<'a, u64> {
        let guarded = self.guarded(sql);
        let sent = guarded.as_ref().unwrap_or(sql);
        Box::pin(future::ready(match sql.usage {
            Usage::Script => self.script(&sql.text).map(|()| 0),
            _ => self.run(&sql.text, |conn| conn.run_statement(sent)).map(|rows| rows as u64),
        }))
    }

    fn query<'a>(&'a mut self, sql: &'a Sql<'a>) -> Answer<'a, Vec<Row>> {
        let (keeps, guarded) = (self.may_keep(sql), self.guarded(sql));
        let sent = guarded.as_ref().unwrap_or(sql);
        Box::pin(future::ready(self.run(&sql.text, |conn| conn.run_query(sent, keeps))))
    }

    fn may_be_cluster(&self) -> bool {
        self.database.may_be_cluster()
    }
}

/// Runs a plan on a [`Session`], which answers each statement at once.
pub(crate) fn block_on<T>(plan: impl Future<Output = T>) -> T {
    match pin!(plan).poll(&mut task::Context::from_waker(task::Waker::noop())) {
        task::Poll::Ready(output) => output,
        task::Poll::Pending => unreachable!("a plan awaits nothing but its statements"),
    }
}
