//! A URL's parameters.
//!
//! An application shares its URL with the queue, so it is in the words of the application's
//! framework. Each parameter is honoured, or is known not to concern the queue, or is refused.

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::{Error, Result, text};

pub(crate) struct Parameter<'a> {
    pub name: String,
    pub value: String,
    /// As the URL has them.
    pub raw_name: &'a str,
    pub raw_value: &'a str,
}

impl<'a> Parameter<'a> {
    pub(crate) fn all(query: &'a str) -> impl Iterator<Item = Self> {
        query.split('&').filter(|pair| !pair.is_empty()).map(|pair| {
            let (raw_name, raw_value) = pair.split_once('=').unwrap_or((pair, ""));
            Self { name: decode(raw_name), value: decode(raw_value), raw_name, raw_value }
        })
    }

    /// With `+` for a space, as every client but libpq reads it.
    pub(crate) fn as_form(&self) -> String {
        decode(&self.raw_value.replace('+', " "))
    }

    /// Whether it has one of `names`, as `ssl_mode`, `ssl-mode` or `sslMode`.
    pub(crate) fn is(&self, names: &str) -> bool {
        is_among(&self.name, names)
    }

    /// As [`is`](Self::is), for a parameter whose value nothing reads, and so must hide no other.
    pub(crate) fn is_ignored(&self, names: &str) -> Result<bool> {
        match self.is(names) {
            true if self.raw_value.contains('=') => {
                Err(self.refuse("runs into the next one: put & between them"))
            }
            is => Ok(is),
        }
    }

    /// A name with no value is on, as on a command line.
    pub(crate) fn flag(&self) -> Result<bool> {
        self.choose(&[("true 1 yes on t", true), ("false 0 no off f", false)])
            .or_else(|error| if self.value.is_empty() { Ok(true) } else { Err(error) })
    }

    pub(crate) fn number(&self) -> Result<u64> {
        self.value.parse().map_err(|_| self.refuse("must be a whole number"))
    }

    /// The meaning of the value. Each comes after its spellings.
    pub(crate) fn choose<T: Copy>(&self, meanings: &[(&str, T)]) -> Result<T> {
        let found = meanings.iter().find(|(spellings, _)| is_among(&self.value, spellings));
        found.map(|(_, meaning)| *meaning).ok_or_else(|| {
            let usual = meanings.iter().filter_map(|(spellings, _)| spellings.split(' ').next());
            self.refuse(&format!("must be one of {}", Vec::from_iter(usual).join(", ")))
        })
    }

    pub(crate) fn unknown(&self) -> Error {
        self.refuse("is not one that the queue can honour: give the queue a URL without it")
    }

    /// The value is left out, since it may be a secret.
    pub(crate) fn refuse(&self, why: &str) -> Error {
        let name = text::excerpt(&self.name);
        Error::InvalidUrl(format!("the database URL's parameter `{name}` {why}"))
    }
}

fn is_among(word: &str, spellings: &str) -> bool {
    let letters = |word: &str| word.replace(['_', '-'], "").to_ascii_lowercase();
    let word = letters(word);
    spellings.split(' ').any(|spelling| letters(spelling) == word)
}

pub(crate) fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

pub(crate) fn encode(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

/// `base`, and its query if there is one. The values are encoded already.
pub(crate) fn join(base: &str, pairs: &[(String, String)]) -> String {
    let pairs = Vec::from_iter(pairs.iter().map(|(name, value)| format!("{name}={value}")));
    if pairs.is_empty() { base.to_owned() } else { format!("{base}?{}", pairs.join("&")) }
}

const FORMS: &str =
    "use postgres://USER:PASSWORD@HOST/DATABASE, mysql://..., or the path of an SQLite file";

pub(super) fn invalid(what: &str) -> Error {
    Error::InvalidUrl(format!("the database URL {what}: {FORMS}"))
}
