//! Names the grant that a statement lacked.

use crate::sql::Tables;

/// What to do about the server's `refusal` of `statement`.
pub(crate) fn cure(refusal: &str, statement: &str, tables: &Tables) -> String {
    match missing_grant(refusal, statement, tables) {
        Some(grant) => format!("the user needs `GRANT {grant}`"),
        None if refusal.starts_with("must be owner") => "connect as the table's owner".into(),
        None => "the user needs SELECT, INSERT, UPDATE and DELETE on the queue's tables".into(),
    }
}

fn missing_grant(refusal: &str, statement: &str, tables: &Tables) -> Option<String> {
    // MySQL names the privilege, and ends with the table.
    if let Some((privileges, rest)) = refusal.split_once(" command denied") {
        let table = rest.trim_end_matches(['`', '\'']).rsplit(['`', '\'']).next()?;
        let privileges = privileges.replace("SELECT with locking clause", "UPDATE");
        return Some(format!("{privileges} ON {table}"));
    }
    // PostgreSQL names only the object.
    let (kind, name) = refusal.strip_prefix("permission denied for ")?.split_once(' ')?;
    Some(match kind {
        "table" => format!("{} ON {}", needed(statement, name), tables.qualified(name)),
        "sequence" => format!("USAGE ON SEQUENCE {}", tables.qualified(name)),
        "schema" | "database" if statement.contains("CREATE ") => {
            format!("CREATE ON {} {name}", kind.to_uppercase())
        }
        "schema" => format!("USAGE ON SCHEMA {name}"),
        _ => return None,
    })
}

/// The privileges that one of our statements needs on `table`.
fn needed(statement: &str, table: &str) -> &'static str {
    let mut words = statement.split_whitespace().filter(|word| !["INTO", "FROM"].contains(word));
    let verb = words.next().unwrap_or_default();
    let is_target = words.next().is_some_and(|target| target.ends_with(table));
    let has = |clause: &str| statement.contains(clause);
    match verb {
        "INSERT" if is_target && has("DO UPDATE") => "INSERT, SELECT, UPDATE",
        "INSERT" if is_target && (has("RETURNING") || has("ON CONFLICT")) => "INSERT, SELECT",
        "INSERT" if is_target => "INSERT",
        "UPDATE" if is_target => "UPDATE, SELECT",
        "DELETE" if is_target => "DELETE, SELECT",
        _ if has("FOR UPDATE") => "SELECT, UPDATE",
        _ => "SELECT",
    }
}
