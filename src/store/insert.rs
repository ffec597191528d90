//! New rows.

use std::time::Duration;

use chrono::{DateTime, Utc};

use super::Session;
use super::sql::Sql;
use super::unique::UniqueKey;
use crate::{Error, Result, time};

/// Keeps a statement well within MySQL's smallest default packet, 4 MiB.
pub(super) const MAX_STATEMENT_BYTES: usize = 1024 * 1024;

const COLUMNS: &str = "name, handler, queue, metadata, priority, run_at, created_at, updated_at";

/// The columns of an insert of `rows`, and whether the three that few jobs use are among them.
pub(super) fn columns(rows: &[NewRow]) -> (String, bool) {
    let uses =
        |row: &NewRow| row.unique.is_some() || row.limit_key.is_some() || row.batch.is_some();
    match rows.iter().any(uses) {
        true => (format!("{COLUMNS}, unique_key, limit_key, batch_id"), true),
        false => (COLUMNS.to_owned(), false),
    }
}

/// When a job is due. A `DateTime` and a `Duration` both convert into it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum When {
    /// At this time, to the microsecond.
    At(DateTime<Utc>),
    /// This long from now, by the database's clock.
    In(Duration),
}

impl When {
    pub(crate) const NOW: Self = Self::In(Duration::ZERO);

    /// The time by this machine's clock, if every database can store it.
    pub(crate) fn check(self) -> Result<DateTime<Utc>> {
        let (time, latest) = match self {
            Self::At(time) => (time, time::LATEST + Duration::from_micros(86_399_999_999)),
            // A day is left for the database's clock to differ from ours.
            Self::In(wait) => {
                (time::after(Utc::now(), wait), time::LATEST - Duration::from_secs(1))
            }
        };
        if (time::EARLIEST..=latest).contains(&time) {
            return Ok(time);
        }
        Err(Error::Invalid(
            "the run time is out of range: choose one in the years 1000 to 9999".into(),
        ))
    }
}

impl<Tz: chrono::TimeZone> From<DateTime<Tz>> for When {
    fn from(time: DateTime<Tz>) -> Self {
        Self::At(time.to_utc())
    }
}

impl From<Duration> for When {
    fn from(wait: Duration) -> Self {
        Self::In(wait)
    }
}

#[derive(Debug, Clone)]
pub struct NewRow {
    pub(crate) name: String,
    pub(crate) handler: String,
    pub(crate) queue: Option<String>,
    pub(crate) metadata: Option<String>,
    pub(crate) priority: i32,
    pub(crate) run_at: When,
    pub(crate) unique: Option<UniqueKey>,
    pub(crate) limit_key: Option<String>,
    pub(crate) batch: Option<i64>,
}

impl NewRow {
    /// Due now, in the default queue.
    pub(crate) fn new(name: String, handler: String) -> Self {
        let (queue, metadata, priority, unique, limit_key, batch) = Default::default();
        Self {
            name,
            handler,
            queue,
            metadata,
            priority,
            run_at: When::NOW,
            unique,
            limit_key,
            batch,
        }
    }

    pub(super) fn unique_key(&self) -> Option<&str> {
        self.unique.as_ref().map(|key| key.digest.as_str())
    }
}

/// What became of an enqueue, from [`NewJob::receipt`](crate::NewJob::receipt).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    /// The new job's id, or that of the job which holds its [unique](crate::Unique) key.
    pub id: i64,
    /// Whether no job was added, because another holds the key.
    pub is_duplicate: bool,
}

impl Receipt {
    pub(crate) fn inserted(id: i64) -> Self {
        Self { id, is_duplicate: false }
    }
}

impl Session<'_> {
    /// As [`insert`](Self::insert), for rows that may have unique keys or join batches.
    pub(crate) fn enqueue(&mut self, rows: &[NewRow]) -> Result<Vec<Receipt>> {
        if rows.iter().all(|row| row.unique.is_none() && row.batch.is_none()) {
            return Ok(self.insert(rows)?.into_iter().map(Receipt::inserted).collect());
        }
        self.transaction(|session| {
            session.hold_batches_open(rows)?;
            let enqueued = session.insert_unique(rows)?;
            session.add_members(rows, &enqueued).map(|()| enqueued)
        })
    }

    pub(super) fn set_handler(&mut self, id: i64, handler: &str) -> Result<()> {
        let update =
            Sql::new(format!("UPDATE {} SET handler = ? WHERE id = {id}", self.jobs_by_id()));
        self.execute(&update.bind(handler)).map(drop)
    }

    /// Inserts all of `rows` or none, and gives their ids in order.
    pub(crate) fn insert(&mut self, rows: &[NewRow]) -> Result<Vec<i64>> {
        let parts = parts(rows, self.dialect().max_insert_rows());
        if let ([only], true) = (&parts[..], self.is_schema_checked()) {
            return self.dialect().insert(self, only);
        }
        self.atomically(|session| {
            let mut ids = Vec::with_capacity(rows.len());
            for part in parts {
                ids.append(&mut session.dialect().insert(session, part)?);
            }
            // Not first: SQLite does not wait for a transaction that has read to begin writing.
            session.check_schema()?;
            Ok(ids)
        })
    }

    /// `INSERT ... VALUES` for `rows`, with the handlers that `handler` gives.
    pub(super) fn insert_values<'r>(
        &self,
        rows: &'r [NewRow],
        handler: impl Fn(&'r NewRow) -> &'r str,
    ) -> Sql<'r> {
        let (clock, now) = self.dialect().own_clock().unzip();
        let now = now.unwrap_or_else(|| self.now());
        let (columns, has_extras) = columns(rows);
        let mut sql = Sql::new(format!("INSERT INTO {} ({columns}) VALUES ", self.tables().jobs));
        for (index, row) in rows.iter().enumerate() {
            sql = sql
                .push(if index == 0 { "(?, ?, ?, ?, ?, " } else { ", (?, ?, ?, ?, ?, " })
                .bind(row.name.as_str())
                .bind(handler(row))
                .bind(row.queue.as_deref())
                .bind(row.metadata.as_deref())
                .bind(i64::from(row.priority));
            sql = match row.run_at {
                When::NOW => sql.push(&now),
                When::In(wait) if let Some(clock) = clock => {
                    sql.push("?").bind(time::after(clock, wait))
                }
                when => sql.append(&self.time(when)),
            };
            sql = sql.push(", ").push(&now).push(", ").push(&now);
            if has_extras {
                sql = sql.push(", ?, ?, ?").bind(row.unique_key()).bind(row.limit_key.as_deref());
                sql = sql.bind(row.batch);
            }
            sql = sql.push(")");
        }
        sql
    }

    pub(super) fn time(&self, when: When) -> Sql<'static> {
        match when {
            When::At(time) => Sql::new("?").bind(time),
            When::In(wait) => Sql::new(self.now_plus(wait)),
        }
    }
}

/// Splits `rows` into statements. A row that is too large to share one gets its own.
fn parts(mut rows: &[NewRow], max_rows: usize) -> Vec<&[NewRow]> {
    let mut parts = Vec::new();
    while !rows.is_empty() {
        let mut bytes = 0;
        let fits = |row: &&NewRow| {
            bytes += row.handler.len() + row.metadata.as_ref().map_or(0, String::len);
            bytes <= MAX_STATEMENT_BYTES
        };
        let (part, rest) =
            rows.split_at(rows.iter().take(max_rows).take_while(fits).count().max(1));
        parts.push(part);
        rows = rest;
    }
    parts
}
