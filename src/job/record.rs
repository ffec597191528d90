//! A field that stands for a diesel record.

use std::fmt;
use std::marker::PhantomData;

use diesel::associations::HasTable;
use diesel::backend::Backend;
use diesel::dsl::{AsSelect, Find, Select};
use diesel::query_dsl::LoadQuery;
use diesel::query_dsl::methods::{FindDsl, SelectDsl};
use diesel::{Identifiable, OptionalExtension, RunQueryDsl, Selectable, SelectableHelper};
use serde::{Deserialize, Serialize};

use crate::JobResult;

/// A record of type `T`, stored as its key, so that the job gets it as it is when the job runs.
///
/// `T` derives diesel's `Queryable`, `Selectable` and `Identifiable`.
///
/// ```
/// # #[cfg(all(feature = "sqlite", feature = "macros"))] {
/// use delayed_job::{ById, Context, JobResult, RecordGone, job};
/// use diesel::prelude::*;
///
/// diesel::table!(users { id -> BigInt, email -> Text });
///
/// #[derive(Queryable, Selectable, Identifiable)]
/// struct User { id: i64, email: String }
///
/// #[job(discard_on(RecordGone))]
/// fn welcome(ctx: &Context, user: ById<User>) -> JobResult {
///     let user = user.load(&mut *ctx.connection::<SqliteConnection>()?)?;
///     println!("Welcome, {}", user.email);
///     Ok(())
/// }
///
/// # let user = User { id: 7, email: String::new() };
/// let job = welcome::later(ById::from(&user));
/// # }
/// ```
#[derive(Serialize, Deserialize)]
#[serde(transparent, bound(serialize = "K: Serialize", deserialize = "K: Deserialize<'de>"))]
pub struct ById<T, K = i64> {
    key: K,
    #[serde(skip)]
    record: PhantomData<fn() -> T>,
}

/// The record that a [`ById`] stands for has been deleted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("there is no {record} with the key {key}")]
#[non_exhaustive]
pub struct RecordGone {
    /// The record's type, without its path.
    pub record: &'static str,
    /// Its key, as `Debug` shows it.
    pub key: String,
}

impl<T, K> ById<T, K> {
    /// The record that has this key.
    pub fn new(key: K) -> Self {
        Self { key, record: PhantomData }
    }

    /// Its key.
    pub fn key(&self) -> &K {
        &self.key
    }

    /// Reads the record, or fails with [`RecordGone`].
    pub fn load<'q, C, B>(&self, connection: &mut C) -> JobResult<T>
    where
        C: diesel::Connection<Backend = B>,
        B: Backend,
        K: Clone + fmt::Debug,
        T: HasTable<Table: FindDsl<K>>
            + Selectable<B, SelectExpression: diesel::query_builder::QueryId>,
        Find<T::Table, K>: SelectDsl<AsSelect<T, B>>,
        Select<Find<T::Table, K>, AsSelect<T, B>>: LoadQuery<'q, C, T>,
    {
        let query = T::table().find(self.key.clone()).select(T::as_select());
        let gone = || {
            let record = std::any::type_name::<T>().rsplit("::").next().unwrap_or_default();
            RecordGone { record, key: format!("{:?}", self.key) }
        };
        Ok(query.get_result(connection).optional()?.ok_or_else(gone)?)
    }
}

impl<'a, T, K: Clone + 'a> From<&'a T> for ById<T, K>
where
    &'a T: Identifiable<Id = &'a K>,
{
    fn from(record: &'a T) -> Self {
        Self::new(record.id().clone())
    }
}

// Derives would ask the same of `T`.
impl<T, K: Clone> Clone for ById<T, K> {
    fn clone(&self) -> Self {
        Self::new(self.key.clone())
    }
}

impl<T, K: Copy> Copy for ById<T, K> {}

impl<T, K: PartialEq> PartialEq for ById<T, K> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<T, K: Eq> Eq for ById<T, K> {}

impl<T, K: fmt::Debug> fmt::Debug for ById<T, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ById").field(&self.key).finish()
    }
}
