//! A row of a result, from any of the databases, and the types that its values can be read as.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, NaiveDate, Utc};

use crate::model::lossy;
use crate::{Result, State, time};

/// One value of a row.
#[derive(Debug, Clone, Default)]
pub(crate) enum Cell {
    #[default]
    Null,
    Int(i64),
    /// Not always UTF-8: SQLite stores whatever it is given.
    Text(Vec<u8>),
    #[cfg_attr(not(any(feature = "postgres", feature = "mysql")), expect(dead_code))]
    Time(DateTime<Utc>),
}

/// Its values, in the order of the query's columns.
pub(crate) type Row = std::vec::IntoIter<Cell>;

/// A type that a column can be read as.
pub(crate) trait Decode: Sized + 'static {
    /// What the column must hold, for an error.
    const EXPECTED: &'static str;

    /// Gives back a value of another type.
    fn decode(cell: Cell) -> Result<Self, Cell>;
}

macro_rules! decode {
    ($($type:ty, $expected:literal: $pattern:pat $(if let $guard:pat = $test:expr)? => $value:expr;)*) => {
        $(impl Decode for $type {
            const EXPECTED: &'static str = $expected;

            fn decode(cell: Cell) -> Result<Self, Cell> {
                match cell {
                    $pattern $(if let $guard = $test)? => Ok($value),
                    other => Err(other),
                }
            }
        })*
    };
}

decode! {
    i64, "an integer": Cell::Int(int) => int;
    i32, "a priority": Cell::Int(int) => as_priority(int);
    u32, "a count": Cell::Int(int) if let Ok(count) = int.try_into() => count;
    u64, "a count": Cell::Int(int) if let Ok(count) = int.try_into() => count;
    usize, "a count": Cell::Int(int) if let Ok(count) = int.try_into() => count;
    Duration, "milliseconds": Cell::Int(int @ 0..) => Self::from_millis(int.cast_unsigned());
    bool, "a flag": Cell::Int(int) => int != 0;
    Vec<u8>, "text": Cell::Text(bytes) => bytes;
    String, "text": Cell::Text(bytes) => lossy(bytes);
    Arc<str>, "text": Cell::Text(bytes) => lossy(bytes).into();
    DateTime<Utc>, "a time": ref cell if let Some(time) = cell.time() => time;
    State, "a state": Cell::Text(ref name) if let Ok(Ok(state)) = str::from_utf8(name).map(str::parse) => state;
}

impl<T: Decode> Decode for Option<T> {
    const EXPECTED: &'static str = T::EXPECTED;

    fn decode(cell: Cell) -> Result<Self, Cell> {
        if let Cell::Null = cell { Ok(None) } else { T::decode(cell).map(Some) }
    }
}

impl Decode for Cell {
    const EXPECTED: &'static str = "anything";

    fn decode(cell: Cell) -> Result<Self, Cell> {
        Ok(cell)
    }
}

pub(crate) fn as_priority(number: i64) -> i32 {
    number.clamp(i32::MIN.into(), i32::MAX.into()) as i32
}

impl Cell {
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Null => "NULL",
            Self::Int(_) => "an integer",
            Self::Text(_) => "text",
            Self::Time(_) => "a time",
        }
    }

    /// Also reads the forms that people give SQLite: RFC 3339, a date, or Unix seconds.
    pub(crate) fn time(&self) -> Option<DateTime<Utc>> {
        match self {
            Self::Null => None,
            Self::Int(seconds) => DateTime::from_timestamp(*seconds, 0),
            Self::Text(bytes) => {
                own_form(bytes).or_else(|| time::parse(str::from_utf8(bytes).ok()?))
            }

            Self::Time(time) => Some(*time),
        }
    }

    /// The time, if it is equal to this value when it is sent back.
    pub(crate) fn exact_time(&self) -> Option<DateTime<Utc>> {
        match self {
            Self::Text(bytes) => own_form(bytes),
            Self::Null | Self::Int(_) => None,

            Self::Time(time) => Some(*time).filter(|time| *time > time::EARLIEST),
        }
    }

    /// Whether SQLite would compare this wrongly with a time in our form.
    pub(crate) fn is_odd_time(&self) -> bool {
        match self {
            Self::Int(_) => true,
            Self::Text(bytes) => own_form(bytes).is_none(),
            _ => false,
        }
    }
}

/// Reads `YYYY-MM-DD HH:MM:SS.ffffff` and nothing else, at a tenth of the cost of a format string.
fn own_form(text: &[u8]) -> Option<DateTime<Utc>> {
    let fits =
        |(byte, form): (&u8, &u8)| if *form == b'0' { byte.is_ascii_digit() } else { byte == form };
    if text.len() != 26 || !text.iter().zip(b"0000-00-00 00:00:00.000000").all(fits) {
        return None;
    }
    let at = |from: usize, to: usize| {
        text[from..to].iter().fold(0, |number, digit| number * 10 + u32::from(digit - b'0'))
    };
    let date = NaiveDate::from_ymd_opt(at(0, 4).cast_signed(), at(5, 7), at(8, 10))?;
    Some(date.and_hms_micro_opt(at(11, 13), at(14, 16), at(17, 19), at(20, 26))?.and_utc())
}
