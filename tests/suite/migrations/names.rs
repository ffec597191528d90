//! Tables and keys whose names need quotes.

use super::*;

/// `sql` with the database's own quotes.
fn quoted(db: &Db, sql: &str) -> String {
    sql.replace('"', db.kind.pick("\"", "\"", "`"))
}

/// Batches a new table by the `table` and `key` of `async.toml`.
fn visit(db: &Db, [table, key]: [&str; 2], [table_sql, key_sql]: [&str; 2], marked: &str) {
    let rows = (0..8).map(|n| format!("({n}, 0)")).collect::<Vec<_>>().join(",");
    let create = format!("CREATE TABLE {table_sql} ({key_sql} bigint, visits bigint)");
    db.execute(&quoted(db, &format!("{create}; INSERT INTO {table_sql} VALUES {rows}")));
    let version = format!("{:02}", db.jobs().migrations().unwrap().len());
    let up = format!("UPDATE {table_sql} SET visits = visits + 1 WHERE /* batch {marked} */ TRUE");
    db.migration(&format!("{version}_a.async"), &quoted(db, &up));
    let toml = format!("batch = {{ table = '{table}', key = '{key}', max_rows = 3 }}");
    db.write(&format!("migrations/{version}_a.async/async.toml"), toml);
    let log = db.cli("migrate --inline --verbose").ok().log;
    assert_contains!(log, "has done 3 of 8 rows");
    assert_eq!(db.count(&quoted(db, &format!("{table_sql} WHERE visits = 1"))), 8, "{table}");
    db.execute(&quoted(db, &format!("DROP TABLE {table_sql}")));
}

#[apply(everywhere)]
fn a_table_and_its_key_may_have_any_name(db: &Db) {
    for name in
        ["user", "order", "Person", "line items", "a-b", "a.b", "it?", "größe", "current_date"]
    {
        let sql = format!("\"{name}\"");
        visit(db, [name, "id"], [&sql, "id"], "");
        visit(db, ["items", name], ["items", &sql], "");
    }
}

#[apply(everywhere)]
fn names_may_be_qualified_quoted_or_written_as_for_sql(db: &Db) {
    let schema = match db.kind {
        Kind::Mysql => db.text("SELECT DATABASE() AS value").unwrap(),
        kind => kind.pick("main", "public", "").to_owned(),
    };
    let (person, order) = (["\"Person\"", "\"Id\""], ["\"order\"", "\"group\""]);
    visit(db, [&format!("{schema}.Person"), "Id"], person, "");
    visit(db, [&format!("{schema}.order"), "group"], order, "");
    visit(db, person, person, "");
    visit(db, ["Person", "Id"], person, "Person.Id");
    visit(db, ["order", "group"], order, "order.group");
    visit(db, ["order", "my id"], ["\"order\"", "\"my id\""], "\"order\".\"my id\"");
    visit(db, [db.kind.pick("ITEMS", "ITEMS", "items"), "ID"], ["items", "id"], "");
    visit(db, ["items", "abs(id)"], ["items", "id"], "");
}

#[apply(everywhere)]
fn a_key_that_is_no_column_is_refused_even_if_sql_knows_the_word(db: &Db) {
    db.with_items("bigint", 0..8);
    db.migration("1_a.async", COUNT_EACH);
    for key in ["current_date", "\"di\""] {
        let toml = format!("batch = {{ table = 'items', key = '{key}' }}");
        db.write("migrations/1_a.async/async.toml", toml);
        assert_contains!(db.cli("migrate").refused(1), "cannot batch items by the key");
    }
}
