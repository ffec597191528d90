//! Which rows a call is about.

mod failures;

use chrono::{DateTime, Utc};

use super::sql::Sql;
use super::{DEFAULT_QUEUE, Session};
use crate::State;
pub(super) use failures::failure_key;

/// Selects jobs. A job must meet every condition that is set. An id converts into a filter for
/// that one job.
///
/// ```
/// use delayed_job::{Filter, State};
///
/// let failed_mail = Filter::all().state(State::Failed).queue("mail");
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct Filter {
    ids: Option<Vec<i64>>,
    pub(super) state: Option<State>,
    queue: Option<[String; 1]>,
    name: Option<Name>,
    pub(super) batch: Option<i64>,
    pub(super) text: Option<String>,
    pub(super) failure: Option<String>,
    pub(crate) after: Option<i64>,
    pub(crate) up_to: Option<i64>,
    /// Leaves out the jobs that have come to meet the conditions since then.
    pub(crate) as_of: Option<DateTime<Utc>>,
    pub(crate) limit: Option<usize>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
struct Name {
    name: String,
    /// How its handlers begin, for the rows that no worker has named yet.
    openings: [String; 4],
}

impl Filter {
    /// Every job.
    pub fn all() -> Self {
        Self {
            ids: None,
            state: None,
            queue: None,
            name: None,
            batch: None,
            text: None,
            failure: None,
            after: None,
            up_to: None,
            as_of: None,
            limit: None,
        }
    }

    /// Only these ids.
    pub fn ids(self, ids: impl IntoIterator<Item = i64>) -> Self {
        Self { ids: Some(ids.into_iter().collect()), ..self }
    }

    /// Only jobs in this state.
    pub fn state(self, state: State) -> Self {
        Self { state: Some(state), ..self }
    }

    /// Only this queue. Jobs without one are in `default`.
    pub fn queue(self, queue: impl Into<String>) -> Self {
        Self { queue: Some([queue.into()]), ..self }
    }

    /// Only jobs of this name.
    pub fn name(self, name: impl Into<String>) -> Self {
        let name = name.into();
        let openings = ["", " ", "\n", "\r"].map(|end| crate::handler::opening(&name) + end);
        Self { name: Some(Name { name, openings }), ..self }
    }

    /// Only the jobs and follow-ups of this batch, and the unique jobs that it waits for, which a
    /// cancel or a delete leaves alone. No index helps with it.
    pub fn in_batch(self, id: i64) -> Self {
        Self { batch: Some(id), ..self }
    }

    /// Only jobs that have exactly this text in the first 16,000 characters of their handler or of
    /// their last error. No index helps with it.
    pub fn containing(self, text: impl Into<String>) -> Self {
        Self { text: Some(text.into()), ..self }
    }

    /// Only the failed and retrying jobs of the [group](crate::FailureGroup) with this key. No
    /// index helps with it.
    pub fn failure(self, key: impl Into<String>) -> Self {
        Self { failure: Some(key.into()), ..self }
    }

    /// Only ids above `id`. Give the last id of one page to get the next.
    pub fn after(self, id: i64) -> Self {
        Self { after: Some(id), ..self }
    }

    /// Only the first `limit` jobs, by id.
    pub fn limit(self, limit: usize) -> Self {
        Self { limit: Some(limit), ..self }
    }

    /// Whether a job that is enqueued later could meet it.
    pub(super) fn is_open_ended(&self) -> bool {
        self.ids.is_none() && self.limit.is_none() && self.up_to.is_none()
    }

    /// Whether a batch is its one condition.
    pub(super) fn is_whole_batch(&self) -> bool {
        self.batch.is_some_and(|batch| *self == Self::all().in_batch(batch))
    }
}

#[cfg(feature = "web")]
impl Filter {
    pub(super) fn queue_name(&self) -> Option<&str> {
        self.queue.as_ref().map(|[queue]| queue.as_str())
    }

    pub(super) fn job_name(&self) -> Option<&str> {
        self.name.as_ref().map(|name| name.name.as_str())
    }
}

impl From<i64> for Filter {
    fn from(id: i64) -> Self {
        Self::all().ids([id])
    }
}

impl From<State> for Filter {
    fn from(state: State) -> Self {
        Self::all().state(state)
    }
}

impl From<&Filter> for Filter {
    fn from(filter: &Filter) -> Self {
        filter.clone()
    }
}

impl Session<'_> {
    /// An expression for a row's [`State`].
    pub(super) fn state(&self) -> String {
        format!(
            "CASE WHEN failed_at IS NOT NULL THEN 'failed' WHEN locked_at IS NOT NULL THEN 'running' \
             WHEN run_at IS NULL OR run_at <= {} THEN 'ready' \
             WHEN attempts > 0 THEN 'retrying' ELSE 'scheduled' END",
            self.now()
        )
    }

    pub(super) fn queue(&self) -> String {
        self.dialect().exact(&format!("COALESCE(queue, '{DEFAULT_QUEUE}')"))
    }

    /// The filter as a condition, without its limit. One for a group of failures must have gone
    /// through [`parts`](Self::parts), and takes nothing otherwise.
    pub(super) fn matching<'f>(&self, filter: &'f Filter) -> Sql<'f> {
        let dialect = self.dialect();
        let mut sql = match filter.ids.as_deref() {
            None => Sql::new("1 = 1"),
            Some([]) => Sql::new("1 = 0"),
            Some(ids) => Sql::new(dialect.id_in(ids)),
        };
        // No row has one, and PostgreSQL refuses to be asked.
        let texts = [
            filter.queue.as_ref().map(|[queue]| queue),
            filter.name.as_ref().map(|name| &name.name),
            filter.text.as_ref(),
        ];
        if filter.failure.is_some() || texts.into_iter().flatten().any(|text| text.contains('\0')) {
            return Sql::new("1 = 0");
        }
        if let Some(after) = filter.after {
            sql = sql.push(" AND id > ?").bind(after);
        }
        if let Some(last) = filter.up_to {
            sql = sql.push(" AND id <= ?").bind(last);
        }
        if let Some(batch) = filter.batch {
            sql = sql.push(format!(" AND (batch_id = {batch} OR {})", self.is_member_of(batch)));
        }
        if let Some(state) = filter.state {
            let entered_at = match state {
                State::Failed => "failed_at",
                State::Running => "locked_at",
                State::Ready => "run_at",
                State::Scheduled | State::Retrying => "updated_at",
            };
            sql = sql
                .push(format!(" AND {} = '{state}'", self.state()))
                .append(&self.not_since(entered_at, filter.as_of));
        }
        if let Some(queue) = &filter.queue {
            sql = sql.push(format!(" AND {} IN ", self.queue())).list(queue);
        }
        if let Some(Name { name, openings }) = &filter.name {
            let opening = dialect.exact(&format!("SUBSTR(handler, 1, {})", openings[1].len()));
            sql = sql
                .push(format!(
                    " AND ({} = ? OR name IS NULL AND {opening} IN ",
                    dialect.exact("name")
                ))
                .bind(name.as_str())
                .list(openings)
                .push(")");
        }
        if let Some(text) = &filter.text {
            let has = |column: &str| {
                format!(
                    "{}({}, ?) > 0",
                    dialect.find_text(),
                    dialect.exact(&format!("SUBSTR({column}, 1, 16000)"))
                )
            };
            sql = sql
                .push(format!(" AND ({} OR {}", has("handler"), has("last_error")))
                .bind(text.as_str())
                .bind(text.as_str())
                .append(&self.not_since("updated_at", filter.as_of))
                .push(")");
        }
        sql
    }

    /// ` AND ...`, that a column's time is not between `then` and now. A time in the future was
    /// written by a wrong clock, and says nothing.
    fn not_since(&self, column: &str, then: Option<DateTime<Utc>>) -> Sql<'static> {
        let Some(then) = then else { return Sql::default() };
        let now = self.now();
        Sql::new(format!(" AND ({column} IS NULL OR {column} <= ? OR {column} > {now})")).bind(then)
    }
}

/// A `LIMIT` that every database accepts.
pub(super) fn limit(rows: Option<usize>) -> String {
    rows.map(|rows| format!(" LIMIT {}", rows.min(i64::MAX as usize))).unwrap_or_default()
}
