//! A connection that we made. It remembers its settings, and so is asked for them only once.

use std::any::Any;
use std::mem;

use diesel::QueryResult;

use super::connection::{DieselConnection, Settings};
use crate::sql::{Dialect, Row, Sql};

pub(crate) struct OwnConnection {
    conn: Box<dyn DieselConnection>,
    settings: Settings,
}

impl OwnConnection {
    pub(crate) fn around(conn: Box<dyn DieselConnection>) -> Box<dyn DieselConnection> {
        Box::new(Self { conn, settings: Settings::Unknown })
    }
}

impl DieselConnection for OwnConnection {
    fn settings(&mut self) -> Option<(&mut Settings, &mut dyn DieselConnection)> {
        Some((&mut self.settings, &mut *self.conn))
    }

    // This is how the application's code gets at it.
    fn as_any_mut(&mut self) -> &mut dyn Any {
        mem::take(&mut self.settings).restore(&mut *self.conn);
        self.conn.as_any_mut()
    }

    fn dialect(&self) -> &'static dyn Dialect {
        self.conn.dialect()
    }

    fn type_name(&self) -> &'static str {
        self.conn.type_name()
    }

    fn as_any(&self) -> &dyn Any {
        self.conn.as_any()
    }

    fn run_statement(&mut self, sql: &Sql<'_>) -> QueryResult<usize> {
        self.conn.run_statement(sql)
    }

    fn run_query(&mut self, sql: &Sql<'_>, keeps: bool) -> QueryResult<Vec<Row>> {
        self.conn.run_query(sql, keeps)
    }

    fn run_script(&mut self, script: &str) -> QueryResult<()> {
        self.conn.run_script(script)
    }

    fn begin(&mut self, script: &str) -> QueryResult<bool> {
        self.conn.begin(script)
    }

    fn commit(&mut self) -> QueryResult<()> {
        self.conn.commit()
    }

    fn roll_back(&mut self) -> QueryResult<()> {
        self.conn.roll_back()
    }

    fn is_unfit(&mut self) -> bool {
        self.conn.is_unfit()
    }
}
