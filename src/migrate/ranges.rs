//! Puts a batch's range into a script.
//!
//! The marker is a comment and `TRUE`, so that the same file runs whole under diesel.

use std::ops::Range;

pub(super) const MARKER: &str = "/* batch */ TRUE";

/// Each marker's place, with the column that it names, as `/* batch u.id */ TRUE` does.
fn markers(script: &str) -> impl Iterator<Item = (Range<usize>, Option<&str>)> {
    script.match_indices("/*").filter_map(|(start, _)| {
        let (comment, rest) = script[start + 2..].split_once("*/")?;
        let mut words = comment.split_whitespace();
        let (is_ours, column) = (words.next()?.eq_ignore_ascii_case("batch"), words.next());
        let rest = rest.trim_start();
        let (word, rest) =
            rest.split_at(rest.find(|c: char| !c.is_alphanumeric()).unwrap_or(rest.len()));
        let line = script[..start].rsplit('\n').next().unwrap_or_default();
        let is_marker = is_ours && words.next().is_none() && word.eq_ignore_ascii_case("true");
        (is_marker && !line.trim_start().starts_with("--"))
            .then(|| (start..script.len() - rest.len(), column))
    })
}

pub(super) fn has_marker(script: &str) -> bool {
    markers(script).next().is_some()
}

/// `script` with each marker replaced by the `condition` for its column, or else for `key`.
pub(super) fn fill(script: &str, key: &str, condition: impl Fn(&str) -> String) -> String {
    let (mut filled, mut copied) = (String::new(), 0);
    for (place, column) in markers(script) {
        filled += script.get(copied..place.start).unwrap_or_default();
        filled += &condition(column.unwrap_or(key));
        copied = place.end;
    }
    filled + &script[copied..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_marker_gets_the_range() {
        let script = "a WHERE /* batch */ TRUE; /* note */ b WHERE x AND /*batch u.id*/\r\ntrue)";
        let filled = fill(script, "id", |key| format!("({key})"));
        assert_eq!(filled, "a WHERE (id); /* note */ b WHERE x AND (u.id))");
    }

    #[test]
    fn a_comment_about_batches_is_no_marker() {
        for script in ["-- /* batch */ TRUE", "/* batch */ x", "/* batch of rows */ TRUE", "/*"] {
            assert!(!has_marker(script), "{script}");
        }
    }
}
