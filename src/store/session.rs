//! One connection at work on one queue's tables: statements and their errors.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use diesel::QueryResult;
use diesel::result::Error as DieselError;

use super::dialect::{Dialect, Fault};
use super::row::Row;
use super::settings::Settings;
use super::sql::Sql;
use super::tables::Tables;
use super::{Link, Store, grants};
use crate::{Error, Result, text};

/// Up to this many, a statement costs about as much as its round trip.
pub(super) const FEW_ROWS: usize = 64;

/// Protects the queue from a worker's connection that has hung or frozen.
#[derive(Debug)]
pub(crate) struct Oversight {
    /// Set when nobody waits for this connection any more. It must then commit nothing, since the
    /// work may have been done again on another.
    pub abandoned: AtomicBool,
    pub frozen_after: Duration,
}

#[expect(missing_debug_implementations, reason = "public only to seal `Connection`")]
pub struct Session<'a> {
    pub(super) store: &'a Store,
    pub(super) link: &'a mut dyn Link,
    /// For a link that does not remember them.
    pub(super) settings: Settings,
    pub(super) oversight: Option<&'a Oversight>,
    /// Whether the connection is the caller's, on which nothing of ours may stay.
    #[cfg_attr(
        not(any(feature = "postgres", feature = "mysql")),
        expect(dead_code, reason = "it is for servers")
    )]
    pub(super) is_lent: bool,
}

impl<'a> Session<'a> {
    pub(super) fn new(store: &'a Store, link: &'a mut dyn Link) -> Self {
        Self { store, link, settings: Settings::Unknown, oversight: None, is_lent: false }
    }

    pub(crate) fn overseen(self, oversight: &'a Oversight) -> Self {
        Self { oversight: Some(oversight), ..self }
    }

    pub(crate) fn lent(self) -> Self {
        Self { is_lent: true, ..self }
    }

    /// The connection with its own settings, for the application's code, which may change them.
    pub(crate) fn link(&mut self) -> &mut dyn Link {
        self.forget_settings();
        self.link
    }

    pub(super) fn dialect(&self) -> &'static dyn Dialect {
        self.store.dialect
    }

    /// Whether a lock is one row's. SQLite's is the whole database's.
    pub(crate) fn is_remote(&self) -> bool {
        self.store.is_remote()
    }

    pub(super) fn tables(&self) -> &'a Tables {
        &self.store.tables
    }

    pub(super) fn now(&self) -> String {
        self.dialect().now_plus(TimeDelta::zero())
    }

    pub(super) fn ago(&self, age: Duration) -> String {
        self.dialect().now_plus(-delta(age.min(crate::time::CENTURY)))
    }

    pub(super) fn now_plus(&self, wait: Duration) -> String {
        self.dialect().now_plus(delta(wait))
    }

    /// The jobs table, for a statement that names its rows by id.
    pub(super) fn jobs_by_id(&self) -> String {
        self.dialect().through(&self.tables().jobs, "PRIMARY")
    }

    /// The jobs table, for a statement that its index `delayed_jobs_{index}` is made for.
    pub(super) fn jobs_by(&self, index: &str) -> String {
        let jobs = &self.tables().jobs;
        self.dialect().through(jobs, &format!("{jobs}_{index}"))
    }

    pub(super) fn execute(&mut self, sql: &Sql<'_>) -> Result<u64> {
        self.run(&sql.text, |link| link.run_statement(sql)).map(|rows| rows as u64)
    }

    pub(super) fn query(&mut self, sql: &Sql<'_>) -> Result<Vec<Row>> {
        self.run(&sql.text, |link| link.run_query(sql))
    }

    /// The one row of a query that is asked at every turn.
    #[cfg(feature = "mysql")]
    pub(super) fn query_kept(&mut self, query: &str) -> Result<Row> {
        Ok(self
            .run(query, |link| link.run_kept(query))?
            .pop()
            .unwrap_or_else(|| Row::new(Vec::new())))
    }

    pub(super) fn run<T>(
        &mut self,
        text: &str,
        call: impl FnOnce(&mut dyn Link) -> QueryResult<T>,
    ) -> Result<T> {
        self.adjusted(call)?.map_err(|error| self.explain_in(text, error))
    }

    /// A query outside any transaction, which must take the index that it is written for.
    pub(super) fn read(&mut self, sql: &Sql<'_>) -> Result<Vec<Row>> {
        match self.dialect().plans_by_transaction() {
            true => self.transaction(|session| session.query(sql)),
            false => self.query(sql),
        }
    }

    /// For a query that is repeated with the same text, and that takes long to plan.
    pub(super) fn query_often(&mut self, sql: Sql<'_>) -> Result<Vec<Row>> {
        #[cfg(feature = "postgres")]
        let sql = Sql { is_kept: self.store.route.keeps_statements(self.store), ..sql };
        self.query(&sql)
    }

    /// The first row, or one that is all NULL.
    pub(super) fn query_one(&mut self, sql: &Sql<'_>) -> Result<Row> {
        Ok(self.query(sql)?.into_iter().next().unwrap_or_else(|| Row::new(Vec::new())))
    }

    pub(super) fn query_ids(&mut self, sql: &Sql<'_>) -> Result<Vec<i64>> {
        Ok(self.query(sql)?.iter_mut().map(Row::int).collect())
    }

    pub(super) fn script(&mut self, script: &str) -> Result<()> {
        self.run(script, |link| link.run_script(script))
    }

    pub(crate) fn clock(&mut self) -> Result<DateTime<Utc>> {
        Ok(self.query_one(&Sql::new(format!("SELECT {}", self.now())))?.time().unwrap_or_default())
    }

    /// Runs `INSERT INTO {target} VALUES ({row}), ...{ending}`, in as many parts as the rows need.
    pub(super) fn insert_rows<'r>(
        &mut self,
        target: &str,
        rows: impl IntoIterator<Item = Sql<'r>>,
        ending: &str,
    ) -> Result<()> {
        let mut rows = rows.into_iter();
        while let Some(first) = rows.next() {
            let insert = Sql::new(format!("INSERT INTO {target} VALUES (")).append(&first);
            let more = rows.by_ref().take(self.dialect().max_ids());
            let insert = more.fold(insert, |sql, row| sql.push("), (").append(&row));
            self.execute(&insert.push(")").push(ending))?;
        }
        Ok(())
    }

    /// Runs `{statement} WHERE id IN (ids) AND {condition}`, in as many parts as the ids need.
    pub(super) fn execute_for(
        &mut self,
        statement: &Sql<'_>,
        ids: &[i64],
        condition: &Sql<'_>,
    ) -> Result<u64> {
        let mut changed = 0;
        for part in ids.chunks(self.dialect().max_ids()) {
            let among = format!(" WHERE {} AND ", self.dialect().id_in(part));
            changed += self.execute(&statement.clone().push(among).append(condition))?;
        }
        Ok(changed)
    }

    /// Locks those of `ids` that meet `condition`, until the transaction ends, and reads `columns`.
    pub(super) fn hold(
        &mut self,
        columns: &str,
        ids: &[i64],
        condition: &Sql<'_>,
        skip_locked: bool,
    ) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for part in ids.chunks(self.dialect().max_ids()) {
            let (jobs, among) = (self.jobs_by_id(), self.dialect().id_in(part));
            let select = Sql::new(format!("SELECT {columns} FROM {jobs} WHERE {among} AND "))
                .append(condition)
                .push(self.dialect().for_update(skip_locked));
            rows.append(&mut self.query(&select)?);
        }
        Ok(rows)
    }

    /// Reads `columns` of those of `ids` that have a row, and locks nothing.
    pub(super) fn read_by_id(&mut self, columns: &str, ids: &[i64]) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for part in ids.chunks(self.dialect().max_ids()) {
            let (jobs, among) = (self.jobs_by_id(), self.dialect().id_in(part));
            rows.append(
                &mut self
                    .query(&Sql::new(format!("SELECT {columns} FROM {jobs} WHERE {among}")))?,
            );
        }
        Ok(rows)
    }

    /// Locks those of `ids` that it can, and gives the ones that another transaction holds.
    pub(super) fn hold_if_free(&mut self, ids: &[i64]) -> Result<Vec<i64>> {
        let mut ours: Vec<i64> =
            self.hold("id", ids, &Sql::new("1 = 1"), true)?.iter_mut().map(Row::int).collect();
        ours.sort_unstable();
        let rest = ids.iter().copied().filter(|id| ours.binary_search(id).is_err());
        self.existing(&rest.collect::<Vec<_>>())
    }

    /// As [`execute_for`](Self::execute_for), but passes by the rows that another transaction holds.
    pub(super) fn execute_for_free(
        &mut self,
        statement: &Sql<'_>,
        ids: &[i64],
        condition: &Sql<'_>,
    ) -> Result<Vec<i64>> {
        let free: Vec<i64> =
            self.hold("id", ids, condition, true)?.iter_mut().map(Row::int).collect();
        self.execute_for(statement, &free, condition)?;
        Ok(free)
    }

    pub(super) fn fault(&self, error: &DieselError) -> Fault {
        match error {
            DieselError::DatabaseError(kind, details) => self.dialect().fault(*kind, &**details),
            DieselError::RollbackErrorOnCommit { commit_error, .. } => self.fault(commit_error),
            _ => Fault::Other,
        }
    }

    pub(super) fn explain(&self, cause: DieselError) -> Error {
        self.explain_in("", cause)
    }

    fn explain_in(&self, statement: &str, cause: DieselError) -> Error {
        let database = self.store.label.to_string();
        match self.fault(&cause) {
            Fault::Busy => Error::Busy { database, cause },
            Fault::Full => Error::Full { database, cause },
            #[cfg(any(feature = "postgres", feature = "mysql"))]
            Fault::Disconnected => self.store.unreachable(&cause.to_string()),
            Fault::Denied => {
                let cause = text::excerpt(&cause.to_string());
                Error::Denied {
                    database,
                    cure: grants::cure(&cause, statement, self.tables()),
                    cause,
                }
            }
            Fault::Missing => {
                let detail = text::excerpt(&cause.to_string());
                let missing = format!("complete {} table ({detail})", self.tables().jobs);
                Error::NotInstalled { database, missing }
            }
            Fault::Unstorable | Fault::Other => Error::Database(cause),
        }
    }
}

fn delta(duration: Duration) -> TimeDelta {
    TimeDelta::from_std(duration).unwrap_or(TimeDelta::MAX)
}
