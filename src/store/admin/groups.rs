//! Counts jobs by their name, queue, tenant or a field. A large table is sampled.

use std::collections::HashMap;

use super::filter::{Table, matching};
use super::sample::estimate;
use super::sieve::{SIFTED_AT_ONCE, Sieve, check_path, with_graph_as_ids};
use super::slices::has_more_rows_than;
use crate::db::Session;
use crate::model::{Filter, GroupBy, StoredHandler};
use crate::sql::{Columns, IntoColumns, Sql, Tables, constant, lenient, sql};
use crate::store::jobs::{handler_if_unnamed, queue_of, read_handler, small_handler, state_of};
use crate::{Result, State, handler};

/// About as many rows as a sample reads.
const SMALL_TABLE: usize = 20_000;

/// Longer values count by their start.
const LONGEST_VALUE: usize = 255;

/// A value, or `None` for the jobs that have none, and a state.
type Group = (Option<String>, State);

pub(crate) struct Counted {
    pub jobs: HashMap<Group, u64>,
    /// One job's id for each value.
    pub examples: HashMap<Option<String>, i64>,
    pub is_estimated: bool,
}

pub(crate) fn count_groups(
    db: &mut Session,
    by: &GroupBy,
    filter: &Filter,
    is_exact: bool,
) -> Result<Counted> {
    if let GroupBy::Field(path) = by {
        check_path(path)?;
    }
    let filter = &with_graph_as_ids(db, filter)?;
    let (sieve, rest) = Sieve::split(db, Table::Jobs, filter)?;
    let mut reader =
        Reader { by, sieve, rest: &rest, is_exact, has_skipped: false, examples: HashMap::new() };
    if !is_exact && db.by_index(|db| has_more_rows_than(db, SMALL_TABLE))? {
        let sampled = db.by_index(|db| estimate(db, |db, rows| reader.read(db, rows)))?;
        let round = |(group, jobs): (Group, f64)| (group, (jobs.round() as u64).max(1));
        let jobs = sampled.into_iter().map(round).collect();
        return Ok(Counted { jobs, examples: reader.examples, is_estimated: true });
    }
    let (jobs, mut counts, mut after) =
        (db.tables.jobs_by_id(), HashMap::new(), Some(i64::MIN + 1));
    while let Some(id) = after {
        let page = sql!("FROM {jobs} WHERE id > {id} ORDER BY id LIMIT {SIFTED_AT_ONCE}");
        let rows = db.by_index(|db| reader.read(db, page))?;
        after = rows.get(SIFTED_AT_ONCE - 1).map(|(last, _)| *last);
        for group in rows.into_iter().flat_map(|(_, groups)| groups) {
            *counts.entry(group).or_default() += 1;
        }
    }
    Ok(Counted { jobs: counts, examples: reader.examples, is_estimated: reader.has_skipped })
}

struct Reader<'f> {
    by: &'f GroupBy,
    sieve: Sieve<'f>,
    rest: &'f Filter,
    is_exact: bool,
    /// Whether a handler was too large to be read for an estimate.
    has_skipped: bool,
    examples: HashMap<Option<String>, i64>,
}

impl Reader<'_> {
    /// The id of each row, and the groups that it is in: none where the filter leaves it out.
    fn read(&mut self, db: &mut Session, rows: Sql<'static>) -> Result<Vec<(i64, Vec<Group>)>> {
        let tables = db.tables;
        let is_taken = Sql::new("CASE WHEN ")
            .append(&matching(tables, self.rest))
            .append(&self.sieve.narrowing(tables))
            .push(" THEN 1 ELSE 0 END");
        let columns = (self.sieve.columns(tables), is_taken, state_of(tables), self.source(tables));
        let mut all = Vec::new();
        for (evidence, is_taken, state, source) in db.select(columns, rows)? {
            let id = evidence.id;
            let mut groups = Vec::new();
            if is_taken && self.sieve.keeps(db, evidence)? {
                for value in self.values(db, id, source)? {
                    self.examples.insert(value.clone(), id);
                    groups.push((value, state));
                }
            }
            all.push((id, groups));
        }
        Ok(all)
    }

    /// A row's value if a column has it, and its handler if that may.
    fn source(&self, tables: &Tables) -> Columns<'static, (Option<String>, Option<StoredHandler>)> {
        let (column, handler) = match self.by {
            GroupBy::Queue => (lenient(queue_of(tables)), constant(None)),
            GroupBy::Tenant => (lenient("fairness_key"), constant(None)),
            GroupBy::Name => (lenient("name"), handler_if_unnamed()),
            GroupBy::Field(_) => (constant(None), small_handler()),
        };
        (column, handler).into_columns()
    }

    fn values(
        &mut self,
        db: &mut Session,
        id: i64,
        (value, mut handler): (Option<String>, Option<StoredHandler>),
    ) -> Result<Vec<Option<String>>> {
        let GroupBy::Field(path) = self.by else {
            return Ok(vec![value.or_else(|| handler?.name().ok())]);
        };
        if handler.is_none() && self.is_exact {
            handler = read_handler(db, id)?;
        }
        self.has_skipped |= handler.is_none() && !self.is_exact;
        let payload = handler.and_then(|handler| handler.payload()).unwrap_or_default();
        let mut values = handler::field_values(&payload, path);
        values
            .iter_mut()
            .for_each(|value| value.truncate(value.floor_char_boundary(LONGEST_VALUE)));
        values.sort_unstable();
        values.dedup();
        Ok(if values.is_empty() { vec![None] } else { values.into_iter().map(Some).collect() })
    }
}
