//! Diesel's connection types behind one object, so that no type parameter reaches the user.

use std::any::Any;

use diesel::QueryResult;
use diesel::r2d2::{ManageConnection, PooledConnection};

use super::dialect::Dialect;
use super::row::Row;
use super::settings::Settings;
use super::sql::Sql;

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
    fn link(&self) -> &dyn Link;
    fn link_mut(&mut self) -> &mut dyn Link;
}

impl<M: ManageConnection<Connection: Connection>> Connection for PooledConnection<M> {}

impl<M: ManageConnection<Connection: Connection>> Sealed for PooledConnection<M> {
    const DIALECT: &'static dyn Dialect = M::Connection::DIALECT;
    const TYPE_NAME: &'static str = "PooledConnection";

    fn link(&self) -> &dyn Link {
        (**self).link()
    }

    fn link_mut(&mut self) -> &mut dyn Link {
        (**self).link_mut()
    }
}

/// An open connection. Transactions go through diesel, so that they nest in the caller's.
pub trait Link: Send {
    fn dialect(&self) -> &'static dyn Dialect;
    fn type_name(&self) -> &'static str;
    fn as_any(&self) -> &dyn Any;
    fn as_any_mut(&mut self) -> &mut dyn Any;

    fn run_statement(&mut self, sql: &Sql<'_>) -> QueryResult<usize>;
    fn run_query(&mut self, sql: &Sql<'_>) -> QueryResult<Vec<Row>>;
    /// Runs a query that has no values, and keeps it prepared.
    #[cfg(feature = "mysql")]
    fn run_kept(&mut self, query: &str) -> QueryResult<Vec<Row>>;
    fn run_script(&mut self, script: &str) -> QueryResult<()>;

    /// Runs `script` to begin a transaction, or sets a savepoint inside one. True for the first.
    fn begin(&mut self, script: &str) -> QueryResult<bool>;
    fn commit(&mut self) -> QueryResult<()>;
    fn roll_back(&mut self) -> QueryResult<()>;
    /// Whether a transaction was left open, or could not be ended.
    fn is_unfit(&mut self) -> bool;

    /// What is known of its settings, if it remembers that, and the connection within.
    fn settings(&mut self) -> Option<(&mut Settings, &mut dyn Link)> {
        None
    }
}

/// Implements [`Link`] and [`Connection`] for a diesel type. `$statement` turns an [`Sql`] into
/// a diesel query.
macro_rules! impl_link {
    ($connection:ident, $dialect:expr, $statement:expr) => {
        const _: () = {
            use diesel::connection::{AnsiTransactionManager as Manager, TransactionManager};
            use diesel::{QueryResult, RunQueryDsl};
            use $crate::store::dialect::Dialect;
            use $crate::store::link::{Connection, Link, Sealed};
            use $crate::store::{row::Row, sql::Sql};

            impl Connection for diesel::$connection {}

            impl Sealed for diesel::$connection {
                const DIALECT: &'static dyn Dialect = &$dialect;
                const TYPE_NAME: &'static str = stringify!($connection);

                fn link(&self) -> &dyn Link {
                    self
                }

                fn link_mut(&mut self) -> &mut dyn Link {
                    self
                }
            }

            impl Link for diesel::$connection {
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

                fn run_query(&mut self, sql: &Sql<'_>) -> QueryResult<Vec<Row>> {
                    $statement(sql).load(self)
                }

                #[cfg(feature = "mysql")]
                fn run_kept(&mut self, query: &str) -> QueryResult<Vec<Row>> {
                    $crate::store::mysql::Kept(query).load(self)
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

/// Lets diesel load a [`Row`] from a backend. `$cell` reads one value that is not NULL.
macro_rules! impl_rows {
    ($backend:ty, $cell:expr) => {
        impl diesel::QueryableByName<$backend> for $crate::store::row::Row {
            fn build<'a>(
                row: &impl diesel::row::NamedRow<'a, $backend>,
            ) -> diesel::deserialize::Result<Self> {
                use diesel::row::{Field, Row};
                let cell = |index: usize| {
                    Row::get(row, index)
                        .and_then(|field| field.value().map($cell))
                        .unwrap_or_default()
                };
                Ok(Self::new((0..row.field_count()).map(cell).collect()))
            }
        }
    };
}

pub(super) use {impl_link, impl_rows};
