//! Batches and chains.

use delayed_job::{Bulk, NewBatch};

use crate::support::*;

fn follow<'a>(db: &'a Db, members: &[Task], kind: fn(Bulk<'a>) -> NewBatch<'a>) -> i64 {
    let named = |job: &Task| db.jobs().named("Task", job).unwrap();
    let bulk = members.iter().fold(db.jobs().bulk(), |bulk, member| bulk.job(named(member)));
    kind(bulk).on_success(named(&task("success"))).on_end(named(&task("over"))).enqueue().unwrap()
}

fn follow_ups(db: &Db) -> [usize; 2] {
    ["start success", "start over"].map(|event| db.journal.count(event))
}

/// Pending, succeeded, failed and cancelled.
fn progress(db: &Db, id: i64) -> [u64; 4] {
    let batch = db.jobs().find_batch(id).unwrap().unwrap();
    [batch.pending, batch.succeeded, batch.failed, batch.cancelled]
}

fn fails_once(tag: &str) -> Task {
    Task { max_attempts: Some(1), ..task(tag).then(Step::FailUntilAttempt(1)) }
}

#[apply(everywhere)]
fn each_of_many_batches_is_followed_once_when_several_processes_end_it(db: &Db) {
    let members = vec![task("member").then(Step::AddToBatch("added".into())); 8];
    let ids = Vec::from_iter((0..15).map(|_| follow(db, &members, Bulk::batch)));
    assert_eq!(progress(db, ids[0]), [8, 0, 0, 0]);
    let workers = [(); 3].map(|()| db.start("work --threads 3"));
    db.journal.wait_for("start over", 15);
    db.wait_until_empty();
    drop(workers);
    assert_eq!((follow_ups(db), db.journal.count("start added")), ([15, 15], 120));
    assert!(ids.iter().all(|id| progress(db, *id) == [0, 16, 0, 0]));
    assert_eq!(db.count("delayed_job_members") + db.count("delayed_job_follow_ups"), 0);
}

#[apply(everywhere)]
fn an_empty_batch_is_followed_at_once_and_takes_no_more(db: &Db) {
    let id = follow(db, &[], Bulk::batch);
    assert_eq!((db.work_off(), follow_ups(db)), ((2, 0), [1, 1]));
    assert_contains!(db.jobs().job(&Noop).in_batch(id).enqueue().unwrap_err(), "has ended");
    assert_eq!(db.rows(), 0);
}

#[apply(everywhere)]
fn a_failure_ends_a_batch_and_its_retry_brings_the_success(db: &Db) {
    let id = follow(db, &[task("good"), fails_once("bad")], Bulk::batch);
    db.work_off();
    assert_eq!((follow_ups(db), progress(db, id)), ([0, 1], [0, 1, 1, 0]));
    db.jobs().reschedule(State::Failed, seconds(0)).unwrap();
    db.work_off();
    assert_eq!((follow_ups(db), progress(db, id)), ([1, 1], [0, 2, 0, 0]));
}

#[apply(everywhere)]
fn a_member_that_is_cancelled_deleted_or_destroyed_rules_out_the_success(db: &Db) {
    for round in 0..3 {
        let id = follow(db, &[task("good"), fails_once("odd")], Bulk::batch);
        let odd = Filter::all().containing("odd");
        match round {
            0 => assert_eq!(db.jobs().cancel(odd).unwrap(), 1),
            1 => assert_eq!(db.jobs().delete(odd).unwrap(), 1),
            _ => {}
        }
        db.work_off_with(|worker| worker.destroy_failed_jobs(true));
        assert_eq!((follow_ups(db), progress(db, id)), ([0, round + 1], [0, 1, 0, 1]));
    }
}

#[apply(everywhere)]
fn a_member_that_something_else_finishes_counts_as_a_success(db: &Db) {
    follow(db, &[task("theirs")], Bulk::batch);
    db.execute("DELETE FROM delayed_jobs");
    db.work_off();
    assert_eq!(follow_ups(db), [1, 1]);
}

#[apply(everywhere)]
fn a_chain_runs_one_step_at_a_time_and_waits_at_one_that_has_failed(db: &Db) {
    let id =
        follow(db, &[task("a").then(Step::Sleep(50)), fails_once("b"), task("c")], Bulk::chain);
    assert_eq!(db.rows(), 1);
    db.work_off();
    assert_eq!(progress(db, id), [1, 1, 1, 0]);
    db.jobs().reschedule(State::Failed, seconds(0)).unwrap();
    db.work_off();
    assert_eq!(db.journal.started(), ["a", "b", "over", "b", "c", "success"]);
}

#[apply(everywhere)]
fn a_batch_rolls_back_with_the_callers_transaction(db: &Db) {
    use diesel::Connection;
    let jobs = db.jobs();
    let id = with_type!(db.kind, C => db.connect::<C>().test_transaction(|conn| {
        jobs.bulk().jobs(&[Noop]).batch().on_end(jobs.job(&Noop)).enqueue_on(conn)
    }));
    assert_eq!(
        (jobs.find_batch(id).unwrap(), db.rows(), db.count("delayed_job_follow_ups")),
        (None, 0, 0)
    );
}

#[apply(everywhere)]
fn the_command_line_makes_a_batch_to_which_its_commands_can_add(db: &Db) {
    let jobs = env!("CARGO_BIN_EXE_jobs");
    db.write("jobs.yml", format!("commands:\n  Split: {{run: [sh, -c, '\"$0\" enqueue Noop --in-batch $JOB_BATCH_ID', '{jobs}']}}\n  Done: {{run: [tee, done]}}"));
    db.write("parts", "{}\n{}");
    db.jobs();
    let id = db
        .run(
            db.command("batch Split --from parts --description import --on-success")
                .arg("Done {n: 1}"),
        )
        .id();
    assert_contains!(db.cli("workoff").ok().out, "5 succeeded");
    assert_eq!((db.read("done"), progress(db, id)), ("{\"n\":1}\n".into(), [0, 4, 0, 0]));
    assert_contains!(db.cli("batches").ok().out, "import");
}
