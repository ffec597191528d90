//! Cuts an application's table into ranges of a key.

use diesel::QueryResult;

use crate::store::Session;
use crate::store::row::Row;
use crate::store::sql::Sql;

/// A table and its key, as the migration's author wrote them for SQL.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Keys<'a> {
    pub table: &'a str,
    pub key: &'a str,
}

impl Keys<'_> {
    /// The condition for the keys above `after` and up to `last`, both of them literals.
    pub(crate) fn range(key: &str, after: Option<&str>, last: Option<&str>) -> String {
        match (after, last) {
            (Some(after), Some(last)) => format!("({key} > {after} AND {key} <= {last})"),
            (Some(after), None) => format!("({key} > {after})"),
            (None, Some(last)) => format!("({key} <= {last})"),
            (None, None) => format!("({key} IS NOT NULL)"),
        }
    }

    pub(crate) fn missing(key: &str) -> String {
        format!("({key} IS NULL)")
    }

    pub(crate) fn check(self, session: &mut Session<'_>) -> QueryResult<()> {
        let Self { table, key } = self;
        query(session, format!("SELECT {key} FROM {table} WHERE 1 = 0")).map(drop)
    }

    pub(crate) fn count(self, session: &mut Session<'_>) -> QueryResult<u64> {
        let row = query(session, format!("SELECT COUNT(*) FROM {}", self.table))?;
        Ok(row.map_or(0, |mut row| row.count()))
    }

    pub(crate) fn has_missing(self, session: &mut Session<'_>) -> QueryResult<bool> {
        let (table, missing) = (self.table, Self::missing(self.key));
        Ok(query(session, format!("SELECT 1 FROM {table} WHERE {missing} LIMIT 1"))?.is_some())
    }

    /// The key that is `rows` rows past `after`, as a literal. `None` when fewer are left.
    pub(crate) fn advance(
        self,
        session: &mut Session<'_>,
        after: Option<&str>,
        rows: u64,
    ) -> QueryResult<Option<String>> {
        let (Self { table, key }, dialect) = (self, session.migrating());
        let (columns, rest) = (dialect.key_columns(), Self::range(key, after, None));
        let select = format!(
            "SELECT {columns} FROM (SELECT {key} AS k FROM {table} WHERE {rest} \
             ORDER BY 1 LIMIT 1 OFFSET {}) AS boundary",
            rows.saturating_sub(1)
        );
        Ok(query(session, select)?.map(|row| dialect.key_literal(row)))
    }
}

fn query(session: &mut Session<'_>, select: String) -> QueryResult<Option<Row>> {
    Ok(session.link().run_query(&Sql::new(select))?.pop())
}
