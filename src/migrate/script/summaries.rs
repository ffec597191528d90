//! Finds a subquery with no marker that sums up or ranks a table which the script changes. Each
//! batch would get another result from it, since it sees what the earlier ones have done.

use super::parts::{Clauses, Part, after, anywhere, contains, path, skip};
use super::tokens::Kind;

#[rustfmt::skip]
pub(super) const SELECT_CLAUSES: &[&str] = &[
    "INTO", "FROM", "WHERE", "GROUP BY", "HAVING", "WINDOW", "ORDER BY", "LIMIT", "OFFSET",
    "FETCH", "FOR UPDATE", "FOR SHARE", "FOR NO KEY", "FOR KEY", "LOCK IN",
];

/// Those of the three databases whose names follow no pattern.
#[rustfmt::skip]
const AGGREGATES: &[&str] = &[
    "count", "sum", "total", "avg", "min", "max", "median", "mode", "every", "any_value", "std",
    "corr", "variance", "group_concat", "bool_and", "bool_or", "bit_and", "bit_or", "bit_xor",
];
#[rustfmt::skip]
const AGGREGATE_PARTS: &[&str] = &[
    "_agg", "arrayagg", "objectagg", "xmlagg", "_group_array", "_group_object", "stddev", "var_pop",
    "var_samp", "regr_", "percentile",
];

/// What a script does to a table. Names are in lower case.
pub(super) enum Write {
    Sets { table: String, column: String },
    Adds(String),
    Deletes(String),
}

impl Write {
    /// What the earlier batches would have changed.
    pub(super) fn subject(&self) -> &str {
        match self {
            Self::Sets { column: name, .. } | Self::Adds(name) | Self::Deletes(name) => name,
        }
    }

    pub(super) fn is_summed_up_in(&self, statement: &[Part<'_>]) -> bool {
        let (Self::Sets { table, .. } | Self::Adds(table) | Self::Deletes(table)) = self;
        let mut tables = vec![table.clone()];
        // A `WITH` query that reads the table stands for it.
        for [name, word, query] in statement.array_windows() {
            if word.is("AS") && query.is_query() && !is_marked(query) && reads(query, &tables) {
                tables.extend(name.name().map(|name| name.to_lowercase()));
            }
        }
        self.search(statement, &tables, statement)
    }

    fn search(&self, parts: &[Part<'_>], tables: &[String], statement: &[Part<'_>]) -> bool {
        parts.iter().enumerate().any(|(at, part)| {
            let is_suspect = part.is_query() && !is_marked(part) && reads(part, tables);
            let is_changed = match self {
                _ if !is_suspect => false,
                Self::Sets { column, .. } => {
                    sums_up(&part.inner) && anywhere(&part.inner, &|one| one.is_named(column))
                }
                Self::Deletes(_) if picks_rows_to_keep(&parts[..at], part, statement) => {
                    return false;
                }
                Self::Adds(_) | Self::Deletes(_) => sums_up(&part.inner),
            };
            is_changed || self.search(&part.inner, tables, statement)
        })
    }
}

fn is_marked(query: &Part<'_>) -> bool {
    anywhere(&query.inner, &|part| matches!(part.kind, Kind::Marker(_)))
}

/// Whether one of `tables` is in a `FROM` of the query, at any depth.
fn reads(query: &Part<'_>, tables: &[String]) -> bool {
    let is_ours = |source: &[Part<'_>]| {
        let table = path(skip(source, &["ONLY", "LATERAL"])).0.pop();
        table.is_some_and(|table| tables.contains(&table.to_lowercase()))
    };
    let has_source = |part: &Part<'_>| {
        let clauses = Clauses::cut(&part.inner, SELECT_CLAUSES).all;
        let mut lists = clauses.iter().filter(|(word, _)| *word == "FROM");
        lists.any(|(_, list)| list.split(|one| one.is_any(&[",", "JOIN"])).any(is_ours))
    };
    anywhere(std::slice::from_ref(query), &|part| part.is_query() && has_source(part))
}

fn sums_up(query: &[Part<'_>]) -> bool {
    aggregate(query).is_some() || is_cut(query) || contains(query, "OVER")
}

fn is_cut(query: &[Part<'_>]) -> bool {
    ["LIMIT", "FETCH"].iter().any(|word| contains(query, word))
}

/// The usual ways to delete duplicates or old rows. The rows that `query` picks are never deleted,
/// so it picks the same ones each time. `before` is what leads up to it.
fn picks_rows_to_keep(before: &[Part<'_>], query: &Part<'_>, statement: &[Part<'_>]) -> bool {
    let follows = |phrase: &str| {
        let start = before.len().saturating_sub(phrase.split(' ').count());
        after(&before[start..], phrase).is_some()
    };
    let extremes: &[&str] = if ["NOT IN", "< >", "! ="].into_iter().any(follows) {
        &["min", "max"]
    } else if follows(">") {
        &["min"]
    } else if follows("<") {
        &["max"]
    } else {
        return ranks_rows_to_keep(query, statement);
    };
    let does_more = |part: &Part<'_>| {
        part.is_any(&["OVER", "OFFSET"])
            || (part.is_query() && aggregate_but(&part.inner, extremes).is_some())
            || (part.is_query() && is_cut(&part.inner) && extremes.len() == 1)
    };
    !anywhere(std::slice::from_ref(query), &does_more)
}

/// `row_number() OVER (...) AS rn`, where `rn` is only ever tested as `rn > 1`, or the like.
fn ranks_rows_to_keep(query: &Part<'_>, statement: &[Part<'_>]) -> bool {
    let parts = &query.inner;
    let rank = |at: usize| {
        let [function, _, over, window, rest @ ..] = &parts[at..] else { return None };
        let is_rank = function.is_any(&["row_number", "rank"]) && over.is("OVER") && window.is("(");
        skip(rest, &["AS"]).first().filter(|_| is_rank)
    };
    let is_one_window = parts.iter().filter(|part| part.is("OVER")).count() == 1;
    (0..parts.len()).find_map(rank).is_some_and(|alias| {
        is_one_window
            && aggregate(parts).is_none()
            && !is_cut(parts)
            && is_only_exceeded(statement, alias)
    })
}

fn is_only_exceeded(parts: &[Part<'_>], alias: &Part<'_>) -> bool {
    parts.iter().enumerate().all(|(at, part)| {
        let is_use = part.at != alias.at && part.name().is_some() && part.name() == alias.name();
        (!is_use || after(&parts[at + 1..], ">").is_some()) && is_only_exceeded(&part.inner, alias)
    })
}

/// The first function that makes one value of all of the query's rows.
pub(super) fn aggregate(parts: &[Part<'_>]) -> Option<String> {
    aggregate_but(parts, &[])
}

fn aggregate_but(parts: &[Part<'_>], passed: &[&str]) -> Option<String> {
    parts.iter().enumerate().filter(|(_, part)| !part.is_query()).find_map(|(at, part)| {
        let call = || {
            let (name, [arguments, rest @ ..]) = (part.name()?.to_lowercase(), &parts[at + 1..])
            else {
                return None;
            };
            let is_known = AGGREGATES.contains(&&*name)
                || AGGREGATE_PARTS.iter().any(|part| name.contains(part));
            // SQLite's `max(a, b)` is of one row.
            let is_scalar = matches!(&*name, "min" | "max") && contains(&arguments.inner, ",");
            let is_window = after(skip(rest, &["FILTER", "("]), "OVER").is_some();
            (is_known && !passed.contains(&&*name) && arguments.is("(") && !is_scalar && !is_window)
                .then_some(name)
        };
        call().or_else(|| aggregate_but(&part.inner, passed))
    })
}
