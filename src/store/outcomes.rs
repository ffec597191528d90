//! `delayed_job_outcomes`: how jobs ended, for as long as somebody wants to know.

use std::fmt;
use std::time::Duration;

use chrono::{DateTime, Utc};

use super::filter::limit;
use super::row::Row;
use super::settle::owned_by;
use super::sql::Sql;
use super::{DEFAULT_QUEUE, Session};
use crate::{Result, text};

const COLUMNS: &str =
    "id, name, queue, ending, attempts, worker, output, error, started_at, ended_at, expires_at";

/// How long a cancelled or superseded job's record stays.
const CANCELLATIONS_STAY: Duration = Duration::from_secs(86_400);

/// Rows that one statement writes or prunes.
const PAGE: usize = 500;

/// How a job ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Ending {
    /// It was done.
    Succeeded,
    /// It failed for good.
    Failed,
    /// It failed and its error said to drop it, or a debounce has superseded it.
    Discarded,
    /// Somebody cancelled it.
    Cancelled,
}

impl Ending {
    /// What the `ending` column holds.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Discarded => "discarded",
            Self::Cancelled => "cancelled",
        }
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// The record of a job that has ended.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The job's id.
    pub id: i64,
    /// Its name, unless it was cancelled before any worker had read it.
    pub name: Option<String>,
    /// Its queue.
    pub queue: String,
    /// How it ended.
    pub ending: Ending,
    /// Its failures.
    pub attempts: u32,
    /// The worker of its last run.
    pub worker: Option<String>,
    pub(crate) output: Option<String>,
    /// Why it failed or was discarded.
    pub error: Option<String>,
    /// When its last run began.
    pub started_at: Option<DateTime<Utc>>,
    /// When it ended.
    pub ended_at: DateTime<Utc>,
    /// When this record goes.
    pub expires_at: DateTime<Utc>,
}

impl Session<'_> {
    pub(crate) fn outcome(&mut self, id: i64) -> Result<Option<Outcome>> {
        let (table, now) = (&self.tables().outcomes, self.now());
        let select =
            format!("SELECT {COLUMNS} FROM {table} WHERE id = {id} AND expires_at > {now}");
        Ok(self.query(&Sql::new(select))?.pop().map(outcome))
    }

    /// Writes those of `outcomes` whose job the worker still holds. With `plain`, errors are cut down.
    pub(crate) fn record_outcomes(
        &mut self,
        worker: &str,
        outcomes: &[&Outcome],
        plain: bool,
    ) -> Result<()> {
        let ids: Vec<i64> = outcomes.iter().map(|outcome| outcome.id).collect();
        let mut owned: Vec<i64> =
            self.hold("id", &ids, &owned_by(worker), false)?.iter_mut().map(Row::int).collect();
        owned.sort_unstable();
        self.forget_outcomes(&owned)?;

        let mut outcomes =
            outcomes.iter().filter(|one| owned.binary_search(&one.id).is_ok()).peekable();
        let errors: Vec<_> = (outcomes.clone())
            .map(|one| one.error.as_deref().filter(|_| plain).map(text::plain_error))
            .collect();
        let mut errors = errors.iter();
        while outcomes.peek().is_some() {
            let table = &self.tables().outcomes;
            let (mut insert, mut bytes) =
                (Sql::new(format!("INSERT INTO {table} ({COLUMNS}) VALUES ")), 0);
            for (index, (one, plain)) in outcomes.by_ref().zip(errors.by_ref()).enumerate() {
                let error = plain.as_deref().or(one.error.as_deref());
                insert = append_values(insert.push(if index == 0 { "" } else { ", " }), one, error);
                bytes += error.map_or(0, str::len) + one.output.as_ref().map_or(0, String::len);
                if index + 1 == PAGE || bytes > super::insert::MAX_STATEMENT_BYTES {
                    break;
                }
            }
            self.execute(&insert)?;
        }
        Ok(())
    }

    /// For jobs that this transaction holds, and is about to delete.
    pub(super) fn record_removals(
        &mut self,
        ids: &[i64],
        ending: Ending,
        why: Option<&str>,
    ) -> Result<()> {
        self.forget_outcomes(ids)?;
        let (table, jobs) = (&self.tables().outcomes, self.jobs_by_id());
        let (now, expiry) = (self.now(), self.now_plus(CANCELLATIONS_STAY));
        let copy = Sql::new(format!(
            "INSERT INTO {table} ({COLUMNS}) SELECT id, name, queue, '{ending}', \
             COALESCE(attempts, 0), locked_by, NULL, ?, locked_at, {now}, {expiry} FROM {jobs}"
        ));
        self.execute_for(&copy.bind(why), ids, &Sql::new("1 = 1")).map(drop)
    }

    /// A job that failed for good can be retried, and so end twice. On MySQL, deleting a row that
    /// is not there would lock the gap in which others insert.
    fn forget_outcomes(&mut self, ids: &[i64]) -> Result<()> {
        let table = &self.tables().outcomes;
        let earlier = self.ids_in(table, ids)?;
        self.execute_for(&Sql::new(self.dialect().delete_from(table)), &earlier, &Sql::new("1 = 1"))
            .map(drop)
    }

    /// Deletes a page of the expired ones, and says whether there may be more.
    pub(crate) fn prune_outcomes(&mut self) -> Result<bool> {
        let (table, expired) = (&self.tables().outcomes, format!("expires_at <= {}", self.now()));
        let page = limit(Some(PAGE * 10));
        let select = format!("SELECT id FROM {table} WHERE {expired} ORDER BY expires_at{page}");
        let ids = self.query_ids(&Sql::new(select))?;
        if ids.is_empty() {
            return Ok(false);
        }
        let delete = Sql::new(self.dialect().delete_from(table));
        self.transaction_for(ids.len(), |session| {
            session.execute_for(&delete, &ids, &Sql::new(expired))
        })
        .map(|deleted| deleted > 0)
    }
}

fn append_values<'a>(insert: Sql<'a>, one: &'a Outcome, error: Option<&'a str>) -> Sql<'a> {
    (insert.push("(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"))
        .bind(one.id)
        .bind(one.name.as_deref())
        .bind(Some(one.queue.as_str()).filter(|queue| *queue != DEFAULT_QUEUE))
        .bind(one.ending.as_str())
        .bind(i64::from(one.attempts))
        .bind(one.worker.as_deref())
        .bind(one.output.as_deref())
        .bind(error)
        .bind(one.started_at)
        .bind(one.ended_at)
        .bind(one.expires_at)
}

fn outcome(mut row: Row) -> Outcome {
    let ending = |text: String| {
        let all = [Ending::Succeeded, Ending::Discarded, Ending::Cancelled];
        all.into_iter().find(|ending| ending.as_str() == text)
    };
    Outcome {
        id: row.int(),
        name: row.text(),
        queue: row.text().unwrap_or_else(|| DEFAULT_QUEUE.to_owned()),
        ending: row.text().and_then(ending).unwrap_or(Ending::Failed),
        attempts: row.count(),
        worker: row.text(),
        output: row.text(),
        error: row.text(),
        started_at: row.time(),
        ended_at: row.time().unwrap_or_default(),
        expires_at: row.time().unwrap_or_default(),
    }
}
