//! A batched migration that is written in Rust.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::code::typed;
use super::settings::Pacing;
use crate::db::DieselConnection;
use crate::{Connection, Context, JobError, JobResult, handler};

/// Takes the stored cursor and the number of rows, and gives the next cursor.
type Step = dyn Fn(&mut dyn DieselConnection, &Context, Option<&str>, u64) -> JobResult<Option<String>>
    + Send
    + Sync;

type Call<T> = dyn Fn(&mut dyn DieselConnection) -> JobResult<T> + Send + Sync;

/// An async migration that goes batch by batch, for [`Migrations::batched`](super::Migrations::batched).
///
/// Each step commits together with the cursor that it returns, so no batch is lost or applied
/// twice. It returns `None` when there is no more to do.
///
/// ```
/// # #[cfg(feature = "sqlite")] {
/// use delayed_job::migrate::{Batch, Batched};
/// use diesel::prelude::*;
///
/// diesel::table!(users { id -> BigInt, visits -> BigInt });
///
/// let reset = Batched::new("2026-01-02-000001_reset", |conn: &mut SqliteConnection, batch: Batch<i64>| {
///     let ids: Vec<i64> = users::table
///         .filter(users::id.gt(batch.after.unwrap_or(i64::MIN)))
///         .order(users::id)
///         .limit(batch.rows)
///         .select(users::id)
///         .load(conn)?;
///     let (Some(first), Some(&last)) = (ids.first(), ids.last()) else { return Ok(None) };
///     diesel::update(users::table.filter(users::id.between(first, last)))
///         .set(users::visits.eq(0))
///         .execute(conn)?;
///     Ok(Some(last))
/// });
/// # }
/// ```
#[derive(Clone)]
#[must_use]
pub struct Batched {
    pub(super) name: String,
    pub(super) step: Arc<Step>,
    pub(super) total: Option<Arc<Call<u64>>>,
    pub(super) down: Option<Arc<Call<()>>>,
    pub(super) pacing: Pacing,
}

/// What one step of a [`Batched`] migration is to do.
#[derive(Debug)]
#[non_exhaustive]
pub struct Batch<'a, K> {
    /// What the last step returned, or `None` for the first.
    pub after: Option<K>,
    /// How many rows to take. It is sized so that a step fills the time budget.
    pub rows: i64,
    /// For the app's state, and for `check`. Write only through the step's own connection.
    pub ctx: &'a Context<'a>,
}

impl Batched {
    /// `name` is a version, an underscore and a description, as a migration's folder has.
    /// The cursor is any type that serde can store.
    pub fn new<C: Connection, K: Serialize + DeserializeOwned>(
        name: impl Into<String>,
        step: impl Fn(&mut C, Batch<'_, K>) -> JobResult<Option<K>> + Send + Sync + 'static,
    ) -> Self {
        let step = move |conn: &mut dyn DieselConnection,
                         ctx: &Context,
                         cursor: Option<&str>,
                         rows: u64| {
            let after = cursor.map(|cursor| handler::decode(cursor, |_| true)).transpose();
            let after = after.map_err(|why| cursor_error("read", why))?;
            let next = step(typed(conn)?, Batch { after, rows: rows as i64, ctx })?;
            let next = next.map(|next| handler::encode("Cursor", &next)).transpose();
            next.map_err(|why| cursor_error("store", why))
        };
        let (name, pacing) = (name.into(), Pacing::default());
        Self { name, step: Arc::new(step), total: None, down: None, pacing }
    }

    /// Counts the rows, once, so that progress can show a share and the time left.
    pub fn total<C: Connection>(
        self,
        count: impl Fn(&mut C) -> JobResult<i64> + Send + Sync + 'static,
    ) -> Self {
        let total =
            move |conn: &mut dyn DieselConnection| Ok(count(typed(conn)?)?.try_into().unwrap_or(0));
        Self { total: Some(Arc::new(total)), ..self }
    }

    /// What a revert runs, in one transaction. The default does nothing.
    pub fn down<C: Connection>(
        self,
        down: impl Fn(&mut C) -> JobResult + Send + Sync + 'static,
    ) -> Self {
        Self { down: Some(Arc::new(move |conn| down(typed(conn)?))), ..self }
    }

    /// How long a batch should take, and so about how long other writers may wait for it.
    /// The default is 100 ms.
    pub fn budget(mut self, budget: Duration) -> Self {
        self.pacing.budget = budget;
        self
    }

    /// A pause after each batch. The default is none.
    pub fn throttle(mut self, throttle: Duration) -> Self {
        self.pacing.throttle = throttle;
        self
    }

    /// The most rows in a batch, however fast they go. The default is 50,000.
    pub fn max_rows(mut self, rows: u32) -> Self {
        self.pacing.max_rows = rows;
        self
    }
}

fn cursor_error(verb: &str, why: impl fmt::Display) -> JobError {
    JobError::untraced(format!("cannot {verb} the cursor: {why}"))
}

impl fmt::Debug for Batched {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batched").field("name", &self.name).finish_non_exhaustive()
    }
}
