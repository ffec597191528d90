//! Progress, checkpoints and cancelling.

use delayed_job::{Ending, Status};
use diesel::Connection;
use diesel::connection::SimpleConnection;

use crate::support::*;

fn resumptions(db: &Db) -> Vec<String> {
    db.journal
        .events()
        .iter()
        .filter_map(|event| Some(event.strip_prefix("at ")?.to_owned()))
        .collect()
}

#[apply(everywhere)]
fn progress_shows_while_the_job_runs(db: &Db) {
    let id = db.enqueue(&task(0).then(Step::Advance).then(Step::Advance).then(Step::Wait));
    let _worker = db.worker().start().unwrap();
    wait_until("it shows", || db.row(id).progress.is_some_and(|progress| progress.percent() == 20));
    assert_contains!(db.cli(&format!("show {id}")).ok().out, "progress    2 of 10");
    db.journal.open_gate();
}

#[apply(everywhere)]
fn a_job_resumes_from_its_checkpoint_after_a_retry_a_shutdown_and_a_crash(db: &Db) {
    let job = task(0).then(Step::Advance).then(Step::FailUntilAttempt(1)).then(Step::Wait);
    let id = db.enqueue(&Task { retry_in_millis: Some(0), ..job });
    let saved = |n: u32| {
        let sql = "SELECT checkpoint AS value FROM delayed_jobs";
        wait_until("it is saved", || db.text(sql) == Some(format!("--- !Checkpoint\n{n}\n")));
    };
    let stopped = db.start("work --grace 0");
    saved(2);
    stopped.stop();
    // More crashes than a job that made no progress would survive.
    for crash in 0..6 {
        let _killed = db.start("work --dead-after 1");
        saved(3 + crash);
    }
    assert_eq!(db.row(id).attempts, 1);
    db.journal.open_gate();
    let heir = db.start("work --dead-after 1");
    db.wait_until_empty();
    heir.stop();
    assert_eq!(resumptions(db), ["0", "1", "2", "3", "4", "5", "6", "7", "8"]);
}

#[job]
fn count_on(ctx: &Context) -> JobResult {
    (ctx.checkpoint()?.unwrap_or(0_u64)..).try_for_each(|n| {
        ctx.sleep(millis(5))?;
        ctx.save_checkpoint(&(n + 1))
    })
}

#[apply(everywhere)]
fn a_stop_need_not_wait_for_a_job_that_saves_checkpoints(db: &Db) {
    let id = db.enqueue(&count_on::later());
    let worker =
        Worker::new(db.jobs(), App::new().job::<count_on>()).grace(Duration::MAX).start().unwrap();
    wait_until("it is under way", || db.count("delayed_jobs WHERE checkpoint IS NOT NULL") == 1);
    worker.stop().unwrap();
    assert_eq!((db.row(id).state, db.row(id).attempts), (State::Ready, 0));
}

#[job(max_attempts = 1)]
fn in_steps(ctx: &Context, kind: Kind) -> JobResult {
    for step in 1..=2 {
        with_type!(kind, C => ctx.connection::<C>()?.transaction(|conn| {
            conn.batch_execute(&format!("INSERT INTO effects VALUES ({step})"))?;
            ctx.save_checkpoint_on(conn, &step)?;
            if step == 2 { Err(JobError::from("midway")) } else { Ok(()) }
        }).or_else(|_| ctx.save_checkpoint(&"x".repeat(2 << 20))))?;
    }
    Ok(())
}

#[apply(everywhere)]
fn a_checkpoint_commits_with_the_jobs_own_writes_and_has_a_limit(db: &Db) {
    effects_table(db);
    let id = db.enqueue(&in_steps::later(db.kind));
    Worker::new(db.jobs(), App::new().job::<in_steps>()).work_off().unwrap();
    assert_eq!(db.ints("SELECT value FROM effects"), [1]);
    assert_eq!(
        db.text("SELECT checkpoint AS value FROM delayed_jobs").unwrap(),
        "--- !Checkpoint\n1\n"
    );
    assert_contains!(db.error(id), "cannot store the checkpoint", "1 MiB");
}

fn ending(db: &Db, id: i64) -> Ending {
    let Status::Ended(outcome) = db.jobs().status(id).unwrap() else {
        panic!("{id} has no outcome")
    };
    outcome.ending
}

#[apply(everywhere)]
fn cancel_removes_waiting_jobs_and_says_so_afterwards(db: &Db) {
    let ids = db.enqueue_numbered(3);
    db.jobs().job(&task("other")).queue("other").enqueue().unwrap();
    assert_contains!(db.cli(&format!("cancel {} 999", ids[0])).refused(1), "there is no job 999");
    assert_eq!(db.cli(&format!("cancel {}", ids[0])).ok().out, "Cancelled 1 job\n");
    assert_eq!(db.jobs().cancel(Filter::all().queue("default")).unwrap(), 2);

    assert_eq!((db.work_off(), ending(db, ids[2])), ((1, 0), Ending::Cancelled));
    assert_eq!(db.cli(&format!("show {} --json", ids[0])).json()["state"], "cancelled");
}

#[apply(everywhere)]
fn cancel_stops_a_job_in_another_process_and_it_is_never_retried(db: &Db) {
    let id = db.enqueue(&Task { retry_in_millis: Some(0), ..task(0).traced().then(Step::Wait) });
    let worker = db.start("work --keep-outcomes 1h");
    db.journal.wait_for("start 0", 1);
    db.cli(&format!("cancel {id}")).ok();

    worker.wait_for_log("CANCELLED");
    worker.stop();
    assert_eq!(db.journal.events(), ["before", "start 0", "told Cancelled", "after"]);
    assert_eq!((db.rows(), ending(db, id)), (0, Ending::Cancelled));
}

#[apply(everywhere)]
fn a_cancelled_job_that_does_not_listen_cannot_commit_or_come_back(db: &Db) {
    effects_table(db);
    let id = db.enqueue(&task(0).then(Step::Block).then(Step::Effect(db.kind, 1)));
    let worker = db.worker().keep_outcomes(seconds(600)).start().unwrap();
    db.journal.wait_for("start 0", 1);
    db.jobs().cancel(id).unwrap();
    db.journal.open_gate();
    worker.stop().unwrap();
    assert_eq!((db.count("effects"), db.rows(), ending(db, id)), (0, 0, Ending::Cancelled));
}

#[apply(everywhere)]
fn cancel_ends_a_program(db: &Db) {
    db.jobs();
    let id =
        db.run(db.command("enqueue Exec").arg("{argv: [sh, -c, 'touch began; sleep 600']}")).id();
    let worker = db.start("workoff --allow-exec");
    wait_until("it has begun", || db.folder().join("began").exists());
    db.jobs().cancel(id).unwrap();
    assert_contains!(worker.finish().ok().log, "CANCELLED");
}
