//! States and totals.

use delayed_job::migrate::{Batch, Batched};

use super::*;

fn progress(db: &Db) -> (u64, Option<u64>) {
    let status = db.status("1");
    (status.rows_done, status.rows_total)
}

/// Runs exactly one batch of ten.
fn begin(db: &Db, keys: impl IntoIterator<Item = i32>) {
    db.with_items("bigint", keys);
    db.batched("1_a.async", COUNT_EACH, "max_rows = 10\nthrottle = '1h'");
    db.cli("migrate").ok();
    let worker = db.start("work");
    wait_until("a batch is done", || db.status("1").rows_done > 0);
    worker.stop();
}

#[apply(everywhere)]
fn one_that_is_partly_done_stays_processing(db: &Db) {
    begin(db, 0..30);
    db.cli("migrations pause").ok();
    assert_eq!(db.cli("migrations --json").json()[0]["state"], "processing");
    db.cli("migrations resume").ok();
    assert_eq!(db.states(), ["processing"]);
    db.batched("1_a.async", COUNT_EACH, "max_rows = 5");
    db.cli("migrate").ok();
    assert_eq!(
        db.text("SELECT state AS value FROM async_schema_migrations").unwrap(),
        "processing"
    );
}

#[apply(on_servers)]
fn one_that_runs_on_after_a_pause_stays_processing(db: &Db) {
    db.with_items("bigint", [1]);
    db.migration("1_a.async", "UPDATE items SET visits = visits + 1");
    db.cli("migrate").ok();
    let mut holder = db.connection();
    holder.batch_execute("BEGIN; UPDATE items SET visits = 0").unwrap();
    let worker = db.start("work");
    db.wait_for_state("1", MigrationState::Processing);
    db.cli("migrations pause").ok();
    assert_eq!(db.states(), ["processing"]);
    holder.batch_execute("COMMIT").unwrap();
    db.wait_for_state("1", MigrationState::Done);
    worker.stop();
    db.assert_each_item_was_visited_once();
}

#[apply(everywhere)]
fn the_rows_done_are_the_rows_that_were_visited(db: &Db) {
    begin(db, (0..40).map(|n| n / 16));
    assert_eq!(progress(db), (16, Some(40)));

    db.execute("DELETE FROM items WHERE id = 1; INSERT INTO items (id) VALUES (NULL)");
    db.batched("1_a.async", COUNT_EACH, "max_rows = 10");
    db.cli("migrate --inline").ok();
    assert_eq!(progress(db), (25, Some(25)));
}

#[apply(everywhere)]
fn steps_over_a_hundred_rows_end_with_a_total_of_a_hundred(db: &Db) {
    let steps = with_type!(db.kind, C => {
        let step = |_: &mut C, batch: Batch<i64>| {
            let done = batch.after.unwrap_or(0);
            Ok((done < 100).then_some(done + batch.rows))
        };
        Batched::new("1_a", step).max_rows(30).budget(PATIENCE).total(|_: &mut C| Ok(100))
    });
    Migrations::new().batched(steps).inline(true).run(db.jobs()).unwrap();
    assert_eq!(progress(db), (100, Some(100)));
}
