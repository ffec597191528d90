//! The names of our tables and indexes.

use crate::{Error, Result, text};

/// Leaves room for our longest name within PostgreSQL's 63 bytes.
const MAX_PREFIX_BYTES: usize = 30;

#[derive(Debug)]
pub(super) struct Tables {
    pub prefix: String,
    /// PostgreSQL's schema, if it is not left to the search path. The names below begin with it.
    pub namespace: Option<String>,
    /// Without the schema.
    pub bare_jobs: String,
    pub jobs: String,
    pub workers: String,
    pub outcomes: String,
    pub keys: String,
    pub waits: String,
    pub pauses: String,
    pub limits: String,
    pub slots: String,
    pub starts: String,
    pub schedules: String,
    pub batches: String,
    pub members: String,
    pub follow_ups: String,
    pub counters: String,
    pub schema: String,
    pub async_migrations: String,
}

impl Tables {
    pub(super) fn new(prefix: &str, namespace: Option<&str>) -> Result<Self> {
        check_prefix(prefix).map(|()| Self::named(prefix, namespace))
    }

    fn named(bare_prefix: &str, namespace: Option<&str>) -> Self {
        let prefix = qualified(namespace, bare_prefix);
        Self {
            prefix: bare_prefix.to_owned(),
            namespace: namespace.map(str::to_owned),
            bare_jobs: format!("{bare_prefix}delayed_jobs"),
            jobs: format!("{prefix}delayed_jobs"),
            workers: format!("{prefix}delayed_job_workers"),
            outcomes: format!("{prefix}delayed_job_outcomes"),
            keys: format!("{prefix}delayed_job_keys"),
            waits: format!("{prefix}delayed_job_waits"),
            pauses: format!("{prefix}delayed_job_pauses"),
            limits: format!("{prefix}delayed_job_limits"),
            slots: format!("{prefix}delayed_job_slots"),
            starts: format!("{prefix}delayed_job_starts"),
            schedules: format!("{prefix}delayed_job_schedules"),
            batches: format!("{prefix}delayed_job_batches"),
            members: format!("{prefix}delayed_job_members"),
            follow_ups: format!("{prefix}delayed_job_follow_ups"),
            counters: format!("{prefix}delayed_job_counters"),
            schema: format!("{prefix}delayed_job_schema"),
            async_migrations: format!("{prefix}async_schema_migrations"),
        }
    }

    /// `sql`, written for no prefix, with ours on every name. No schema is added.
    pub(super) fn rename(&self, sql: &str) -> String {
        ["delayed_job", "async_schema_migrations"]
            .iter()
            .fold(sql.to_owned(), |sql, name| sql.replace(name, &format!("{}{name}", self.prefix)))
    }

    pub(super) fn qualified(&self, name: &str) -> String {
        qualified(self.namespace.as_deref(), name)
    }
}

impl Default for Tables {
    fn default() -> Self {
        Self::named("", None)
    }
}

/// The prefix goes into SQL unquoted, so it may hold only what needs no quotes anywhere.
pub(crate) fn check_prefix(prefix: &str) -> Result<()> {
    let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
    let starts_with_digit = prefix.starts_with(|c: char| c.is_ascii_digit());
    if prefix.len() > MAX_PREFIX_BYTES || starts_with_digit || !prefix.chars().all(allowed) {
        return Err(Error::Invalid(format!(
            "the table prefix \"{}\" is not valid: use up to {MAX_PREFIX_BYTES} lower-case \
                 letters, digits and underscores, with no digit first",
            text::excerpt(prefix)
        )));
    }
    Ok(())
}

/// A schema's name goes into SQL in quotes, where a `?` would still be taken for a value.
pub(crate) fn check_schema_name(name: &str) -> Result<(), &'static str> {
    let is_allowed = |c: char| c.is_alphanumeric() || "_-$".contains(c);
    match (1..=63).contains(&name.len()) && name.chars().all(is_allowed) {
        true => Ok(()),
        false => Err("use 1 to 63 letters, digits, underscores and hyphens"),
    }
}

fn qualified(namespace: Option<&str>, name: &str) -> String {
    namespace.map_or_else(|| name.to_owned(), |schema| format!("\"{schema}\".{name}"))
}
