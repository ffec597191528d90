//! A connection's own settings, such as `sql_mode`, where our statements cannot run under them.
//!
//! They are the application's, so they are changed only while it is not looking. A connection of
//! the application's gets them back after each statement, and one of ours when it is handed over.

use std::any::Any;
use std::mem;

use diesel::QueryResult;

use super::dialect::Dialect;
use super::row::Row;
use super::sql::Sql;
use super::{Link, Session};
use crate::Result;

/// A statement that makes a connection's settings suit us, and one that undoes it.
#[derive(Debug)]
pub struct Adjustment {
    pub(super) apply: String,
    pub(super) restore: String,
}

/// What is known of a connection's settings.
#[derive(Debug, Default)]
pub enum Settings {
    #[default]
    Unknown,
    Suitable,
    Unsuitable(Adjustment),
    Adjusted(Adjustment),
}

impl Settings {
    fn adjust(&mut self, link: &mut dyn Link) -> QueryResult<()> {
        if let Self::Unsuitable(adjustment) = self {
            link.run_statement(&Sql::new(&*adjustment.apply))?;
        }
        *self = match mem::take(self) {
            Self::Unsuitable(adjustment) => Self::Adjusted(adjustment),
            other => other,
        };
        Ok(())
    }

    fn restore(&mut self, link: &mut dyn Link) {
        *self = match mem::take(self) {
            Self::Adjusted(adjustment) => {
                // It fails only on a dead connection, and must not hide how the statement went.
                let _ = link.run_statement(&Sql::new(&*adjustment.restore));
                Self::Unsuitable(adjustment)
            }
            other => other,
        };
    }
}

impl Session<'_> {
    /// Makes `call` under settings that suit our statements.
    pub(super) fn adjusted<T>(&mut self, call: impl FnOnce(&mut dyn Link) -> T) -> Result<T> {
        self.learn_settings()?;
        let adjusted = self.with_settings(Settings::adjust);
        adjusted.map_err(|error| self.explain(error))?;
        let output = call(self.link);
        self.settings.restore(self.link);
        Ok(output)
    }

    #[cfg(any(feature = "postgres", feature = "mysql"))]
    pub(super) fn unadjusted<T>(
        &mut self,
        call: impl FnOnce(&mut dyn Link) -> QueryResult<T>,
    ) -> Result<T> {
        call(self.link).map_err(|error| self.explain(error))
    }

    pub(super) fn learn_settings(&mut self) -> Result<()> {
        if self.with_settings(|settings, _| matches!(settings, Settings::Unknown)) {
            let found =
                self.dialect().adjustment(self)?.map_or(Settings::Suitable, Settings::Unsuitable);
            self.with_settings(|settings, _| *settings = found);
        }
        Ok(())
    }

    /// Gives the connection its own settings, and asks for them anew before the next statement.
    pub(super) fn forget_settings(&mut self) {
        self.with_settings(|settings, link| mem::take(settings).restore(link));
    }

    fn with_settings<T>(&mut self, work: impl FnOnce(&mut Settings, &mut dyn Link) -> T) -> T {
        match self.link.settings() {
            Some((settings, link)) => work(settings, link),
            None => work(&mut self.settings, self.link),
        }
    }
}

/// A connection that we made. It remembers its settings, and so is asked for them only once.
pub(super) struct OwnLink {
    link: Box<dyn Link>,
    settings: Settings,
}

impl OwnLink {
    pub(super) fn around(link: Box<dyn Link>) -> Box<dyn Link> {
        Box::new(Self { link, settings: Settings::Unknown })
    }
}

impl Link for OwnLink {
    fn settings(&mut self) -> Option<(&mut Settings, &mut dyn Link)> {
        Some((&mut self.settings, &mut *self.link))
    }

    // This is how the application's code gets at it.
    fn as_any_mut(&mut self) -> &mut dyn Any {
        mem::take(&mut self.settings).restore(&mut *self.link);
        self.link.as_any_mut()
    }

    fn dialect(&self) -> &'static dyn Dialect {
        self.link.dialect()
    }

    fn type_name(&self) -> &'static str {
        self.link.type_name()
    }

    fn as_any(&self) -> &dyn Any {
        self.link.as_any()
    }

    fn run_statement(&mut self, sql: &Sql<'_>) -> QueryResult<usize> {
        self.link.run_statement(sql)
    }

    fn run_query(&mut self, sql: &Sql<'_>) -> QueryResult<Vec<Row>> {
        self.link.run_query(sql)
    }

    #[cfg(feature = "mysql")]
    fn run_kept(&mut self, query: &str) -> QueryResult<Vec<Row>> {
        self.link.run_kept(query)
    }

    fn run_script(&mut self, script: &str) -> QueryResult<()> {
        self.link.run_script(script)
    }

    fn begin(&mut self, script: &str) -> QueryResult<bool> {
        self.link.begin(script)
    }

    fn commit(&mut self) -> QueryResult<()> {
        self.link.commit()
    }

    fn roll_back(&mut self) -> QueryResult<()> {
        self.link.roll_back()
    }

    fn is_unfit(&mut self) -> bool {
        self.link.is_unfit()
    }
}
