//! A URL's parameters, and those that mean the same for every database.
//!
//! An application shares its URL with the queue, so it is in the words of the application's
//! framework. Each parameter is honoured, or is known not to concern the queue, or is refused.

use std::time::Duration;

use diesel::connection::CacheSize;
use diesel::{Connection, ConnectionError, ConnectionResult};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::tls::Tls;
use crate::{Error, Result, text};

/// These size and time the application's own pool, or steer its framework. The queue has its own
/// pool, and always speaks UTF-8 and UTC.
const THE_APPLICATIONS: &str = "\
    pool pool_size max_connections min_connections checkout_timeout reaping_frequency idle_timeout \
    max_age keepalive pool_jitter verify_timeout connection_retries retry_deadline reconnect timeout \
    connection_limit pool_timeout socket_timeout max_connection_lifetime \
    max_idle_connection_lifetime single_use_connections pool_max_conns pool_min_conns \
    pool_max_conn_lifetime pool_max_conn_idle_time pool_health_check_period \
    encoding charset collation timezone server_version \
    adapter advisory_locks database_tasks migrations_paths query_cache replica schema_cache_path \
    schema_dump seeds strict use_metadata_table";

/// What a URL asks for that its driver does not read from it.
#[derive(Debug, Clone, Default)]
#[cfg_attr(
    not(all(feature = "sqlite", feature = "postgres", feature = "mysql")),
    allow(dead_code, reason = "each database reads its own")
)]
pub(in crate::store) struct Options {
    /// No prepared statement may stay on a connection.
    pub is_unprepared: bool,
    /// Statements for each new connection.
    pub setup: Vec<String>,
    pub search_path: Option<String>,
    /// The schema of the queue's tables.
    pub schema: Option<String>,
    pub tls: Tls,
    pub connect_timeout: Option<Duration>,
}

pub(super) struct Parameter<'a> {
    pub name: String,
    pub value: String,
    /// As the URL has them.
    pub raw_name: &'a str,
    pub raw_value: &'a str,
}

impl Options {
    /// Does for a new connection what is the same on every database.
    pub(in crate::store) fn set_up(
        &self,
        connection: &mut impl Connection,
    ) -> ConnectionResult<()> {
        if self.is_unprepared {
            connection.set_prepared_statement_cache_size(CacheSize::Disabled);
        }
        let ran = self.setup.iter().try_for_each(|statement| connection.batch_execute(statement));
        ran.map_err(ConnectionError::CouldntSetupConfiguration)
    }

    /// Takes a parameter that means the same everywhere. False for any other.
    pub(super) fn take(&mut self, parameter: &Parameter<'_>) -> Result<bool> {
        if parameter.is("pgbouncer") {
            self.is_unprepared |= parameter.flag()?;
        } else if parameter.is("prepared_statements use_server_prep_stmts cache_prep_stmts") {
            self.is_unprepared |= !parameter.flag()?;
        } else if parameter
            .is("statement_cache_capacity statement_cache_size statement_limit prepare_threshold")
        {
            self.is_unprepared |= parameter.number()? == 0;
        } else if parameter.is("default_timezone") {
            if !parameter.value.eq_ignore_ascii_case("utc") {
                return Err(parameter.refuse("must be utc, in which the queue stores its times"));
            }
        } else {
            return parameter.is_ignored(THE_APPLICATIONS);
        }
        Ok(true)
    }
}

impl<'a> Parameter<'a> {
    pub(super) fn all(query: &'a str) -> impl Iterator<Item = Self> {
        query.split('&').filter(|pair| !pair.is_empty()).map(|pair| {
            let (raw_name, raw_value) = pair.split_once('=').unwrap_or((pair, ""));
            Self { name: decode(raw_name), value: decode(raw_value), raw_name, raw_value }
        })
    }

    /// With `+` for a space, as every client but libpq reads it.
    pub(super) fn as_form(&self) -> String {
        decode(&self.raw_value.replace('+', " "))
    }

    /// Whether it has one of `names`, as `ssl_mode`, `ssl-mode` or `sslMode`.
    pub(super) fn is(&self, names: &str) -> bool {
        is_among(&self.name, names)
    }

    /// As [`is`](Self::is), for a parameter whose value nothing reads, and so must hide no other.
    pub(super) fn is_ignored(&self, names: &str) -> Result<bool> {
        match self.is(names) {
            true if self.raw_value.contains('=') => {
                Err(self.refuse("runs into the next one: put & between them"))
            }
            is => Ok(is),
        }
    }

    /// A name with no value is on, as on a command line.
    pub(super) fn flag(&self) -> Result<bool> {
        self.choose(&[("true 1 yes on t", true), ("false 0 no off f", false)])
            .or_else(|error| if self.value.is_empty() { Ok(true) } else { Err(error) })
    }

    pub(super) fn number(&self) -> Result<u64> {
        self.value.parse().map_err(|_| self.refuse("must be a whole number"))
    }

    /// The meaning of the value. Each comes after its spellings.
    pub(super) fn choose<T: Copy>(&self, meanings: &[(&str, T)]) -> Result<T> {
        let found = meanings.iter().find(|(spellings, _)| is_among(&self.value, spellings));
        found.map(|(_, meaning)| *meaning).ok_or_else(|| {
            let usual = meanings.iter().filter_map(|(spellings, _)| spellings.split(' ').next());
            self.refuse(&format!("must be one of {}", Vec::from_iter(usual).join(", ")))
        })
    }

    pub(super) fn unknown(&self) -> Error {
        self.refuse("is not one that the queue can honour: give the queue a URL without it")
    }

    /// The value is left out, since it may be a secret.
    pub(super) fn refuse(&self, why: &str) -> Error {
        let name = text::excerpt(&self.name);
        Error::InvalidUrl(format!("the database URL's parameter `{name}` {why}"))
    }
}

fn is_among(word: &str, spellings: &str) -> bool {
    let letters = |word: &str| word.replace(['_', '-'], "").to_ascii_lowercase();
    let word = letters(word);
    spellings.split(' ').any(|spelling| letters(spelling) == word)
}

pub(super) fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

pub(in crate::store) fn encode(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

/// `base`, and its query if there is one. The values are encoded already.
pub(super) fn join(base: &str, pairs: &[(String, String)]) -> String {
    let pairs = Vec::from_iter(pairs.iter().map(|(name, value)| format!("{name}={value}")));
    if pairs.is_empty() { base.to_owned() } else { format!("{base}?{}", pairs.join("&")) }
}
