//! What an ordinary migration must remember from its first attempt until one succeeds: the indexes
//! that were invalid before it.
//!
//! It is a row of `async_schema_migrations`. No async version is a word, and a row that is done
//! and not in diesel's history is passed by in every release.

use crate::Result;
use crate::store::Session;
use crate::store::sql::Sql;

const VERSION: &str = "ordinary";

impl Session<'_> {
    /// The note of `subject`, which is `first` unless an earlier attempt has left one.
    pub(crate) fn keep_note(&mut self, subject: &str, first: String) -> Result<String> {
        let (table, now) = (&self.tables().async_migrations, self.now());
        let select = format!("SELECT invalid_indexes FROM {table} WHERE version = ? AND name = ?");
        if let Some(note) = self.query_one(&Sql::new(select).bind(VERSION).bind(subject))?.text() {
            return Ok(note);
        }
        self.drop_note()?;
        let insert = Sql::new(format!(
            "INSERT INTO {table} (version, state, name, job_name, invalid_indexes, created_at, \
             updated_at) VALUES (?, 'done', ?, '', ?, {now}, {now})"
        ));
        self.execute(&insert.bind(VERSION).bind(subject).bind(first.as_str()))?;
        Ok(first)
    }

    pub(crate) fn drop_note(&mut self) -> Result<()> {
        self.delete_async_row(VERSION)
    }
}
