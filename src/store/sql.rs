//! A statement and its values, for any of the databases.

use std::fmt::Write;

use chrono::{DateTime, NaiveDateTime, Utc};

/// SQL in which each `?` stands for a value. Users' text is only ever a value, so the text has
/// no other `?`.
#[derive(Debug, Clone, Default)]
pub struct Sql<'a> {
    pub(super) text: String,
    pub(super) values: Vec<Value<'a>>,
    /// Whether the connection is to keep it prepared.
    #[cfg(feature = "postgres")]
    pub(super) is_kept: bool,
}

#[derive(Debug, Clone)]
pub enum Value<'a> {
    Int(Option<i64>),
    Text(Option<&'a str>),
    /// Text as it was read. On SQLite it may not be UTF-8, and is bound as a blob.
    Raw(&'a [u8]),
    /// In UTC.
    Time(Option<NaiveDateTime>),
    #[cfg(feature = "postgres")]
    Array(super::postgres::Array<'a>),
}

impl<'a> Sql<'a> {
    pub(super) fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), ..Self::default() }
    }

    pub(super) fn push(mut self, text: impl AsRef<str>) -> Self {
        self.text.push_str(text.as_ref());
        self
    }

    /// Gives the next `?` its value.
    pub(super) fn bind(mut self, value: impl Into<Value<'a>>) -> Self {
        self.values.push(value.into());
        self
    }

    pub(super) fn append(mut self, other: &Self) -> Self {
        self.values.extend_from_slice(&other.values);
        self.push(&other.text)
    }

    /// Adds `(?, ?, ...)` for one or more texts.
    pub(super) fn list(self, texts: &'a [impl AsRef<str>]) -> Self {
        let marks = vec!["?"; texts.len()].join(", ");
        texts.iter().fold(self.push(format!("({marks})")), |sql, text| sql.bind(text.as_ref()))
    }
}

impl From<Option<i64>> for Value<'_> {
    fn from(value: Option<i64>) -> Self {
        Self::Int(value)
    }
}

impl From<i64> for Value<'_> {
    fn from(value: i64) -> Self {
        Self::Int(Some(value))
    }
}

impl<'a> From<&'a str> for Value<'a> {
    fn from(value: &'a str) -> Self {
        Self::Text(Some(value))
    }
}

impl<'a> From<Option<&'a str>> for Value<'a> {
    fn from(value: Option<&'a str>) -> Self {
        Self::Text(value)
    }
}

impl From<DateTime<Utc>> for Value<'_> {
    fn from(value: DateTime<Utc>) -> Self {
        Some(value).into()
    }
}

impl From<Option<DateTime<Utc>>> for Value<'_> {
    fn from(value: Option<DateTime<Utc>>) -> Self {
        Self::Time(value.map(|time| time.naive_utc()))
    }
}

/// `1,2,3`. Ids go into the text, where no limit on the number of values applies.
pub(super) fn commas(ids: &[i64]) -> String {
    let mut list = String::with_capacity(ids.len() * 8);
    for id in ids {
        let _ = write!(list, "{id},");
    }
    list.pop();
    list
}
