//! Diesel's connection types behind one object, so that no type parameter reaches the user.
#![expect(private_interfaces, reason = "`Sealed` is public only in name")]

use std::any::Any;
use std::mem;

use diesel::connection::CacheSize;
use diesel::r2d2::{self, ManageConnection};
use diesel::result::{DatabaseErrorKind, Error as DieselError};
use diesel::{ConnectionError, ConnectionResult, QueryResult};

use crate::db::url::Options;
use crate::sql::{Adjustment, Cell, Dialect, Fault, Row, Sql};

/// One of diesel's connections to a supported database, pooled or not: `SqliteConnection`,
/// `PgConnection`, `MysqlConnection` or `MariadbConnection`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a connection that the queue can use",
    note = "use diesel's `SqliteConnection`, `PgConnection`, `MysqlConnection` or `MariadbConnection`",
    note = "PostgreSQL and MySQL need delayed_job's `postgres` or `mysql` feature"
)]
pub trait Connection: Sealed + Send + 'static {}

pub trait Sealed {
    const DIALECT: &'static dyn Dialect;
    const TYPE_NAME: &'static str;
    fn diesel(&self) -> &dyn DieselConnection;
    fn diesel_mut(&mut self) -> &mut dyn DieselConnection;
}

impl<M: ManageConnection<Connection: Connection>> Connection for r2d2::PooledConnection<M> {}

impl<M: ManageConnection<Connection: Connection>> Sealed for r2d2::PooledConnection<M> {
    const DIALECT: &'static dyn Dialect = M::Connection::DIALECT;
    const TYPE_NAME: &'static str = "PooledConnection";

    fn diesel(&self) -> &dyn DieselConnection {
        (**self).diesel()
    }

    fn diesel_mut(&mut self) -> &mut dyn DieselConnection {
        (**self).diesel_mut()
    }
}

/// An open connection. Transactions go through diesel, so that they nest in the caller's.
pub(crate) trait DieselConnection: Send {
    fn dialect(&self) -> &'static dyn Dialect;
    fn type_name(&self) -> &'static str;
    fn as_any(&self) -> &dyn Any;
    fn as_any_mut(&mut self) -> &mut dyn Any;

    fn run_statement(&mut self, sql: &Sql<'_>) -> QueryResult<usize>;
    /// With `keeps`, the statement may stay prepared.
    fn run_query(&mut self, sql: &Sql<'_>, keeps: bool) -> QueryResult<Vec<Row>>;
    fn run_script(&mut self, script: &str) -> QueryResult<()>;

    /// Runs `script` to begin a transaction, or sets a savepoint inside one. True for the first.
    fn begin(&mut self, script: &str) -> QueryResult<bool>;
    fn commit(&mut self) -> QueryResult<()>;
    fn roll_back(&mut self) -> QueryResult<()>;
    /// Whether a transaction was left open, or could not be ended.
    fn is_unfit(&mut self) -> bool;

    /// What is known of its settings, if it remembers that, and the connection within.
    fn settings(&mut self) -> Option<(&mut Settings, &mut dyn DieselConnection)> {
        None
    }
}

/// What is known of a connection's own settings, such as `sql_mode`.
///
/// They are the application's, so they are changed only while it is not looking. A connection of
/// the application's gets them back after each statement, and one of ours when it is handed over.
#[derive(Debug, Default)]
pub(crate) enum Settings {
    #[default]
    Unknown,
    Suitable,
    Unsuitable(Adjustment),
    Adjusted(Adjustment),
    /// Suitable ones, which have been changed for a claim's lone statements.
    Lone(Adjustment),
}

impl Settings {
    pub(crate) fn adjust(&mut self, conn: &mut dyn DieselConnection) -> QueryResult<()> {
        if let Self::Unsuitable(adjustment) = self {
            conn.run_statement(&Sql::new(&*adjustment.apply))?;
        }
        *self = match mem::take(self) {
            Self::Unsuitable(adjustment) => Self::Adjusted(adjustment),
            other => other,
        };
        Ok(())
    }

    pub(crate) fn restore(&mut self, conn: &mut dyn DieselConnection) {
        if let Self::Adjusted(adjustment) | Self::Lone(adjustment) = self {
            // It fails only on a dead connection, and must not hide how the statement went.
            let _ = conn.run_statement(&Sql::new(&*adjustment.restore));
        }
        *self = match mem::take(self) {
            Self::Adjusted(adjustment) => Self::Unsuitable(adjustment),
            Self::Lone(_) => Self::Suitable,
            other => other,
        };
    }
}

/// Does for a new connection what is the same on every database.
pub(super) fn set_up(
    connection: &mut impl diesel::Connection,
    options: &Options,
) -> ConnectionResult<()> {
    if options.is_unprepared {
        connection.set_prepared_statement_cache_size(CacheSize::Disabled);
    }
    let ran = options.setup.iter().try_for_each(|statement| connection.batch_execute(statement));
    ran.map_err(ConnectionError::CouldntSetupConfiguration)
}

pub(crate) fn fault(dialect: &dyn Dialect, error: &DieselError) -> Fault {
    match error {
        DieselError::DatabaseError(DatabaseErrorKind::ClosedConnection, _) => Fault::Disconnected,
        DieselError::DatabaseError(DatabaseErrorKind::CheckViolation, _) => Fault::Unstorable,
        DieselError::DatabaseError(_, said) => {
            dialect.fault(said.sqlstate().as_ref().map(|state| state.as_str()), said.message())
        }
        DieselError::TransactionRolledBackByDatabase => Fault::Busy,
        DieselError::RollbackErrorOnCommit { commit_error, rollback_error } => {
            match fault(dialect, commit_error) {
                Fault::Other => fault(dialect, rollback_error),
                known => known,
            }
        }
        #[cfg(feature = "tokio")]
        DieselError::QueryBuilderError(cause) => {
            match cause.downcast_ref::<crate::db::driver::DriverError>() {
                Some(cause) if cause.is_io() => Fault::Disconnected,
                Some(cause) => dialect.fault(cause.sqlstate.as_deref(), &cause.to_string()),
                None => Fault::Other,
            }
        }
        _ => Fault::Other,
    }
}

/// Implements [`DieselConnection`] and [`Connection`] for a diesel type. `$statement` turns an [`Sql`] into
/// a diesel query, and `$kept`, if there is one, into one that stays prepared.
macro_rules! impl_connection {
    ($connection:ident, $dialect:expr, $statement:expr $(, $kept:expr)?) => {
        const _: () = {
            use diesel::connection::{AnsiTransactionManager as Manager, TransactionManager};
            use diesel::{QueryResult, RunQueryDsl};
            use $crate::db::diesel::connection::{Connection, DieselConnection, Loaded, Sealed};
            use $crate::sql::{Dialect, Row, Sql};

            impl Connection for diesel::$connection {}

            #[expect(private_interfaces, reason = "`Sealed` is public only in name")]
            impl Sealed for diesel::$connection {
                const DIALECT: &'static dyn Dialect = &$dialect;
                const TYPE_NAME: &'static str = stringify!($connection);

                fn diesel(&self) -> &dyn DieselConnection {
                    self
                }

                fn diesel_mut(&mut self) -> &mut dyn DieselConnection {
                    self
                }
            }

            impl DieselConnection for diesel::$connection {
                fn dialect(&self) -> &'static dyn Dialect {
                    Self::DIALECT
                }

                fn type_name(&self) -> &'static str {
                    Self::TYPE_NAME
                }

                fn as_any(&self) -> &dyn std::any::Any {
                    self
                }

                fn as_any_mut(&mut self) -> &mut dyn std::any::Any {
                    self
                }

                fn run_statement(&mut self, sql: &Sql<'_>) -> QueryResult<usize> {
                    $statement(sql).execute(self)
                }

                fn run_query(&mut self, sql: &Sql<'_>, _keeps: bool) -> QueryResult<Vec<Row>> {
                    $(if _keeps && let Some(kept) = $kept(sql) {
                        return kept.load(self).map(Loaded::rows);
                    })?
                    $statement(sql).load(self).map(Loaded::rows)
                }

                fn run_script(&mut self, script: &str) -> QueryResult<()> {
                    diesel::connection::SimpleConnection::batch_execute(self, script)
                }

                fn begin(&mut self, script: &str) -> QueryResult<bool> {
                    match Manager::begin_transaction_sql(self, script) {
                        Err(diesel::result::Error::AlreadyInTransaction) => {
                            Manager::begin_transaction(self).map(|()| false)
                        }
                        result => result.map(|()| true),
                    }
                }

                fn commit(&mut self) -> QueryResult<()> {
                    Manager::commit_transaction(self)
                }

                fn roll_back(&mut self) -> QueryResult<()> {
                    Manager::rollback_transaction(self)
                }

                fn is_unfit(&mut self) -> bool {
                    diesel::r2d2::R2D2Connection::is_broken(self)
                }
            }
        };
    };
}

/// Lets diesel load a [`Loaded`] row from a backend. `$cell` reads one value that is not NULL.
macro_rules! impl_rows {
    ($backend:ty, $cell:expr) => {
        impl diesel::QueryableByName<$backend> for $crate::db::diesel::connection::Loaded {
            fn build<'a>(
                row: &impl diesel::row::NamedRow<'a, $backend>,
            ) -> diesel::deserialize::Result<Self> {
                use diesel::row::{Field, Row};
                let cell = |index: usize| {
                    Row::get(row, index)
                        .and_then(|field| field.value().map($cell))
                        .unwrap_or_default()
                };
                Ok(Self((0..row.field_count()).map(cell).collect()))
            }
        }
    };
}

pub(super) struct Loaded(pub Vec<Cell>);

impl Loaded {
    pub(super) fn rows(all: Vec<Self>) -> Vec<Row> {
        all.into_iter().map(|row| row.0.into_iter()).collect()
    }
}

pub(super) use impl_connection;
pub(super) use impl_rows;
