//! Cuts an application's table into ranges of a key.

use diesel::QueryResult;
use diesel::result::Error::DeserializationError;

use super::dialect::migration_dialect;
use super::names::{Name, readings};
use super::syntax::Syntax;
use crate::db::{Session, fault};
use crate::sql::{Family, Fault, Query, select, sql};

/// A table and its key.
#[derive(Debug, Clone)]
pub(crate) struct Keys {
    pub table: Name,
    pub key: Name,
}

impl Keys {
    /// Asks the database which names the author meant. A wrong guess would end a transaction.
    pub(crate) fn find(
        db: &mut Session,
        table: &str,
        key: &str,
        syntax: Syntax,
    ) -> QueryResult<Self> {
        let table = first_known(db, table, syntax, |table| format!("1 FROM {table}"))?;
        // A list of columns could be selected, and not compared.
        let selection = |key: &str| format!("{key} FROM {} WHERE ({key} IS NULL)", table.sql);
        let key = first_known(db, key, syntax, selection)?;
        Ok(Self { table, key })
    }

    /// For a table that is not there yet.
    pub(crate) fn presumed(table: &str, key: &str, syntax: Syntax) -> Self {
        let [table, key] = [table, key].map(|text| readings(text, syntax).swap_remove(0));
        Self { table, key }
    }

    /// The condition for the keys above `after` and up to `last`, both of them literals.
    pub(crate) fn range(key: &str, after: Option<&str>, last: Option<&str>) -> String {
        match (after, last) {
            (Some(after), Some(last)) => format!("({key} > {after} AND {key} <= {last})"),
            (Some(after), None) => format!("({key} > {after})"),
            (None, Some(last)) => format!("({key} <= {last})"),
            (None, None) => format!("({key} IS NOT NULL)"),
        }
    }

    /// The condition for the rows that have no key.
    pub(crate) fn missing(key: &str, syntax: Syntax) -> String {
        match syntax.family {
            // Its `IS NULL` also holds for a date of zeros, which is in a range.
            Family::Mysql => format!("({key} <=> NULL)"),
            _ => format!("({key} IS NULL)"),
        }
    }

    pub(crate) fn count(&self, db: &mut Session, condition: &str) -> QueryResult<u64> {
        let rows = sql!("FROM {} WHERE {condition}", self.table.sql);
        Ok(query(db, select("COUNT(*)", rows))?.unwrap_or(0))
    }

    /// The key that is `rows` rows past `after`, as a literal. `None` when fewer are left.
    pub(crate) fn advance(
        &self,
        db: &mut Session,
        after: Option<&str>,
        mut rows: u64,
    ) -> QueryResult<Option<String>> {
        let (table, key) = (&self.table.sql, &self.key.sql);
        let rest = Self::range(key, after, None);
        loop {
            let boundary = sql!(
                "FROM (SELECT {key} AS k FROM {table} WHERE {rest} \
                 ORDER BY 1 LIMIT 1 OFFSET {}) AS boundary",
                rows.saturating_sub(1)
            );
            match query(db, select(migration_dialect(db).key_literal(), boundary))? {
                // A float may be a little more than its literal.
                Some(last) if Some(&*last) == after => rows *= 2,
                last => return Ok(last),
            }
        }
    }
}

/// The first reading of `text` that the database knows, or its complaint about the likeliest.
fn first_known(
    db: &mut Session,
    text: &str,
    syntax: Syntax,
    selection: impl Fn(&str) -> String,
) -> QueryResult<Name> {
    let mut complaint = None;
    for name in readings(text, syntax) {
        match db.connection().run_query(&sql!("SELECT {} LIMIT 0", selection(&name.sql)), false) {
            Ok(_) => return Ok(name),
            Err(error) if fault(db.dialect, &error) == Fault::Busy => return Err(error),
            Err(error) => complaint = complaint.or(Some(error)),
        }
    }
    Err(complaint.unwrap_or(diesel::NotFound))
}

/// Its errors are about the application's own tables, so they are not explained.
fn query<T>(db: &mut Session, query: Query<T>) -> QueryResult<Option<T>> {
    let rows = db.connection().run_query(&query.statements[0], false)?;
    let found = query.decode(rows).map_err(|error| DeserializationError(error.into()));
    Ok(found?.pop())
}
