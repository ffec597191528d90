//! Reads a script as its database does, and puts a batch's range into it.
//!
//! The marker is a comment and `TRUE`, so that the same file runs whole under diesel.

mod builds;
mod conditions;
mod confined;
mod parts;
mod queries;
mod reader;
mod scope;
mod statements;
mod summaries;
mod tables;
mod tokens;

use std::iter;

pub(super) use builds::Build;
pub(super) use reader::Confined;
use tokens::{Kind, Token, tokens};

use crate::migrate::store::Syntax;
use crate::sql::Family;

pub(super) const MARKER: &str = "/* batch */ TRUE";

#[derive(Debug)]
pub(super) struct Script {
    text: String,
    pub syntax: Syntax,
}

impl Script {
    /// Mends what an editor does not show. MySQL and SQLite would take all that follows a comment
    /// as more of it where lines end in CR, and joined files have a byte-order mark in the middle.
    pub(super) fn new(text: &str, syntax: Syntax) -> Self {
        let mended = tokens(text, syntax).flat_map(|token| match (token.kind, token.text) {
            (Kind::Blank, "\u{feff}") => [" ", ""],
            (Kind::Blank, text) => match text.strip_suffix('\r') {
                Some(comment) if !comment.is_empty() => [comment, "\n"],
                _ => [text, ""],
            },
            (_, text) => [text, ""],
        });
        Self { text: mended.collect(), syntax }
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    /// What lies between semicolons, without comments. Each statement in the body of a trigger is
    /// one of these, which does no harm: only a statement without a body is ever run alone.
    fn statements(&self) -> impl Iterator<Item = Vec<Token<'_>>> {
        let mut tokens = tokens(&self.text, self.syntax).filter(|token| token.kind != Kind::Blank);
        iter::from_fn(move || {
            let first = tokens.find(|token| !token.is(";"))?;
            Some(iter::once(first).chain(tokens.by_ref().take_while(|one| !one.is(";"))).collect())
        })
    }

    /// Whether there are only comments, which some databases refuse to run.
    pub(super) fn is_blank(&self) -> bool {
        self.statements().next().is_none()
    }

    pub(super) fn has_marker(&self) -> bool {
        tokens(&self.text, self.syntax).any(|token| matches!(token.kind, Kind::Marker(_)))
    }

    pub(super) fn has_own_transaction(&self) -> bool {
        let first = self.statements().find(|statement| !statement[0].is("PRAGMA"));
        match first.as_deref().unwrap_or_default() {
            [start, transaction, ..] if start.is("START") => transaction.is("TRANSACTION"),
            // Anything else after it begins one of MariaDB's blocks.
            [begin, next, ..] if self.syntax.family == Family::Mysql => {
                begin.is("BEGIN") && next.is("WORK")
            }
            [begin, ..] => begin.is("BEGIN"),
            [] => false,
        }
    }

    /// The script in the pieces to send. PostgreSQL makes one transaction of all that it is sent
    /// at once, and a concurrent build refuses to run in one.
    pub(super) fn pieces(&self) -> Vec<&str> {
        let is_alone = |statement: &[Token<'_>]| {
            self.syntax.family == Family::Postgres
                && statement[0].is_any(&["CREATE", "DROP", "REINDEX", "ALTER"])
                && statement.iter().any(|token| token.is("CONCURRENTLY"))
        };
        let (mut pieces, mut start, mut was_alone) = (Vec::new(), 0, None);
        for statement in self.statements() {
            let is_alone = is_alone(&statement);
            if was_alone.replace(is_alone).is_some_and(|was_alone| was_alone || is_alone) {
                pieces.push(&self.text[start..statement[0].at]);
                start = statement[0].at;
            }
        }
        pieces.extend(was_alone.map(|_| &self.text[start..]));
        pieces
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::migrate::store::Keys;

    fn confine(text: &str, family: Family) -> Result<String, String> {
        let script = Script::new(text, Syntax::usual(family));
        let keys = Keys::presumed("t", "id", script.syntax);
        script.confine(&keys).map(|confined| confined.fill(|key| format!("({key})")))
    }

    #[test]
    fn every_marker_gets_the_range() {
        let script = "DELETE FROM t WHERE /* batch */ TRUE; /* it's */ \
                      DELETE FROM u WHERE (x AND /*batch u.t_id*/\r\ntrue)";
        assert_eq!(
            confine(script, Family::Sqlite).unwrap(),
            "DELETE FROM t WHERE (`id`); /* it's */ DELETE FROM u WHERE (x AND (u.`t_id`))"
        );
    }

    #[test]
    fn a_comment_or_a_string_about_batches_is_no_marker() {
        for text in [
            "a; -- /* batch */ TRUE",
            "'/* batch */ TRUE'",
            "/* batch */ x",
            "/* batch */ true_name",
            "/* batch of x */ TRUE",
            "/*",
            "E'a'\n'\\' /* batch */ TRUE'",
        ] {
            assert!(!Script::new(text, Syntax::usual(Family::Postgres)).has_marker(), "{text}");
        }
    }

    #[test]
    fn a_statement_without_a_marker_is_found() {
        let marked = "SET LOCAL x = 1; SELECT ';' FROM t WHERE /* batch */ TRUE;; -- b;\n";
        assert!(confine(marked, Family::Postgres).is_ok());
        let refusal = confine(&format!("{marked} /* é */ c d ;"), Family::Postgres).unwrap_err();
        assert!(refusal.contains("repeat `c d`, on line 2"), "{refusal}");
    }

    #[test]
    fn a_column_that_is_named_as_a_keyword_hides_nothing() {
        let update =
            |condition| confine(&format!("UPDATE t SET offset = 1 {condition}"), Family::Sqlite);
        assert!(update("WHERE t.limit = window AND /* batch */ TRUE").is_ok());
        assert!(update("WHERE a IS DISTINCT FROM b AND /* batch */ TRUE").is_ok());
        assert!(update("WHERE /* batch */ TRUE AND a = returning OR b").is_err());
        assert!(update("WHERE CASE WHEN end AND /* batch */ TRUE AND a THEN 1 END").is_err());
    }

    #[test]
    fn duplicates_may_be_left_to_a_conflict_clause() {
        let insert = "INSERT INTO tags SELECT DISTINCT tag FROM t WHERE /* batch */ TRUE";
        assert!(confine(insert, Family::Postgres).is_err());
        assert!(confine(&format!("{insert} ON CONFLICT DO NOTHING"), Family::Postgres).is_ok());
    }

    #[test]
    fn a_merge_is_confined_by_its_source() {
        let merge = "MERGE INTO u USING (SELECT id FROM t WHERE /* batch */ TRUE) s ON s.id = u.id \
                     WHEN MATCHED THEN UPDATE SET n = n + 1";
        assert!(confine(merge, Family::Postgres).is_ok());
        let rest = format!("{merge} WHEN NOT MATCHED BY SOURCE THEN DELETE");
        assert!(confine(&rest, Family::Postgres).is_err());
    }

    #[test]
    fn a_script_of_comments_is_blank() {
        let is_blank = |text| Script::new(text, Syntax::usual(Family::Mysql)).is_blank();
        assert!(is_blank("-- Your SQL goes here\r\n/* and\nhere */ ;\n--"));
        assert!(!is_blank("-- note\nSELECT 1"));
        assert!(!is_blank("/*!50000 SET x = 1 */"));
    }

    #[test]
    fn brackets_past_the_limit_are_refused() {
        let nested = |levels: usize| {
            let (open, close) = ("(".repeat(levels), ")".repeat(levels));
            confine(&format!("DELETE FROM t WHERE {open}/* batch */ TRUE{close}"), Family::Mysql)
        };
        assert!(nested(100).is_ok());
        assert!(nested(1_000_000).unwrap_err().contains("too deep"));
    }

    proptest! {
        #![proptest_config(crate::seeded(20_000))]

        #[test]
        fn no_text_makes_the_reader_panic(
            start in "UPDATE |DELETE FROM |INSERT INTO |WITH |SELECT |MERGE INTO |CREATE INDEX |SET LOCAL ",
            rest in r#"([-'"`$#\\()\[\].,;=*eé1\r\n]|/\*|\*/| t | id |/\* batch( t\.id| \.| "")? \*/ TRUE| (SET|FROM|WHERE|AS|AND|OR|IN|JOIN|ON|USING|SELECT|UNION|OVER|GROUP BY|DISTINCT) ){0,16}"#,
            family in proptest::sample::select(&[Family::Sqlite, Family::Postgres, Family::Mysql][..]),
        ) {
            let script = Script::new(&(start + &rest), Syntax::usual(family));
            let _ = (script.builds(), confine(script.text(), family));
            prop_assert_eq!(script.pieces().concat(), script.text());
        }
    }
}
