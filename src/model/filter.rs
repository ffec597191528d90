//! Which rows a call is about.

use chrono::{DateTime, Utc};

use crate::State;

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
    pub(crate) ids: Option<Vec<i64>>,
    pub(crate) state: Option<State>,
    pub(crate) queue: Option<String>,
    pub(crate) name: Option<String>,
    pub(crate) batch: Option<i64>,
    pub(crate) text: Option<String>,
    pub(crate) failure: Option<String>,
    pub(crate) after: Option<i64>,
    pub(crate) up_to: Option<i64>,
    /// Leaves out the jobs that have come to meet the conditions since then.
    pub(crate) as_of: Option<DateTime<Utc>>,
    pub(crate) limit: Option<usize>,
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
        Self { queue: Some(queue.into()), ..self }
    }

    /// Only jobs of this name.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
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
    pub(crate) fn is_open_ended(&self) -> bool {
        self.ids.is_none() && self.limit.is_none() && self.up_to.is_none()
    }

    /// Whether a batch is its one condition.
    pub(crate) fn is_whole_batch(&self) -> bool {
        self.batch.is_some_and(|batch| *self == Self::all().in_batch(batch))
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
