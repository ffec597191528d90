//! What happened on each attempt, and what the job logged.

use delayed_job::stock::Exec;
use delayed_job::{Backoff, HistoryEvent};
use serde_json::json;

use crate::support::*;

fn at_once(task: Task) -> Task {
    Task { retry_in_millis: Some(0), ..task }
}

fn work_off(db: &Db, flags: &str) -> Run {
    db.run(&mut db.app_command(&format!("workoff {flags}"))).ok()
}

/// Without the time of day on each line.
fn log_of(db: &Db, id: i64, entry: usize) -> Vec<String> {
    let log = db.history(id).remove(entry).log.unwrap_or_default();
    log.lines().map(|line| line.split_once(' ').unwrap().1.to_owned()).collect()
}

#[apply(everywhere)]
fn each_failed_attempt_has_its_worker_times_error_and_own_log(db: &Db) {
    let logs = |text: &str| at_once(task(0).then(Step::Log(text.into(), 2)).failing());
    let ids = ["thé", "other"].map(|text| db.enqueue(&logs(text)));
    let before = Utc::now() - TimeDelta::seconds(5);
    let run = work_off(db, "--max-attempts 3 --quiet");
    assert!(!run.log.contains("thé"), "a quiet worker printed it: {}", run.log);

    let history = db.history(ids[0]);
    assert_eq!(Vec::from_iter(history.iter().map(|entry| entry.number)), [1, 2, 3].map(Some));
    let times = Vec::from_iter(history.iter().flat_map(|one| [one.started_at, one.ended_at]));
    assert!(before < times[0] && times.chunks(2).all(|run| run[0] < run[1]), "{times:?}");
    assert_eq!(log_of(db, ids[0], 1), ["INFO  thé 0 attempt=2", "INFO  thé 1 attempt=2"]);
    assert_eq!(log_of(db, ids[1], 2), ["INFO  other 0 attempt=3", "INFO  other 1 attempt=3"]);

    let second = &db.cli(&format!("show {} --json", ids[0])).json()["history"][1];
    assert_eq!(
        [&second["number"], &second["event"], &second["error"]],
        [&json!(2), &json!("failed"), &json!("boom")]
    );
    assert_contains!(second["worker"], "pid:");
    assert!(second["started_at"].is_string() && second["ended_at"].is_string());
    assert_contains!(
        db.cli(&format!("show {}", ids[0])).ok().out,
        "attempt 2 began at",
        "thé 1 attempt=2"
    );

    db.jobs().retry(ids[0]).unwrap();
    work_off(db, "--max-attempts 1");
    assert_eq!(
        Vec::from_iter(db.history(ids[0]).iter().flat_map(|entry| entry.number)),
        [1, 2, 3, 1]
    );
}

#[apply(everywhere)]
fn a_history_stays_exactly_as_long_as_its_job_or_its_outcome(db: &Db) {
    let twice = at_once(task(0).then(Step::Log("try".into(), 1)).then(Step::FailUntilAttempt(2)));
    let unkept = db.enqueue(&twice);
    work_off(db, "");
    assert_eq!((db.history(unkept), db.count("delayed_job_history")), (vec![], 0));

    let kept = db.enqueue(&twice);
    work_off(db, "--keep-outcomes 1h");
    let events =
        Vec::from_iter(db.history(kept).iter().map(|entry| (entry.number.unwrap(), entry.event)));
    assert_eq!(
        events,
        [(1, HistoryEvent::Failed), (2, HistoryEvent::Failed), (3, HistoryEvent::Succeeded)]
    );
    assert_eq!(log_of(db, kept, 2), ["INFO  try 0 attempt=3"]);

    let [deleted, cancelled, by_sql, staying] = [(); 4].map(|()| db.enqueue(&task(0).failing()));
    work_off(db, "--max-attempts 1 --keep-outcomes 1h");
    db.jobs().delete(deleted).unwrap();
    db.jobs().cancel(cancelled).unwrap();
    let jobs_with_history =
        || db.ints("SELECT DISTINCT job_id AS value FROM delayed_job_history ORDER BY 1");
    assert_eq!(jobs_with_history(), [kept, cancelled, by_sql, staying]);
    assert_eq!(db.jobs().status(deleted).unwrap(), delayed_job::Status::Gone);

    db.execute(&format!("DELETE FROM delayed_jobs WHERE id = {by_sql}"));
    db.execute(&format!("DELETE FROM delayed_job_outcomes WHERE id = {by_sql}"));
    let over = db.now_plus(-1);
    db.execute(&format!(
        "UPDATE delayed_job_outcomes SET expires_at = {over} WHERE id <> {cancelled}"
    ));
    assert_eq!(db.history(kept), []);
    let _worker = db.worker().dead_after(seconds(2)).start().unwrap();
    wait_until("the rest is pruned", || jobs_with_history() == [cancelled, staying]);
}

#[apply(everywhere)]
fn a_log_keeps_its_start_and_its_end_and_stays_text(db: &Db) {
    let endless = db.enqueue(&task(0).then(Step::Log("line".into(), 20_000)).failing());
    let odd = "\u{1b}[2J\0\n00:00:00.000 ERROR forged '; --".to_owned();
    let odd = db
        .enqueue(&task(0).then(Step::Log(odd, 1)).then(Step::Log("x".repeat(99_999), 1)).failing());
    work_off(db, "--max-attempts 1 --quiet");

    let log = db.history(endless).remove(0).log.unwrap();
    assert!((30_000..33_000).contains(&log.len()), "{} bytes", log.len());
    assert_contains!(log, "line 0 attempt", "\n[", " bytes left out]\n", "line 19999 attempt=1\n");
    let lines = log_of(db, odd, 0);
    assert_eq!(lines[0], r"INFO  \u{1b}[2J\u{0}\n00:00:00.000 ERROR forged '; -- 0 attempt=1");
    assert!(lines.len() == 2 && lines[1].len() < 4_200 && lines[1].ends_with("x 0 attempt=1"));
}

#[apply(everywhere)]
fn a_programs_output_is_its_log_and_its_standard_output_still_comes_out(db: &Db) {
    let shell = |script: &str| db.enqueue(&Exec::new(["sh", "-c", script]));
    let failed = shell(r"printf 'out \033[2J\n'; printf 'err \377\000\n' >&2; exit 1");
    let flood = shell("seq 300000");
    let run = db.cli("workoff --allow-exec --max-attempts 1 --keep-outcomes 1h --threads 1");
    let slow = shell("trap 'echo tidied; exit' TERM; echo began; sleep 99 & wait");
    db.cli("workoff --allow-exec --max-attempts 1 --max-run-time 3").ok();
    let log = |id| db.history(id).pop().unwrap().log.unwrap();

    assert_contains!(log(failed), "out \u{1b}[2J\n", "err \\xff\\u{0}\n");
    assert!(!db.cli(&format!("show {failed}")).ok().out.contains('\u{1b}'));
    assert!(
        log(flood).starts_with("1\n2\n")
            && log(flood).ends_with("\n300000\n")
            && log(flood).len() < 33_000
    );
    assert_eq!(log(slow), "began\ntidied\n");
    assert!(run.out.contains(&String::from_iter((1..=300_000).map(|n| format!("{n}\n")))));
}

#[apply(on_sqlite)]
fn what_a_program_leaves_running_can_still_print_after_the_worker_has_gone(db: &Db) {
    let script = "(while [ ! -e go ] && [ -e . ]; do sleep 0.05; done; echo one; sleep 0.1; echo two; echo > done) &";
    db.enqueue(&Exec::new(["sh", "-c", script]));
    let out = std::fs::File::create(db.folder().join("out")).unwrap();
    let mut worker = db.command("workoff --allow-exec --quiet");
    assert!(worker.stdout(out).status().unwrap().success());
    db.write("go", "");
    wait_until("it has printed", || {
        db.read("out").ends_with("one\ntwo\n") && !db.read("done").is_empty()
    });
}

#[job(max_attempts = 1)]
async fn chatty(ctx: &Context<'_>, n: u32) -> JobResult {
    for step in 0..3 {
        ctx.log(format_args!("job {n} step {step}"));
        tokio::task::yield_now().await;
    }
    Err("over".into())
}

#[apply(everywhere)]
fn async_jobs_that_share_threads_keep_their_logs_apart(db: &Db) {
    let ids = Vec::from_iter((0..20).map(|n| db.enqueue(&chatty::later(n))));
    Worker::new(db.jobs(), App::new().job::<chatty>()).work_off().unwrap();
    for (n, id) in ids.into_iter().enumerate() {
        assert_eq!(log_of(db, id, 0), [0, 1, 2].map(|step| format!("INFO  job {n} step {step}")));
    }
}

#[apply(everywhere)]
fn an_attempt_that_hangs_is_recorded_then_and_replaced_when_it_ends(db: &Db) {
    let steps = task(0)
        .then(Step::Log("early".into(), 1))
        .then(Step::Block)
        .then(Step::Log("late".into(), 1));
    let id =
        db.enqueue(&Task { max_run_millis: Some(100), max_attempts: Some(1), ..steps.failing() });
    let _worker = db.start("work");
    wait_until("it has hung", || !db.history(id).is_empty());
    assert_contains!(db.history(id)[0].error.clone().unwrap(), "did not stop");
    assert_eq!(log_of(db, id, 0), ["INFO  early 0 attempt=1"]);

    db.journal.open_gate();
    wait_until("it has ended", || db.row(id).locked_by.is_none());
    assert_eq!((db.history(id).len(), log_of(db, id, 0).len()), (1, 2));
}

#[apply(on_servers)]
fn an_attempt_whose_commit_went_unanswered_is_recorded_once(db: &Db) {
    let (id, proxy) = (db.enqueue(&task(0).failing()), Proxy::before(db));
    let worker = Worker::new(&Client::connect(&proxy.url).unwrap(), db.app());
    proxy.lose_commit_of("event, attempt, worker");
    worker.backoff(Backoff::fixed(Duration::ZERO)).max_attempts(2).work_off().unwrap();
    assert!(proxy.has_lost_commit());
    assert_eq!(Vec::from_iter(db.history(id).iter().flat_map(|entry| entry.number)), [1, 2]);
}

#[job(keep_outcome = "1h")]
fn bulky(ctx: &Context, is_large: bool) -> JobResult<String> {
    ctx.state::<Journal>()?.note("bulky");
    Ok("x".repeat(if is_large { 1_000_000 } else { 1 }))
}

#[apply(on_servers)]
fn no_job_starts_while_too_many_bytes_wait_to_be_written(db: &Db) {
    let jobs = db.jobs();
    // The small ones make the worker claim the large ones ahead.
    jobs.enqueue_all(&Vec::from_iter((0..260).map(|n| bulky::later(n >= 200)))).unwrap();
    let lock = db.kind.pick(
        "",
        "LOCK TABLE delayed_job_outcomes",
        "LOCK TABLES delayed_job_outcomes WRITE",
    );
    let hold = db.hold(lock);
    let worker = Worker::new(jobs, db.app().job::<bulky>()).threads(2).start().unwrap();
    db.journal.wait_for("bulky", 233);
    wait_until("it says that it cannot write", || !worker.control().is_healthy());
    assert!(db.journal.count("bulky") <= 236, "{} ran", db.journal.count("bulky"));

    drop(hold);
    db.wait_until_empty();
    assert_eq!((db.journal.count("bulky"), db.count("delayed_job_outcomes")), (260, 260));
}

#[apply(everywhere)]
fn a_debounce_that_replaces_the_payload_starts_a_new_history(db: &Db) {
    let debounced =
        |task: Task| db.jobs().job(&task).unique(Unique::key("a").debounce()).enqueue().unwrap();
    let id = debounced(Task { retry_in_millis: Some(600_000), ..task("old").failing() });
    db.work_off();
    assert_eq!(db.history(id).len(), 1);
    assert_eq!((debounced(task("new")), db.history(id)), (id, vec![]));
}
