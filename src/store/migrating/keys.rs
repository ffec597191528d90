//! Cuts an application's table into ranges of a key.

use diesel::QueryResult;

use super::names::{Name, readings};
use super::{Family, Syntax};
use crate::store::Session;
use crate::store::dialect::Fault;
use crate::store::row::Row;
use crate::store::sql::Sql;

/// A table and its key.
#[derive(Debug, Clone)]
pub(crate) struct Keys {
    pub table: Name,
    pub key: Name,
}

impl Keys {
    /// Asks the database which names the author meant. A wrong guess would end a transaction.
    pub(crate) fn find(
        session: &mut Session<'_>,
        table: &str,
        key: &str,
        syntax: Syntax,
    ) -> QueryResult<Self> {
        let table = first_known(session, table, syntax, |table| format!("1 FROM {table}"))?;
        let key = first_known(session, key, syntax, |key| format!("{key} FROM {}", table.sql))?;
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

    pub(crate) fn count(&self, session: &mut Session<'_>, condition: &str) -> QueryResult<u64> {
        let select = format!("SELECT COUNT(*) FROM {} WHERE {condition}", self.table.sql);
        Ok(query(session, select)?.map_or(0, |mut row| row.count()))
    }

    /// The key that is `rows` rows past `after`, as a literal. `None` when fewer are left.
    pub(crate) fn advance(
        &self,
        session: &mut Session<'_>,
        after: Option<&str>,
        mut rows: u64,
    ) -> QueryResult<Option<String>> {
        let (table, key, dialect) = (&self.table.sql, &self.key.sql, session.migrating());
        let (columns, rest) = (dialect.key_columns(), Self::range(key, after, None));
        loop {
            let select = format!(
                "SELECT {columns} FROM (SELECT {key} AS k FROM {table} WHERE {rest} \
                 ORDER BY 1 LIMIT 1 OFFSET {}) AS boundary",
                rows.saturating_sub(1)
            );
            match query(session, select)?.map(|row| dialect.key_literal(row)) {
                // A float may be a little more than its literal.
                Some(last) if Some(&*last) == after => rows *= 2,
                last => return Ok(last),
            }
        }
    }
}

/// The first reading of `text` that the database knows, or its complaint about the likeliest.
fn first_known(
    session: &mut Session<'_>,
    text: &str,
    syntax: Syntax,
    selection: impl Fn(&str) -> String,
) -> QueryResult<Name> {
    let mut complaint = None;
    for name in readings(text, syntax) {
        match query(session, format!("SELECT {} LIMIT 0", selection(&name.sql))) {
            Ok(_) => return Ok(name),
            Err(error) if session.fault(&error) == Fault::Busy => return Err(error),
            Err(error) => complaint = complaint.or(Some(error)),
        }
    }
    Err(complaint.unwrap_or(diesel::NotFound))
}

fn query(session: &mut Session<'_>, select: String) -> QueryResult<Option<Row>> {
    Ok(session.link().run_query(&Sql::new(select))?.pop())
}
