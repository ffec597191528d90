//! One kind of job leaves room for the others, and a worker that is stuck says so.

use std::path::Path;

use crate::support::*;

/// Runs until the gate opens.
#[job]
pub async fn awaits(ctx: &Context, tag: String) -> JobResult {
    let journal = ctx.state::<Journal>()?;
    journal.note(format_args!("start {tag}"));
    while !journal.is_open() {
        tokio::time::sleep(millis(50)).await;
    }
    journal.note(format_args!("end {tag}"));
    Ok(())
}

/// Saves these checkpoints, and then kills its worker.
#[job]
pub fn saves_and_dies(ctx: &Context, checkpoints: Vec<u32>) -> JobResult {
    checkpoints.iter().try_for_each(|checkpoint| ctx.save_checkpoint(checkpoint))?;
    task("saver").then(Step::Abort).perform(ctx)
}

/// Makes the test's worker processes know the jobs of [`with_jobs`].
pub fn deploy(db: &Db) {
    db.write("stalls", "");
}

pub fn with_jobs(app: App, folder: &Path) -> App {
    match folder.join("stalls").exists() {
        true => app.job::<awaits>().job::<saves_and_dies>().job::<crate::held_rows::Overruns>(),
        false => app,
    }
}

fn worker(db: &Db) -> Worker {
    Worker::new(db.jobs(), db.app().job::<awaits>())
}

#[apply(everywhere)]
fn async_jobs_beyond_the_tasks_are_not_claimed_and_take_no_thread(db: &Db) {
    db.jobs().enqueue_all(&Vec::from_iter((0..20).map(|_| awaits::later("async".into())))).unwrap();
    let worker = worker(db).threads(2).tasks(3).start().unwrap();
    db.journal.wait_for("start async", 3);
    db.jobs().wait(db.enqueue(&Noop), PATIENCE).unwrap();
    assert_eq!(db.jobs().count(State::Running).unwrap().total(), 3);
    db.journal.open_gate();
    db.wait_until_empty();
    assert_eq!((worker.stop().unwrap().succeeded, db.journal.most_at_once("async")), (21, 3));
}

#[apply(everywhere)]
fn async_jobs_start_while_every_thread_is_taken(db: &Db) {
    db.jobs().enqueue_all(&vec![task("blocking").then(Step::Wait); 5]).unwrap();
    let _worker = worker(db).threads(2).start().unwrap();
    db.journal.wait_for("start blocking", 2);
    db.jobs().enqueue_all(&Vec::from_iter((0..50).map(|_| awaits::later("async".into())))).unwrap();
    db.journal.wait_for("start async", 50);
    db.journal.open_gate();
    db.wait_until_empty();
    assert_eq!(db.journal.most_at_once("blocking"), 2);
}

#[apply(everywhere)]
fn a_rate_is_not_spent_on_async_jobs_that_have_no_task(db: &Db) {
    db.jobs().enqueue_all(&Vec::from_iter((0..9).map(|_| awaits::later("rated".into())))).unwrap();
    let app = db.app().job::<awaits>().limit("awaits", Limit::rate(5, seconds(3600)));
    let _worker = Worker::new(db.jobs(), app).tasks(1).start().unwrap();
    db.journal.wait_for("start rated", 1);
    db.jobs().wait(db.enqueue(&Noop), PATIENCE).unwrap();
    assert_eq!(db.ints("SELECT jobs AS value FROM delayed_job_starts").iter().sum::<i64>(), 1);
    db.journal.open_gate();
}

#[apply(everywhere)]
fn a_row_that_cannot_be_written_gives_up_its_slot(db: &Db) {
    let refused = db.enqueue(&task("refused"));
    db.refuse("DELETE", &format!("OLD.id = {refused}"));
    db.enqueue_numbered(5);
    let worker = Worker::new(db.jobs(), db.app().limit("Task", Limit::concurrency(1)));
    let worker = worker.dead_after(seconds(3)).start().unwrap();
    wait_until("the others are done", || db.rows() == 1 && db.causes("") == ["stuck_job"]);
    wait_until("it is healthy", || worker.control().is_healthy());
    db.allow();
    db.wait_until_empty();
}

#[apply(everywhere)]
fn health_and_why_report_a_worker_whose_outcomes_or_claims_do_not_get_through(db: &Db) {
    let worker = db.worker().dead_after(seconds(3)).start().unwrap();
    for (statement, words) in
        [("DELETE", "cannot record what its jobs"), ("UPDATE", "cannot claim")]
    {
        db.refuse(statement, "OLD.id > 0");
        let id = db.jobs().enqueue_all(&[Noop, Noop]).unwrap()[0];
        wait_until("health fails", || db.cli("health").log.contains(words));
        assert_contains!(db.cli("health --any-host").refused(1), words, "refused");
        assert!(!worker.control().is_healthy());
        assert!(
            [db.causes(""), db.causes(id)]
                .iter()
                .all(|causes| causes.contains(&"stalled_worker".into()))
        );
        db.allow();
        db.wait_until_empty();
        wait_until("it is well", || db.cli("health").status.success() && db.causes("").is_empty());
    }
}

#[apply(on_postgres)]
fn a_worker_that_goes_quiet_amid_a_claim_that_fails_is_not_stalled(db: &Db) {
    let worker = db.worker().dead_after(seconds(3)).start().unwrap();
    db.execute(
        "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN \
         WHILE NOT pg_try_advisory_xact_lock(7) LOOP PERFORM pg_sleep(0.05); END LOOP; \
         RAISE 'refused'; END $$; \
         CREATE TRIGGER refusal BEFORE UPDATE ON delayed_jobs FOR EACH ROW EXECUTE FUNCTION refuse()",
    );
    let holder = db.hold("SELECT pg_advisory_lock(7)");
    db.enqueue(&Noop);
    let sleepers = "pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
    wait_until("the claim has begun", || db.count(sleepers) > 0);
    worker.control().quiet();
    drop(holder);
    // By these it has had the time to report a stall.
    let beat = || {
        db.int(
            "SELECT floor(extract(epoch FROM beat_at))::bigint AS value FROM delayed_job_workers",
        )
    };
    let first = beat();
    wait_until("it has sent some heartbeats", || beat() > first + 5);
    wait_until("it is well", || worker.control().is_healthy());
}

#[apply(on_servers)]
fn health_reports_a_worker_behind_a_lock_on_the_table(db: &Db) {
    let worker = db.worker().dead_after(seconds(3)).start().unwrap();
    let holder = db.hold(db.kind.pick("", "LOCK delayed_jobs", "LOCK TABLES delayed_jobs WRITE"));
    wait_until("health fails", || db.cli("health").log.contains("cannot claim jobs"));
    drop(holder);
    wait_until("it is well", || worker.control().is_healthy() && db.cli("health").status.success());
}

#[apply(everywhere)]
fn why_names_a_job_that_hangs(db: &Db) {
    let id = db.enqueue(&task(0).then(Step::Block));
    let _worker = db.worker().dead_after(seconds(3)).max_run_time(millis(50)).start().unwrap();
    wait_until("the worker says so", || db.causes("") == ["stuck_job"]);
    assert_contains!(db.cli("why").ok().out, format!("job {id}, past the time limit"));
    db.journal.open_gate();
}

#[apply(everywhere)]
fn why_names_the_limit_or_the_backlog_that_fails_a_check(db: &Db) {
    let old = Utc::now() - TimeDelta::hours(1);
    db.jobs().bulk().jobs(&vec![Noop; 500]).run_at(old).enqueue().unwrap();
    let app = db.app().limit("Noop", Limit::rate(1, seconds(3600)));
    let _worker = Worker::new(db.jobs(), app).threads(1).start().unwrap();
    wait_until("one has run", || db.rows() == 499);
    assert_eq!(db.cli("check").status.code(), Some(1));
    assert_eq!(db.causes(""), ["limited"]);
    assert_contains!(db.cli("why").ok().out, "499", "Noop", "rate is used up");

    db.jobs().delete(Filter::all()).unwrap();
    db.jobs().bulk().jobs(&vec![task("long").then(Step::Wait); 4]).run_at(old).enqueue().unwrap();
    db.journal.wait_for("start long", 1);
    wait_until("it names them", || db.cli("why").ok().out.contains("behind by 3 jobs"));
    db.journal.open_gate();
}

#[apply(on_servers)]
fn a_slow_statement_of_the_upkeep_holds_up_no_result(db: &Db) {
    let old = db.enqueue(&Noop);
    db.jobs().cancel(old).unwrap();
    db.execute("UPDATE delayed_job_outcomes SET expires_at = '2001-01-01 00:00:00'");
    // Pruning that outcome lasts for as long as this lock is held.
    let (lock, trigger, sleepers) = match db.kind {
        Kind::Postgres => (
            "SELECT pg_advisory_lock(7)",
            "CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN \
             WHILE NOT pg_try_advisory_xact_lock(7) LOOP PERFORM pg_sleep(0.05); END LOOP; \
             RETURN OLD; END $$; \
             CREATE TRIGGER dawdle BEFORE DELETE ON delayed_job_outcomes \
             FOR EACH ROW EXECUTE FUNCTION dawdle()",
            "pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'",
        ),
        _ => (
            "DO GET_LOCK(DATABASE(), 0)",
            "CREATE TRIGGER dawdle BEFORE DELETE ON delayed_job_outcomes FOR EACH ROW \
             WHILE IS_USED_LOCK(DATABASE()) IS NOT NULL DO DO SLEEP(0.05); END WHILE",
            "information_schema.processlist WHERE db = DATABASE() AND state = 'User sleep'",
        ),
    };
    db.execute(trigger);
    let holder = db.hold(lock);
    let _worker = db.spawn(&mut db.command("work --dead-after 1h"));
    wait_until("the pruning has begun", || db.count(sleepers) > 0);

    db.enqueue(&Noop);
    db.wait_until_empty();
    assert_eq!(db.count("delayed_job_outcomes"), 1);
    drop(holder);
    wait_until("the pruning has ended", || db.count("delayed_job_outcomes") == 0);
}

#[apply(on_postgres)]
fn a_lock_that_keeps_claims_out_for_long_is_logged(db: &Db) {
    let worker = db.start("work").ready();
    let holder = db.hold("LOCK TABLE delayed_jobs");
    worker.wait_for_log("Cannot claim jobs");
    drop(holder);
    db.enqueue(&Noop);
    db.wait_until_empty();
    worker.stop();
}
