//! MySQL's session variables that our statements count on.

use super::values::Adjustment;
use crate::Result;
use crate::sql::columns::{Query, mapped, select};
use crate::sql::statement::Usage;

/// The modes under which our statements mean what they say.
const HARMLESS_MODES: &str = "STRICT_TRANS_TABLES STRICT_ALL_TABLES TRADITIONAL NO_ZERO_IN_DATE \
    NO_ZERO_DATE ERROR_FOR_DIVISION_BY_ZERO NO_AUTO_CREATE_USER NO_ENGINE_SUBSTITUTION \
    NO_AUTO_VALUE_ON_ZERO NO_BACKSLASH_ESCAPES ANSI ANSI_QUOTES IGNORE_SPACE PIPES_AS_CONCAT \
    REAL_AS_FLOAT";

/// Each variable, the value that we give it, and how the values begin that will do.
const VARIABLES: [(&str, &str, &[&str]); 10] = [
    ("sql_safe_updates", "0", &["0", "OFF"]),
    ("sql_auto_is_null", "0", &["0", "OFF"]),
    ("sql_big_selects", "1", &["1", "ON"]),
    ("sql_select_limit", "18446744073709551615", &["18446744073709551615"]),
    ("completion_type", "NO_CHAIN", &["NO_CHAIN"]),
    // Some errors are known only by their words.
    ("lc_messages", "en_US", &["en_US"]),
    // For a table whose times are `TIMESTAMP`s.
    ("time_zone", "+00:00", &["+00:00", "UTC"]),
    ("character_set_client", "utf8mb4", &["utf8mb4"]),
    ("character_set_results", "utf8mb4", &["utf8mb4"]),
    ("collation_connection", "utf8mb4_general_ci", &["utf8mb4"]),
];

/// None of the variables can spoil it.
pub(super) fn query() -> Query<'static, Result<Option<Adjustment>>> {
    let read = |name: &str| format!("CAST(@@{name} AS BINARY)");
    let values = Vec::from(VARIABLES.map(|(name, ..)| read(name)));
    let columns = (read("version"), read("sql_mode"), values);
    select(mapped(columns, |found| Ok(adjustment(found))), "LIMIT 1").used(Usage::Always)
}

fn adjustment(
    (version, modes, values): (String, String, Vec<Option<String>>),
) -> Option<Adjustment> {
    let (mut apply, mut restore) = (Vec::new(), Vec::new());
    let mut change = |name: &str, ours: &str, theirs: Option<&str>| {
        apply.push(assignment(name, Some(ours)));
        restore.push(assignment(name, theirs));
    };
    let our_modes = our_modes(&modes, version.contains("MariaDB"));
    if our_modes != modes {
        change("sql_mode", &our_modes, Some(&modes));
    }
    for ((name, ours, will_do), theirs) in VARIABLES.into_iter().zip(values) {
        if !theirs.as_ref().is_some_and(|value| will_do.iter().any(|ok| value.starts_with(ok))) {
            change(name, ours, theirs.as_deref());
        }
    }
    let statement = |assignments: Vec<String>| format!("SET {}", assignments.join(", "));
    (!apply.is_empty()).then(|| Adjustment { apply: statement(apply), restore: statement(restore) })
}

fn our_modes(theirs: &str, is_mariadb: bool) -> String {
    // It is Oracle's default. MariaDB's form of it also refuses queries that are sound.
    let is_harmless = |mode: &&str| {
        HARMLESS_MODES.split(' ').any(|harmless| harmless == *mode)
            || *mode == "ONLY_FULL_GROUP_BY" && !is_mariadb
    };
    let mut modes = Vec::from_iter(theirs.split(',').filter(is_harmless));
    // Otherwise a value that does not fit is changed, with only a warning.
    if !theirs.contains("STRICT_") {
        modes.push("STRICT_TRANS_TABLES");
    }
    modes.join(",")
}

fn assignment(name: &str, value: Option<&str>) -> String {
    match value {
        None => format!("{name} = NULL"),
        Some(number) if number.parse::<u64>().is_ok() => format!("{name} = {number}"),
        Some(word) => format!("{name} = '{}'", word.replace('\'', "''")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_servers_default_modes_need_no_change() {
        let oracle = "ONLY_FULL_GROUP_BY,STRICT_TRANS_TABLES,NO_ZERO_IN_DATE,NO_ZERO_DATE,\
                      ERROR_FOR_DIVISION_BY_ZERO,NO_ENGINE_SUBSTITUTION";
        let mariadb = "STRICT_TRANS_TABLES,ERROR_FOR_DIVISION_BY_ZERO,NO_AUTO_CREATE_USER,\
                       NO_ENGINE_SUBSTITUTION";
        assert_eq!(our_modes(oracle, false), oracle);
        assert_eq!(our_modes(mariadb, true), mariadb);
    }
}
