//! A row of a result, from any of the databases.

use chrono::{DateTime, NaiveDate, Utc};

use crate::time;

#[derive(Debug, Clone, Default)]
pub enum Cell {
    #[default]
    Null,
    Int(i64),
    /// Not always UTF-8: SQLite stores whatever it is given.
    Text(Vec<u8>),
    #[cfg(any(feature = "postgres", feature = "mysql"))]
    Time(DateTime<Utc>),
}

/// Reads its columns in order. No read fails, because one odd row must not stop the rows that
/// came with it: a value of the wrong kind reads as nothing.
#[derive(Debug, Clone)]
pub struct Row(std::vec::IntoIter<Cell>);

impl Row {
    pub(super) fn new(cells: Vec<Cell>) -> Self {
        Self(cells.into_iter())
    }

    #[cfg(feature = "postgres")]
    pub(super) fn skip(mut self, columns: usize) -> Self {
        self.0.by_ref().take(columns).for_each(drop);
        self
    }

    pub(super) fn cell(&mut self) -> Cell {
        self.0.next().unwrap_or_default()
    }

    pub(super) fn maybe_int(&mut self) -> Option<i64> {
        match self.cell() {
            Cell::Int(value) => Some(value),
            _ => None,
        }
    }

    pub(super) fn int(&mut self) -> i64 {
        self.maybe_int().unwrap_or(0)
    }

    pub(super) fn priority(&mut self) -> i32 {
        as_priority(self.int())
    }

    /// A number that cannot be negative, such as `attempts`.
    pub(super) fn count<T: TryFrom<i64> + Default>(&mut self) -> T {
        T::try_from(self.int()).unwrap_or_default()
    }

    pub(super) fn bytes(&mut self) -> Option<Vec<u8>> {
        match self.cell() {
            Cell::Text(bytes) => Some(bytes),
            _ => None,
        }
    }

    pub(super) fn text(&mut self) -> Option<String> {
        self.bytes().map(lossy)
    }

    pub(super) fn time(&mut self) -> Option<DateTime<Utc>> {
        self.cell().time()
    }
}

pub(super) fn as_priority(number: i64) -> i32 {
    number.clamp(i32::MIN.into(), i32::MAX.into()) as i32
}

pub(super) fn lossy(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes)
        .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into())
}

impl Cell {
    /// Also reads the forms that people give SQLite: RFC 3339, a date, or Unix seconds.
    pub(super) fn time(&self) -> Option<DateTime<Utc>> {
        match self {
            Self::Null => None,
            Self::Int(seconds) => DateTime::from_timestamp(*seconds, 0),
            Self::Text(bytes) => {
                own_form(bytes).or_else(|| time::parse(str::from_utf8(bytes).ok()?))
            }
            #[cfg(any(feature = "postgres", feature = "mysql"))]
            Self::Time(time) => Some(*time),
        }
    }

    /// The time, if it is equal to this value when it is sent back.
    pub(super) fn exact_time(&self) -> Option<DateTime<Utc>> {
        match self {
            Self::Text(bytes) => own_form(bytes),
            Self::Null | Self::Int(_) => None,
            #[cfg(any(feature = "postgres", feature = "mysql"))]
            Self::Time(time) => Some(*time).filter(|time| *time > time::EARLIEST),
        }
    }

    /// Whether SQLite would compare this wrongly with a time in our form.
    pub(super) fn is_odd_time(&self) -> bool {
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
