//! The conditions of a filter that SQL cannot test: a payload's fields, a group of failures, and the
//! name of a Ruby row that has none yet. SQL narrows the rows down, and the rest is decided here.

use super::failures::{check_failure_key, error_head, failure_key};
use super::filter::{Table, is_named, matching};
use crate::db::Session;
use crate::model::{Filter, StoredHandler};
use crate::sql::{Columns, Sql, Tables, columns, constant, lenient, sql};
use crate::store::jobs::{handler_if_unnamed, read_handler_in, small_handler, sorted, state_of};
use crate::store::{ready, waits};
use crate::{Error, Result, handler, text};

/// The most rows to read at once, each with up to 16 KiB of its handler.
pub(super) const SIFTED_AT_ONCE: usize = 1_000;

const MOST_FIELDS: usize = 20;
const LONGEST_PATH: usize = 1_000;

pub(super) struct Sieve<'f> {
    table: Table,
    /// Only while some rows have none.
    name: Option<&'f str>,
    failure: Option<&'f str>,
    fields: &'f [(String, String)],
}

/// What a sieve needs to know of a row.
pub(super) struct Evidence {
    pub id: i64,
    name: Option<String>,
    error: Option<String>,
    /// `None` for a large one.
    handler: Option<StoredHandler>,
}

impl<'f> Sieve<'f> {
    /// With the rest of the filter, which [`matching`] can express.
    pub(super) fn split(
        db: &mut Session,
        table: Table,
        filter: &'f Filter,
    ) -> Result<(Self, Filter)> {
        table.check(filter)?;
        filter.failure.as_deref().map(check_failure_key).transpose()?;
        filter.fields.iter().try_for_each(|(path, _)| check_path(path))?;
        if filter.fields.len() > MOST_FIELDS {
            return Err(Error::Invalid(format!("a filter may name up to {MOST_FIELDS} fields")));
        }
        let mut rest = Filter { failure: None, fields: Vec::new(), ..filter.clone() };
        let name = match filter.name.as_deref().filter(|name| !name.contains('\0')) {
            Some(name) if table == Table::Jobs && ready::may_have_unnamed_rubys(db)? => Some(name),
            _ => None,
        };
        rest.name.take_if(|_| name.is_some());
        Ok((Self { table, name, failure: filter.failure.as_deref(), fields: &filter.fields }, rest))
    }

    pub(super) fn keeps_all(&self) -> bool {
        self.name.is_none() && self.failure.is_none() && self.fields.is_empty()
    }

    /// ` AND ...`, which every row that it keeps meets.
    pub(super) fn narrowing(&self, tables: &Tables) -> Sql<'f> {
        let has_failed = self.failure.map(|_| match self.table {
            Table::Jobs => sql!(" AND {} IN ('failed', 'retrying')", state_of(tables)),
            Table::Outcomes => Sql::new(" AND error IS NOT NULL"),
        });
        let (find, handler) = (tables.dialect.facts().find_text, tables.dialect.exact("handler"));
        let signs = self.fields.iter().filter_map(|(_, value)| handler::sure_sign_of(value));
        let named = self.name.map(|name| {
            let unnamed = ready::is_unnamed_rubys(tables);
            sql!(" AND ({unnamed} OR ").append(&is_named(tables, name)).push(")")
        });
        signs
            .fold(has_failed.unwrap_or_default().append(&named.unwrap_or_default()), |sql, sign| {
                sql.push(format!(" AND {find}({handler}, ?) > 0")).bind(sign)
            })
    }

    pub(super) fn columns(&self, tables: &Tables) -> Columns<'static, Evidence> {
        let error = match self.failure {
            Some(_) => lenient(error_head(tables, self.table.error_column())),
            None => constant(None),
        };
        let handler = match (self.fields, self.name) {
            ([], None) => constant(None),
            ([], Some(_)) => handler_if_unnamed(),
            _ => small_handler(),
        };
        columns!(Evidence { id, name: lenient("name"), error: error, handler: handler })
    }

    pub(super) fn keeps(&self, db: &mut Session, row: Evidence) -> Result<bool> {
        let group = || failure_key(row.name.as_deref(), row.error.as_deref());
        let is_in_group = self.failure.is_none_or(|key| group().eq_ignore_ascii_case(key));
        let name = self.name.filter(|_| row.name.is_none());
        if !is_in_group || self.fields.is_empty() && name.is_none() {
            return Ok(is_in_group);
        }
        let handler = match row.handler {
            None => read_handler_in(db, self.table.name(db.tables), row.id)?,
            small => small,
        };
        let has_name = |handler: &StoredHandler| {
            name.is_none_or(|name| {
                !handler.is_rubys() || handler.name().is_ok_and(|its| its == name)
            })
        };
        let handler = handler.filter(has_name);
        if self.fields.is_empty() {
            return Ok(handler.is_some());
        }
        let Some(payload) = handler.and_then(|handler| handler.payload()) else { return Ok(false) };
        let has = |(path, value): &(String, String)| {
            handler::field_values(&payload, path).contains(value)
        };
        Ok(self.fields.iter().all(has))
    }
}

pub(super) fn check_path(path: &str) -> Result<()> {
    if (1..=LONGEST_PATH).contains(&path.len()) {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "\"{}\" is not a field: write its name, such as order or user.id, in up to {LONGEST_PATH} bytes",
        text::excerpt(path)
    )))
}

/// Filters of jobs that [`matching`] can express, and that together take what this one takes, in the
/// order of the ids.
pub(super) fn filter_parts(db: &mut Session, filter: &Filter) -> Result<Vec<Filter>> {
    let (is_graph, filter) = (filter.graph.is_some(), &with_graph_as_ids(db, filter)?);
    let (tables, (sieve, mut rest)) = (db.tables, Sieve::split(db, Table::Jobs, filter)?);
    let in_parts = |rest: Filter, ids: &[i64]| {
        let rest = Filter { limit: None, ids: None, ..rest };
        let parts = ids.chunks(tables.dialect.facts().max_ids);
        Vec::from_iter(parts.map(|ids| rest.clone().ids(ids.iter().copied())))
    };
    if sieve.keeps_all() {
        return Ok(match rest.ids.clone().filter(|_| is_graph && rest.limit.is_none()) {
            Some(ids) => in_parts(rest, &ids),
            None => vec![rest],
        });
    }
    let (most, mut ids) = (filter.limit.unwrap_or(usize::MAX), Vec::new());
    while ids.len() < most {
        let page = sql!("FROM {} WHERE ", tables.jobs_by_id())
            .append(&matching(tables, &rest))
            .append(&sieve.narrowing(tables))
            .push(format!(" ORDER BY id LIMIT {SIFTED_AT_ONCE}"));
        let rows = db.select(sieve.columns(tables), page)?;
        rest.after = rows.get(SIFTED_AT_ONCE - 1).map(|last| last.id);
        for row in rows {
            let id = row.id;
            if ids.len() < most && sieve.keeps(db, row)? {
                ids.push(id);
            }
        }
        if rest.after.is_none() {
            break;
        }
    }
    // Each part keeps the other conditions, for a job that changes before its turn.
    Ok(in_parts(Filter { after: None, ..rest }, &ids))
}

/// The filter with the ids of its graph's jobs, as they are now, in place of that condition.
pub(super) fn with_graph_as_ids(db: &mut Session, filter: &Filter) -> Result<Filter> {
    let Some(id) = filter.graph else { return Ok(filter.clone()) };
    let mut ids = Vec::from_iter(waits::graph_around(db, id, usize::MAX)?.jobs);
    let chosen = filter.ids.clone().map(sorted);
    ids.retain(|id| chosen.as_ref().is_none_or(|ids| ids.binary_search(id).is_ok()));
    Ok(Filter { graph: None, ..filter.clone() }.ids(ids))
}
