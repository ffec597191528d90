//! What can go wrong in the queue itself. A job's own errors are [`JobError`]s.

use std::str::FromStr;

use crate::text::command;
use crate::{JobError, State};

/// The result of a call into the queue.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error of the queue. Its message names the cause and the cure, and never holds a password.
///
/// Where the database refused a statement, its `source` is diesel's error. Under `enqueue_in`, the
/// source of that is your own library's.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The database URL makes no sense.
    #[error("{0}")]
    InvalidUrl(String),

    /// The URL names a database that this build has no support for.
    #[error("this build has no support for {feature}: build it with `--features {feature}`")]
    #[non_exhaustive]
    NotCompiledIn {
        /// The Cargo feature that is missing.
        feature: &'static str,
    },

    /// The database could not be reached, or the connection broke. After a broken connection a
    /// write may or may not have been committed.
    #[error("cannot reach {database}: {cause}; {}", cure(database, cause))]
    #[non_exhaustive]
    Connection {
        /// The database, without its password.
        database: String,
        /// What the driver said.
        cause: String,
    },

    /// The queue's tables are missing, or are from an older version.
    #[error("no {missing} in {database}: run {}, or call `Client::install`", command("install"))]
    #[non_exhaustive]
    NotInstalled {
        /// The database, without its password.
        database: String,
        /// The table or column that was not found.
        missing: String,
    },

    /// A later version has changed the tables in a way that this one cannot work with.
    #[error(
        "the tables in {database} need schema version {needed}, and this program has version \
         {known}: upgrade the program"
    )]
    #[non_exhaustive]
    NewerSchema {
        /// The database, without its password.
        database: String,
        /// The oldest version that can work with the tables.
        needed: i64,
        /// This program's version of the schema.
        known: i64,
    },

    /// The server is too old, or the table is of a kind that the queue cannot work with.
    #[error("{0}")]
    Unsupported(String),

    /// Other connections held a lock for too long, or won a deadlock. The queue repeats its own
    /// transactions for a minute before it says so; yours is for you to repeat.
    #[error("{database} is busy: {cause}; try the transaction again")]
    #[non_exhaustive]
    Busy {
        /// The database, without its password.
        database: String,
        /// What the database said.
        #[source]
        cause: diesel::result::Error,
    },

    /// The disk has no room. Nothing was written.
    #[error("{database} has no room: {cause}; free some disk space and try again")]
    #[non_exhaustive]
    Full {
        /// The database, without its password.
        database: String,
        /// What the database said.
        #[source]
        cause: diesel::result::Error,
    },

    /// The database refused a statement.
    #[error("the database refused a statement: {0}")]
    Database(#[source] diesel::result::Error),

    /// A setting, an option or an argument makes no sense.
    #[error("{0}")]
    Invalid(String),

    /// There is no such job, outcome or schedule, or no such batch that can still take jobs.
    #[error("{0}")]
    NotFound(String),

    /// The job cannot be stored so that it would come back equal.
    #[error("cannot enqueue {name}: {cause}")]
    #[non_exhaustive]
    Encode {
        /// The job's name.
        name: String,
        /// Why not.
        cause: String,
    },

    /// A row's handler is not the type that was asked for.
    #[error("cannot read the handler as {name}: {cause}")]
    #[non_exhaustive]
    Decode {
        /// The name of the job that was asked for.
        name: String,
        /// Why not, with the field where one is to blame.
        cause: String,
    },

    /// A job that ran inline failed, or its `enqueue` hook did.
    #[error("{0:#}")]
    Job(JobError),

    /// Middleware refused an enqueue, for this reason.
    #[error("the enqueue was refused: {0}")]
    Refused(String),

    /// A worker has the job, so it cannot be edited.
    #[error("job {id} is running: wait until it has ended, or cancel it")]
    #[non_exhaustive]
    Running {
        /// The job's id.
        id: i64,
    },

    /// A wait for a job ran out of time.
    #[error("job {id} is still {state}")]
    #[non_exhaustive]
    WaitTimedOut {
        /// The job's id.
        id: i64,
        /// Where it stands.
        state: State,
    },

    /// A migration is not valid, or failed. The message names it.
    #[error("{0}")]
    Migration(String),

    /// Something requires a migration that is not done.
    #[error("{}migration {version} is not done ({standing}): {}", gated(.required_by), gate_cure(.required_by))]
    #[non_exhaustive]
    MigrationUnfinished {
        /// The migration that is required.
        version: String,
        /// How far it has come.
        standing: String,
        /// The migration before which `migrate` stopped, if it was one that required it.
        required_by: Option<String>,
    },

    /// A worker had to stop, or could not finish its work.
    #[error("{0}")]
    Worker(String),

    /// The database's user lacks a grant. The message names it.
    #[error("{database} denied access: {cause}; {cure}")]
    #[non_exhaustive]
    Denied {
        /// The database, without its password.
        database: String,
        /// What the database said.
        cause: String,
        /// What the user needs.
        cure: String,
    },

    /// The server takes no writes: it is a replica, or a failover is under way. Nothing was written.
    #[error(
        "{database} is read-only: {cause}; try again after the failover, or connect to the primary"
    )]
    #[non_exhaustive]
    ReadOnly {
        /// The database, without its password.
        database: String,
        /// What the database said.
        #[source]
        cause: diesel::result::Error,
    },
}

fn cure(database: &str, cause: &str) -> &'static str {
    if cause.contains("permission denied for database")
        || cause.contains("Access denied") && cause.contains("to database")
    {
        "check the database's name, and grant the user access to the database"
    } else if cause.contains("certificate") {
        "check the host's name, and give the URL the authority's certificate in `ssl-ca`"
    } else if database.contains("://") || database.starts_with("the application's") {
        "check the URL and that the database is up"
    } else {
        "check the path, its permissions and the disk's free space"
    }
}

fn gated(required_by: &Option<String>) -> String {
    required_by.as_ref().map(|name| format!("stopped before {name}, because ")).unwrap_or_default()
}

fn gate_cure(required_by: &Option<String>) -> String {
    match required_by {
        Some(_) => "migrate again when a worker has run it, or with --wait or --inline".into(),
        None => format!("see {}", command("migrations")),
    }
}

/// Lets a diesel transaction that enqueues use this type as its error.
impl From<diesel::result::Error> for Error {
    fn from(error: diesel::result::Error) -> Self {
        Self::Database(error)
    }
}

impl Error {
    /// An answer that is not what its query declares.
    pub(crate) fn unreadable(why: String) -> Self {
        let why = format!("its answer cannot be read: {why}");
        Self::Database(diesel::result::Error::DeserializationError(why.into()))
    }

    /// Whether it is surely the server's answer to a statement, and not the lack of one.
    pub(crate) fn is_refusal(&self) -> bool {
        match self {
            Self::Database(diesel::result::Error::DatabaseError(_, said)) => {
                said.sqlstate().is_some()
            }
            Self::Busy { .. } | Self::Full { .. } | Self::ReadOnly { .. } | Self::Denied { .. } => {
                true
            }
            _ => false,
        }
    }

    /// Whether the same call is likely to succeed later, with no change by anyone.
    pub fn is_transient(&self) -> bool {
        matches!(
            self,
            Self::Connection { .. } | Self::Busy { .. } | Self::Full { .. } | Self::ReadOnly { .. }
        )
    }
}

impl FromStr for State {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL.iter().copied().find(|state| state.as_str() == name).ok_or_else(|| {
            Error::Invalid(
                "a state is ready, scheduled, running, retrying, failed or waiting".into(),
            )
        })
    }
}
