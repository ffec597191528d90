//! SQLite: one writer at a time, so a write transaction is the only lock there is.

use std::collections::BTreeMap;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use super::interface::{Dialect, Facts};
use super::migrations::migrations;
use super::values::{Column, Family, Fault, LANE_ROW, LaneColumns, LockHolder, Locking, NamedLock};
use crate::model::{LaneId, LanePage, Position};
use crate::sql::columns::{Query, columns, constant, select};
use crate::sql::statement::{Sql, sql};
use crate::time;

pub(crate) struct Sqlite;

const LANE: LaneColumns = LaneColumns {
    name: "CAST(name AS text)",
    queue: "CAST(COALESCE(queue, 'default') AS text)",
    priority: "CAST(priority AS integer)",
    text: "CAST(? AS text)",
    pads: false,
};

const FACTS: Facts = Facts {
    is_remote: false,
    // A plain BEGIN fails at once, without waiting, if it has read before another writer commits.
    begin: "BEGIN IMMEDIATE",
    union_part: "SELECT * FROM ",
    among_selected: Some(["id IN (SELECT id", ")"]),
    ..Facts::of(Family::Sqlite, migrations!("sqlite"), LANE)
};

impl Dialect for Sqlite {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    // Diesel passes on only the text of SQLite's errors, which is never translated.
    fn fault(&self, _: Option<&str>, message: &str) -> Fault {
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| message.contains(phrase));
        if is_sqlite_busy(message) {
            Fault::Busy
        } else if says(&["no such table", "no such index", "no such column", "has no column named"])
        {
            Fault::Missing
        } else if says(&["database or disk is full"]) {
            Fault::Full
        } else if says(&["CHECK constraint failed"]) {
            Fault::Unstorable
        } else {
            Fault::Other
        }
    }

    // SQLite's clock is this machine's, but it would round to milliseconds.
    fn now_plus(&self, offset: TimeDelta) -> String {
        let time =
            Utc::now().checked_add_signed(offset).map_or(time::LATEST, |t| t.min(time::LATEST));
        format!("'{}'", sqlite_time(time))
    }

    fn own_clock(&self) -> Option<(DateTime<Utc>, String)> {
        let now = Utc::now();
        Some((now, format!("'{}'", sqlite_time(now))))
    }

    fn through(&self, table: &str, index: &str) -> String {
        if index == "PRIMARY" { table.to_owned() } else { format!("{table} INDEXED BY {index}") }
    }

    fn begin_own(&self, _frozen_after: Option<Duration>) -> String {
        FACTS.begin.to_owned()
    }

    fn locking(&self, _: Locking) -> &'static str {
        ""
    }

    // It takes far longer to prepare a part of a `UNION` than to run it. So there is one part for
    // each size, which is all that a `LIMIT` allows.
    fn read_pages<'a>(
        &self,
        jobs: &str,
        condition: &str,
        pages: &[LanePage<'a>],
    ) -> Option<Sql<'a>> {
        let mut by_size = BTreeMap::<_, Vec<_>>::new();
        for (index, LanePage { lane, from, size }) in pages.iter().enumerate() {
            let LaneId::Line { line, priority } = lane else { return None };
            // A number is before every time.
            let from = from.map_or("-9e999, 0".to_owned(), |Position { run_at, id }| {
                format!("'{}', {id}", sqlite_time(run_at))
            });
            by_size.entry(size).or_default().push(format!("({index}, {line}, {priority}, {from})"));
        }
        let now = self.now_plus(TimeDelta::zero());
        let part = |(size, lanes): (_, Vec<String>)| {
            format!(
                "SELECT column1 AS page, {LANE_ROW} FROM (VALUES {}) CROSS JOIN {jobs} WHERE id IN \
                 (SELECT id FROM {jobs} INDEXED BY {jobs}_lines WHERE {condition} AND waits_in = column2 \
                 AND {} = column3 AND run_at >= column4 AND (run_at > column4 OR id >= column5) \
                 AND run_at <= {now} ORDER BY run_at, id LIMIT {size})",
                lanes.join(", "),
                LANE.priority
            )
        };
        Some(sql!("FROM ({})", Vec::from_iter(by_size.into_iter().map(part)).join(" UNION ALL ")))
    }

    // SQLite's own lock ends with a transaction, and a migration may have none.
    fn lock_holder(&self, lock: NamedLock) -> LockHolder {
        match lock {
            NamedLock::Install => LockHolder::Transaction { acquire: None, setup: None },
            _ => LockHolder::File(select("file", "FROM pragma_database_list WHERE name = 'main'")),
        }
    }

    fn columns<'a>(&self, table: &'a str) -> Query<'a, Column> {
        let column = columns!(Column {
            table: Sql::new("?").bind(table),
            name,
            type_name: "type",
            is_nullable: "NOT \"notnull\"",
            has_default: "COALESCE(dflt_value <> 'NULL' OR pk AND lower(type) = 'integer', 0)",
            max_chars: constant(None),
        });
        select(column, Sql::new("FROM pragma_table_info(?)").bind(table))
    }

    fn indexes<'a>(&self, table: &'a str) -> Query<'a, String> {
        select("name", Sql::new("FROM pragma_index_list(?)").bind(table))
    }
}

pub(crate) fn is_sqlite_busy(message: &str) -> bool {
    message.contains("is locked") || message.contains("locking protocol")
}

/// The one form of a time, in which text order is time order.
pub(crate) fn sqlite_time(time: DateTime<Utc>) -> String {
    time.format("%Y-%m-%d %H:%M:%S%.6f").to_string()
}
