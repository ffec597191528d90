//! Each answer of `why`, from its cause.

use crate::support::*;

/// Asserts the causes, and gives the words.
#[track_caller]
fn why(db: &Db, id: impl ToString, causes: &[&str]) -> String {
    let id = id.to_string();
    assert_eq!(db.causes(&id), causes);
    db.cli(&format!("why {id}")).ok().out
}

#[apply(everywhere)]
fn a_job_that_is_not_due_backs_off_has_failed_or_has_ended(db: &Db) {
    let later = db.jobs().job(&Noop).run_at(time("2999-01-02T03:04:05Z")).enqueue().unwrap();
    let retrying = db.enqueue(&Task { retry_in_millis: Some(600_000), ..task(1).failing() });
    let failed = db.enqueue(&Task { max_attempts: Some(1), ..task(2).failing() });
    let done = db.enqueue(&Noop);
    db.work_off_with(|worker| worker.keep_outcomes(seconds(600)));
    why(db, later, &["not_due", "no_worker"]);
    let _worker = db.worker().start().unwrap();
    assert_contains!(
        why(db, later, &["not_due"]),
        "2999-01-02 03:04:05",
        format!("jobs retry {later}")
    );
    assert_contains!(why(db, retrying, &["backing_off"]), "after failure 1: boom");
    assert_contains!(why(db, failed, &["failed"]), "boom");
    assert_contains!(why(db, done, &["ended"]), "succeeded at");
    assert!(!why(db, done, &["ended"]).contains("retry"));
    assert_contains!(why(db, 999, &["ended"]), "not in the queue");
    why(db, "", &[]);
}

#[apply(everywhere)]
fn a_job_whose_queue_priority_or_name_nobody_takes_or_whose_queue_is_paused(db: &Db) {
    let jobs = db.jobs();
    jobs.pause("held").unwrap();
    let _worker = db.worker().except_queues(["mail"]).max_priority(5).start().unwrap();
    let stranded = [
        (jobs.job(&Noop).queue("mail"), "queue_not_taken", "the queue mail"),
        (jobs.named("Nooop", &()).unwrap(), "name_not_known", "workers know Noop"),
        (jobs.job(&Noop).priority(6), "priority_not_taken", "the priority 6"),
        (jobs.job(&Noop).queue("held"), "paused", "jobs resume held"),
    ];
    for (job, cause, words) in stranded {
        let id = job.enqueue().unwrap();
        assert_contains!(why(db, id, &[cause]), words);
        assert_contains!(why(db, "", &[cause]), words, format!("1 job, such as job {id}"));
        jobs.delete(id).unwrap();
    }
}

#[apply(everywhere)]
fn a_job_that_runs_is_next_or_is_behind_others(db: &Db) {
    let running = db.enqueue(&task("long").then(Step::Wait));
    let worker = db.worker().threads(1).queues(["default"]).start().unwrap();
    db.journal.wait_for("start long", 1);
    db.jobs().job(&Noop).queue("other").priority(-9).enqueue().unwrap();
    let ids = db.enqueue_numbered(3);
    let urgent = db.jobs().job(&Noop).priority(-1).enqueue().unwrap();
    assert_contains!(why(db, running, &["running"]), worker.control().name(), "since 20");
    assert_contains!(why(db, urgent, &["next"]), "1 thread");
    assert_contains!(why(db, ids[2], &["behind"]), "3 jobs ahead");
    db.journal.open_gate();
}

#[apply(everywhere)]
fn a_job_that_waits_for_a_limit_is_told_who_holds_it(db: &Db) {
    let limit = Limit::concurrency(1).and_rate(2, seconds(3600)).per_key();
    let [holder, second, third] =
        [(); 3].map(|()| db.enqueue(&task("a").keyed("acme").then(Step::Wait)));
    let _worker = Worker::new(db.jobs(), db.app().limit("Task", limit)).start().unwrap();
    db.journal.wait_for("start a", 1);
    assert_contains!(
        why(db, second, &["limited"]),
        "1 at a time",
        "acme",
        "--concurrency N",
        format!("job {holder} on host:")
    );
    db.journal.open_gate();
    db.jobs().wait(second, PATIENCE).unwrap();
    assert_contains!(why(db, third, &["limited"]), "rate is used up", "--rate N/PERIOD");
}

#[apply(everywhere)]
fn a_job_that_a_dead_worker_or_ruby_has_locked(db: &Db) {
    let id = db.enqueue(&task("long").then(Step::Wait));
    let worker = db.start("work --dead-after 1");
    db.journal.wait_for("start long", 1);
    drop(worker);
    wait_until("it counts as dead", || !db.jobs().stats().unwrap().workers[0].is_alive);
    assert_contains!(why(db, id, &["locked_by_dead"]), "dead worker host:");
    assert_contains!(why(db, "", &["locked_by_dead", "silent_worker"]), "has been silent for");
    db.set(id, "locked_by = 'host:rails pid:7'");
    assert_contains!(why(db, id, &["running"]), "Ruby");
}

#[apply(everywhere)]
fn a_migration_that_is_paused_holds_its_job_and_those_behind_it(db: &Db) {
    for name in ["1_first", "2_second"] {
        db.write(&format!("migrations/{name}.async/up.sql"), "SELECT 1");
    }
    db.jobs();
    db.cli("migrate").ok();
    db.cli("migrations pause").ok();
    let worker = db.spawn(&mut db.command("work")).ready();
    assert_contains!(
        why(db, "", &["migration"]),
        "1_first.async is paused",
        "2_second.async is behind it"
    );
    worker.stop();
}

#[apply(everywhere)]
fn a_missing_index_is_named(db: &Db) {
    db.jobs();
    assert!(db.jobs().why_queue().unwrap().is_empty());
    db.execute(&format!(
        "DROP INDEX delayed_jobs_lanes{}",
        db.kind.pick("", "", " ON delayed_jobs")
    ));
    assert_contains!(why(db, "", &["missing_index"]), "delayed_jobs_lanes", "jobs install");
}

#[apply(on_servers)]
fn an_old_transaction_is_named_by_why_and_by_stats(db: &Db) {
    db.enqueue(&Noop);
    let mut reader = db.connection();
    reader
        .batch_execute(&format!(
            "BEGIN{}; SELECT COUNT(*) FROM delayed_jobs",
            db.kind.pick("", " ISOLATION LEVEL REPEATABLE READ", "")
        ))
        .unwrap();
    let is_named = || {
        // InnoDB renews its list only after a rest of 0.1 seconds.
        std::thread::sleep(millis(300));
        db.cli("why --json").ok().out.contains("old_transaction")
    };
    wait_until("it is old", is_named);
    assert_contains!(db.cli("stats").ok().out, "The transaction of connection");
}

#[apply(everywhere)]
fn a_chain_that_waits_for_a_failed_step(db: &Db) {
    let (jobs, failing) = (db.jobs(), Task { max_attempts: Some(1), ..task(1).failing() });
    jobs.bulk().jobs([&failing]).batch().enqueue().unwrap();
    let chain = jobs.bulk().jobs([&failing, &task(2)]).chain().enqueue().unwrap();
    db.work_off();
    let [step] = &jobs.list(Filter::all().in_batch(chain)).unwrap()[..] else { panic!() };
    assert_contains!(
        why(db, "", &["batch"]),
        format!("batch {chain} waits"),
        format!("jobs retry {}", step.id)
    );
    assert_eq!(db.cli(&format!("delete --in-batch {chain}")).ok().out, "Deleted 1 job\n");
    why(db, "", &[]);
}

#[apply(on_sqlite)]
fn a_queue_that_is_otherwise_well_points_to_its_failed_jobs(db: &Db) {
    db.jobs();
    assert!(!db.cli("why").ok().out.contains("failed for good"));
    db.enqueue(&Task { max_attempts: Some(1), ..task("doomed").failing() });
    db.work_off();
    assert_contains!(db.cli("why").ok().out, "Nothing is wrong", "list --state failed");
}

#[apply(on_sqlite)]
fn an_enqueue_of_a_misspelt_name_is_stored_with_a_warning(db: &Db) {
    assert_contains!(db.cli("enqueue Nooop").ok().log, "knows no job Nooop", "knows Noop");
    assert_eq!(db.cli("enqueue Resize").ok().log, "");
    assert_eq!(db.rows(), 2);
}
