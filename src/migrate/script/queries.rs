//! Whether a query's batches, put together, give the rows that it gives whole.

use super::parts::{Clauses, Part, after, contains, items, skip};
use super::reader::{Check, Reader};
use super::scope::{Bound, Output, Rows, Scope};
use super::summaries::{SELECT_CLAUSES, aggregate};

pub(super) const SEVERAL_BATCHES: &str = "one row could be in several batches: make the marker go \
    by a column of the table whose rows it changes or copies, and name the table of each column";

pub(super) fn outputs(list: &[Part<'_>], scope: &Scope<'_>, bound: &Bound) -> Vec<Output> {
    let is_star = |item: &[Part<'_>]| item.last().is_some_and(|last| last.is("*"));
    let (has_star, mut outputs) = (items(list).any(is_star), Vec::new());
    for (position, item) in items(list).enumerate() {
        if is_star(item) {
            let source = item[0].name().and_then(|alias| scope.source(&alias));
            let columns = bound.iter().filter(|column| match source {
                Some(source) => source.id == column.source,
                None => item.len() == 1 && scope.has(column),
            });
            let named = columns.filter(|column| !column.name.is_empty());
            outputs
                .extend(named.map(|column| Output { position: None, name: column.name.clone() }));
        } else if is_bound(without_alias(item), scope, bound) {
            let name = item.last().and_then(|last| last.name()).unwrap_or_default();
            outputs.push(Output { position: (!has_star).then_some(position), name });
        }
    }
    outputs
}

fn without_alias<'p, 'a>(item: &'p [Part<'a>]) -> &'p [Part<'a>] {
    match item {
        [value @ .., word, _] if word.is("AS") => value,
        [value @ .., _]
            if value.last().is_some_and(|last| last.name().is_some() && !last.is("NOT")) =>
        {
            value
        }
        _ => item,
    }
}

fn is_bound(parts: &[Part<'_>], scope: &Scope<'_>, bound: &Bound) -> bool {
    scope.read(parts).is_some_and(|column| bound.contains(&column))
}

/// Refuses a clause that counts rows, which each batch would count anew.
pub(super) fn require_no_limit(clauses: &Clauses<'_, '_>) -> Check {
    match ["LIMIT", "OFFSET", "FETCH"].into_iter().find(|word| clauses.find(word).is_some()) {
        Some(word) => Err(format!("its {word} would apply to each batch: remove it")),
        None => Ok(()),
    }
}

impl Reader<'_, '_> {
    /// With `drops_duplicates`, whatever takes the rows passes by those that it already has.
    pub(super) fn query(
        &mut self,
        parts: &[Part<'_>],
        outer: Option<&Scope<'_>>,
        drops_duplicates: bool,
    ) -> Check<Rows> {
        require_no_limit(&Clauses::cut(parts, SELECT_CLAUSES))?;
        let Clauses { head, all } = Clauses::cut(parts, &["UNION", "INTERSECT", "EXCEPT"]);
        let is_divisible = |(word, branch): &(&str, &[Part<'_>])| {
            *word == "UNION" && (drops_duplicates || after(branch, "ALL").is_some())
        };
        if let Some((word, _)) = all.iter().find(|branch| !is_divisible(branch)) {
            return Err(format!(
                "its {word} would compare rows only within a batch: use UNION ALL, or no batches"
            ));
        }
        let mut branches = all.iter().map(|(_, branch)| *branch).chain([head]);
        if !all.is_empty() && !branches.all(|branch| self.is_marked(branch)) {
            return Err("one side of its UNION has no marker: give each side one".into());
        }
        let mut rows = self.select(head, outer, drops_duplicates)?;
        for (_, branch) in all {
            let other = self.select(skip(branch, &["ALL", "DISTINCT"]), outer, drops_duplicates)?;
            rows.bound.retain(|column| other.bound.contains(column));
            rows.outputs.retain(|one| {
                one.position.is_some()
                    && other.outputs.iter().any(|other| other.position == one.position)
            });
        }
        Ok(rows)
    }

    fn select(
        &mut self,
        parts: &[Part<'_>],
        outer: Option<&Scope<'_>>,
        drops_duplicates: bool,
    ) -> Check<Rows> {
        let (verb, clauses) = match parts {
            [group, ..] if group.is_query() => return self.subquery(&group.inner, outer),
            [verb, rest @ ..] if verb.is("SELECT") => (verb, Clauses::cut(rest, SELECT_CLAUSES)),
            _ => return Err("it takes no rows from a table: give it a migration of its own".into()),
        };
        if clauses.find("INTO").is_some() {
            return Err("its INTO would hold only one batch: use INSERT".into());
        }
        let (scope, facts) = self.scope(verb, &[clauses.get("FROM")], outer)?;
        let bound = self.bound(parts, clauses.get("WHERE"), &scope, facts)?;
        if bound.is_empty() {
            return Err(SEVERAL_BATCHES.into());
        }
        let (distinct_on, list) = match after(clauses.head, "DISTINCT ON") {
            Some([on, list @ ..]) => (Some(&on.inner[..]), list),
            _ => (None, skip(clauses.head, &["ALL", "DISTINCT", "DISTINCTROW"])),
        };
        let outputs = outputs(list, &scope, &bound);
        // Rows that share a value of a marked column are in one batch.
        let is_within_batch = |keys: &[Part<'_>]| {
            let is_numbered = |key: &[Part<'_>], output: &Output| matches!((key, output.position), ([number], Some(at)) if number.text.parse() == Ok(at + 1));
            items(keys).any(|key| {
                is_bound(key, &scope, &bound) || outputs.iter().any(|one| is_numbered(key, one))
            })
        };
        let is_window_within_batch = |window: &Part<'_>| {
            let clauses = Clauses::cut(&window.inner, &["PARTITION BY", "ORDER BY"]);
            items(clauses.get("PARTITION BY")).any(|key| is_bound(key, &scope, &bound))
        };
        let is_distinct =
            clauses.head.first().is_some_and(|first| first.is_any(&["DISTINCT", "DISTINCTROW"]));
        let summary = aggregate(list).or_else(|| aggregate(clauses.get("HAVING")));
        // With nothing to sum up, grouping is a DISTINCT.
        let groups = clauses.find("GROUP BY").filter(|_| summary.is_some() || !drops_duplicates);
        let spans_batches = match groups {
            Some(keys) if !is_within_batch(keys) || contains(keys, "WITH ROLLUP") => {
                Some("GROUP BY".into())
            }
            None if let Some(name) = summary => Some(name + "()"),
            _ if !all_windows(parts, &is_window_within_batch) => Some("OVER".into()),
            _ if distinct_on.is_some_and(|keys| !is_within_batch(keys)) => {
                Some("DISTINCT ON".into())
            }
            _ if is_distinct
                && distinct_on.is_none()
                && outputs.is_empty()
                && !drops_duplicates =>
            {
                Some("DISTINCT".into())
            }
            _ => None,
        };
        match spans_batches {
            Some(what) => Err(format!(
                "its {what} would see only one batch at a time: group the rows by the marker's column"
            )),
            None => Ok(Rows { bound, outputs }),
        }
    }
}

fn all_windows(parts: &[Part<'_>], test: &dyn Fn(&Part<'_>) -> bool) -> bool {
    let is_window =
        |[call, over, _]: &&[Part<'_>; 3]| call.is_any(&["(", "NULLS"]) && over.is("OVER");
    parts.array_windows().filter(is_window).all(|[.., window]| test(window))
        && parts.iter().all(|part| part.is_query() || all_windows(&part.inner, test))
}
