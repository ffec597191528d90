//! `stats`.

use crate::support::*;

#[apply(everywhere)]
fn workers_show_with_what_they_run_and_like_failures_as_one_line(db: &Db) {
    let failing = |error: String, attempts| Task {
        max_attempts: Some(attempts),
        retry_in_millis: Some(600_000),
        ..task(0).then(Step::Fail(error))
    };
    (0..12).for_each(|n| _ = db.enqueue(&failing(format!("no user {n}\nline {n}"), 1 + n % 2)));
    db.enqueue(&failing("disk\x1b[2J full".into(), 1));
    db.work_off();
    let running = db.enqueue(&task("long").then(Step::Wait));
    db.jobs().pause("mail").unwrap();
    let worker = db.start("work --threads 3");
    db.journal.wait_for("start long", 1);
    let (stats, shown) = (db.cli("stats --json").json(), db.cli("stats").ok().out);
    let (failures, held) = (stats["failures"].as_array().unwrap(), &stats["workers"][0]["held"][0]);
    assert_eq!(
        serde_json::json!([
            failures.len(),
            failures[0]["failed"],
            failures[0]["retrying"],
            held["first_id"]
        ]),
        serde_json::json!([2, 6, 6, running])
    );
    assert_contains!(
        shown,
        "mail (paused)",
        format!("pid:{}", worker.id()),
        format!("1 Task (job {running},"),
        "disk\\u{1b}[2J full"
    );
}

/// 120,000 rows: ready ones, then far up the ids failed and scheduled ones in turn.
pub fn crowd(db: &Db) {
    db.jobs();
    let numbers = Vec::from_iter((0..400).map(|n| format!("({n})"))).join(",");
    db.execute(&format!("CREATE TABLE numbers (n int); INSERT INTO numbers VALUES {numbers}"));
    let insert = |first: i64, rows: i64, run_at: i64, failed_at: &str| {
        db.execute(&format!(
        "INSERT INTO delayed_jobs (id, name, handler, run_at, failed_at) SELECT {first} + a.n * 400 + b.n, 'Noop', '--- !Noop', \
         {}, {failed_at} FROM numbers a CROSS JOIN numbers b WHERE a.n < {}", db.now_plus(run_at), rows / 400))
    };
    insert(1_000, 60_000, -600, "NULL");
    insert(
        900_000_000,
        60_000,
        3600,
        &format!("CASE WHEN b.n % 2 = 0 THEN {} END", db.now_plus(-5)),
    );
}

#[apply(everywhere)]
fn in_a_large_table_small_counts_are_exact_and_large_ones_are_close_and_marked(db: &Db) {
    db.jobs().bulk().jobs(&[Noop; 3]).queue("rare").enqueue().unwrap();
    crowd(db);
    let stats = db.jobs().stats().unwrap();
    let [default, rare] = &stats.queues[..] else { panic!("{stats:?}") };
    assert_eq!((rare.counts.ready, rare.estimated.contains(&State::Ready)), (3, false));
    for (state, rows) in
        [(State::Ready, 60_000), (State::Scheduled, 30_000), (State::Failed, 30_000)]
    {
        assert!(
            default.estimated.contains(&state)
                && default.counts.of(state).abs_diff(rows) < rows / 10,
            "{default:?}"
        );
    }
    assert!(default.oldest_ready >= Some(seconds(599)));
    assert_contains!(db.cli("stats").ok().out, "~ marks an estimate");
    assert_eq!(db.cli("stats --exact --json").json()["total"], 120_003);
}

#[apply(on_sqlite)]
fn a_watch_shows_what_changes(db: &Db) {
    let watch = db.start("stats --watch --json");
    wait_until("it has printed", || watch.out().contains("\"total\":0"));
    db.enqueue(&Noop);
    wait_until("it has printed again", || watch.out().contains("\"total\":1"));
}
