//! Which of PostgreSQL's schemas the tables are in.
//!
//! A schema that is chosen goes before every table's name, and so holds on any connection. With
//! none, each connection's search path decides.

use std::sync::Arc;

use super::sql::Sql;
use super::tables::{Tables, check_schema_name};
use super::{Session, Store};
use crate::{Error, Result, text};

/// Where a connection finds the jobs table, or would create it.
pub(super) struct Home {
    pub schema: String,
    /// The search path, if it has other schemas too.
    pub among: Option<String>,
}

impl Store {
    pub(crate) fn with_schema(&self, schema: &str) -> Result<Self> {
        let shown = text::excerpt(schema);
        if !self.dialect.has_schemas() {
            return Err(Error::Invalid(format!(
                "cannot use the schema \"{shown}\": only PostgreSQL has schemas, so use a table prefix"
            )));
        }
        check_schema_name(schema)
            .map_err(|why| Error::Invalid(format!("the schema \"{shown}\" is not valid: {why}")))?;
        Self { chosen_schema: Some(schema.into()), ..self.clone() }.with_prefix(&self.tables.prefix)
    }

    /// A search path from the URL is followed once, here, since a pooler would not keep it.
    pub(crate) fn with_prefix(&self, prefix: &str) -> Result<Self> {
        let store = self.with_tables(Tables::new(prefix, self.chosen_schema.as_deref())?);
        let path = self.url.as_ref().and_then(|url| url.options().search_path.as_deref());
        let (None, Some(path)) = (&self.chosen_schema, path) else { return Ok(store) };
        let home = store.run_unchecked(|session| {
            session.transaction(|session| {
                session.query(&Sql::new("SELECT set_config('search_path', ?, true)").bind(path))?;
                session.home()
            })
        })?;
        Ok(home.and_then(|home| store.pinned_to(&home)).unwrap_or(store))
    }

    /// `None` for a schema whose name cannot go into our statements.
    pub(super) fn pinned_to(&self, home: &Home) -> Option<Self> {
        check_schema_name(&home.schema).ok()?;
        Some(self.with_tables(Tables::new(&self.tables.prefix, Some(&home.schema)).ok()?))
    }

    fn with_tables(&self, tables: Tables) -> Self {
        Self { tables: Arc::new(tables), findings: Arc::default(), ..self.clone() }
    }
}

impl Session<'_> {
    /// `None` where there are no schemas, or none on the path.
    pub(super) fn home(&mut self) -> Result<Option<Home>> {
        if let Some(schema) = self.tables().namespace.clone() {
            return Ok(Some(Home { schema, among: None }));
        }
        if !self.dialect().has_schemas() {
            return Ok(None);
        }
        let select = Sql::new(
            "SELECT COALESCE((SELECT nspname FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace \
             WHERE pg_class.oid = to_regclass(?)), current_schema())::text, \
             CASE WHEN cardinality(current_schemas(false)) > 1 \
             THEN array_to_string(current_schemas(false), ', ') END",
        );
        let mut row = self.query_one(&select.bind(self.tables().jobs.as_str()))?;
        Ok(row.text().map(|schema| Home { schema, among: row.text() }))
    }

    /// The database and the schema, as `install` names them, and a note if it had a choice.
    pub(super) fn place(&mut self) -> Result<(String, Option<String>)> {
        let label = self.store.label();
        let Some(Home { schema, among }) = self.home()? else {
            return Ok((label.to_owned(), None));
        };
        let of_url = self.store.url.as_ref().and_then(|url| url.options().search_path.clone());
        let path = among.or(of_url.filter(|path| path.contains(',')));
        let note = path.filter(|_| self.store.chosen_schema.is_none()).map(|path| {
            format!(
                "The search path is {}. To keep the queue in another schema, use --schema, or \
                 `Client::schema`",
                text::excerpt(&path)
            )
        });
        Ok((format!("{label} (schema {})", text::excerpt(&schema)), note))
    }

    /// The statement that makes the chosen schema, if it is missing.
    pub(super) fn missing_schema(&mut self) -> Result<Option<String>> {
        let Some(schema) = &self.tables().namespace else { return Ok(None) };
        let select = Sql::new("SELECT 1 FROM pg_namespace WHERE nspname = ?").bind(schema.as_str());
        Ok(self.query(&select)?.is_empty().then(|| format!("CREATE SCHEMA \"{schema}\"")))
    }

    /// Another schema that has a jobs table. It is an error if the search path names that one,
    /// and passes it by for lack of a grant.
    pub(super) fn other_home(&mut self) -> Result<Option<String>> {
        if !self.dialect().has_schemas() {
            return Ok(None);
        }
        let select = Sql::new(
            "SELECT nspname::text, (NOT has_schema_privilege(n.oid, 'USAGE') AND nspname::text = ANY \
             (string_to_array(translate(current_setting('search_path'), '\" ', ''), ',')))::int \
             FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace \
             WHERE relname = ? AND relkind = 'r' AND relpersistence <> 't' ORDER BY 2 DESC, 1 LIMIT 1",
        );
        let mut row = self.query_one(&select.bind(self.tables().bare_jobs.as_str()))?;
        match (row.text().map(|schema| text::excerpt(&schema)), row.int() == 1) {
            (Some(schema), true) if self.tables().namespace.is_none() => Err(Error::Denied {
                database: self.store.label.to_string(),
                cause: format!("the queue is in the schema {schema}, which is closed to this user"),
                cure: format!("the user needs `GRANT USAGE ON SCHEMA {schema}`"),
            }),
            (schema, _) => Ok(schema),
        }
    }
}
