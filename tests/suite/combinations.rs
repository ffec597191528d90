//! Features two at a time: unique keys, debounces, retries, batches, chains, cancels and schedules.

use delayed_job::{Ending, Schedule, Status};

use crate::support::*;

fn key() -> Unique {
    Unique::key("K")
}

fn offer(db: &Db, job: &Task, unique: Unique) -> i64 {
    db.jobs().job(job).unique(unique).enqueue().unwrap()
}

fn fails_once(job: Task) -> Task {
    Task { retry_in_millis: Some(0), ..job.then(Step::FailUntilAttempt(1)) }
}

fn doomed(job: Task) -> Task {
    Task { max_attempts: Some(1), ..job.failing() }
}

/// Pending, succeeded, failed and cancelled.
fn progress(db: &Db, id: i64) -> [u64; 4] {
    let batch = db.jobs().find_batch(id).unwrap().unwrap();
    [batch.pending, batch.succeeded, batch.failed, batch.cancelled]
}

/// Returns once the workers have had a look at what is in the table.
fn let_workers_look(db: &Db) {
    db.jobs().wait(db.enqueue(&Noop), PATIENCE).unwrap();
}

/// `fetch`, a duplicate of the key, and `publish`; and a batch of the duplicate alone.
fn follow_twin(db: &Db) -> [i64; 2] {
    let (jobs, [fetch, import, publish, after]) =
        (db.jobs(), ["fetch", "import", "publish", "after"].map(task));
    let import = || jobs.job(&import).unique(key());
    let chain = jobs.bulk().jobs([&fetch]).job(import()).jobs([&publish]).chain();
    let batch = jobs.bulk().job(import()).job(import()).batch().on_success(jobs.job(&after));
    [chain.enqueue().unwrap(), batch.enqueue().unwrap()]
}

#[apply(everywhere)]
fn a_chain_and_a_batch_wait_for_the_twin_of_a_unique_job(db: &Db) {
    offer(db, &task("twin").then(Step::Wait), key());
    let [chain, batch] = follow_twin(db);
    let _worker = db.worker().start().unwrap();
    wait_until("the chain is at the twin", || {
        db.count("delayed_job_follow_ups WHERE cue = 'step'") < 2
    });
    let_workers_look(db);
    assert_eq!([progress(db, chain), progress(db, batch)], [[2, 1, 0, 0], [1, 0, 0, 0]]);
    assert_eq!(db.journal.started().len(), 2);
    db.journal.open_gate();
    db.journal.wait_for("start after", 1);
    wait_until("the chain is done", || progress(db, chain) == [0, 3, 0, 0]);
}

#[apply(everywhere)]
fn a_twin_that_fails_is_cancelled_or_is_destroyed_is_no_success(db: &Db) {
    for round in 0..3 {
        let twin = Task { destroy: Some(round == 2), ..doomed(task("twin")) };
        let twin = db.jobs().job(&twin).unique(key()).run_in(seconds(600)).enqueue().unwrap();
        let [chain, batch] = follow_twin(db);
        db.work_off();
        match round {
            1 => db.jobs().cancel(twin),
            _ => db.jobs().retry(twin),
        }
        .unwrap();
        db.work_off();
        let expected =
            if round == 0 { [[1, 1, 1, 0], [0, 0, 1, 0]] } else { [[0, 1, 0, 2], [0, 0, 0, 1]] };
        assert_eq!([progress(db, chain), progress(db, batch)], expected);
    }
    assert_eq!(db.journal.count("start publish") + db.journal.count("start after"), 0);
}

#[apply(everywhere)]
fn cancelling_a_batch_leaves_a_twin_that_is_not_its_own(db: &Db) {
    let twin = offer(db, &task("twin"), key());
    let [_, batch] = follow_twin(db);
    assert_eq!(db.jobs().list(Filter::all().in_batch(batch)).unwrap()[0].id, twin);
    db.jobs().cancel(Filter::all().in_batch(batch)).unwrap();
    assert_eq!((progress(db, batch), db.row(twin).state), ([0, 0, 0, 1], State::Ready));
    db.work_off();
    assert_eq!(db.journal.count("start after"), 0);
}

#[apply(everywhere)]
fn a_debounce_starts_after_the_job_that_runs_which_is_then_not_retried(db: &Db) {
    let old = offer(db, &fails_once(task("v1").then(Step::Wait)), key().debounce());
    let worker = db.worker().start().unwrap();
    db.journal.wait_for("start v1", 1);
    let new = offer(db, &task("v2"), key().debounce());
    let_workers_look(db);
    assert_eq!(offer(db, &task("v3"), key().debounce()), new);
    assert_contains!(db.cli(&format!("why {new}")).ok().out, format!("after job {old}"));
    db.journal.open_gate();
    db.wait_until_empty();
    worker.stop().unwrap();
    assert_eq!(db.journal.started(), ["v1", "v3"]);
    let Status::Ended(outcome) = db.jobs().status(old).unwrap() else { panic!() };
    assert_eq!(
        (outcome.ending, outcome.error),
        (Ending::Discarded, Some(format!("superseded by job {new}")))
    );
}

#[apply(everywhere)]
fn a_superseded_job_does_not_come_back_after_a_stop_or_a_kill(db: &Db) {
    for signal in ["TERM", "KILL"] {
        let [old, new] = ["old", "new"].map(|age| format!("{age} {signal}"));
        offer(db, &task(&old).then(Step::Wait), key().debounce());
        let worker = db.start("work --threads 1 --grace 0 --dead-after 1");
        db.journal.wait_for(&format!("start {old}"), 1);
        offer(db, &task(&new), key().debounce());
        worker.signal(signal);
        worker.finish();
        let _heir = db.worker().start().unwrap();
        db.wait_until_empty();
    }
    assert_eq!(db.journal.started(), ["old TERM", "new TERM", "old KILL", "new KILL"]);
}

#[apply(everywhere)]
fn a_batch_waits_for_the_job_that_has_superseded_its_member(db: &Db) {
    let (jobs, v1, after) = (db.jobs(), fails_once(task("v1").then(Step::Wait)), task("after"));
    let batch = jobs.bulk().job(jobs.job(&v1).unique(key().debounce())).batch();
    let batch = batch.on_success(jobs.job(&after)).enqueue().unwrap();
    let _worker = db.worker().start().unwrap();
    db.journal.wait_for("start v1", 1);
    offer(db, &doomed(task("v2")), key().debounce());
    db.journal.open_gate();
    wait_until("it has ended", || progress(db, batch)[0] == 0);
    assert_eq!(
        (progress(db, batch), db.journal.started()),
        ([0, 0, 1, 0], vec!["v1".into(), "v2".into()])
    );
}

#[apply(everywhere)]
fn a_job_is_retried_after_all_when_its_successor_is_cancelled(db: &Db) {
    offer(db, &fails_once(task("v1").then(Step::Wait)), key().debounce());
    let _worker = db.worker().start().unwrap();
    db.journal.wait_for("start v1", 1);
    let new = offer(db, &task("v2"), key().debounce());
    let_workers_look(db);
    db.jobs().cancel(new).unwrap();
    db.journal.open_gate();
    db.wait_until_empty();
    assert_eq!(db.journal.started(), ["v1", "v1"]);
}

#[apply(everywhere)]
fn a_debounce_with_no_delay_keeps_its_place(db: &Db) {
    offer(db, &task("v1"), key().debounce());
    db.enqueue(&task("other"));
    offer(db, &task("v2"), key().debounce());
    db.work_off_with(|worker| worker.threads(1));
    assert_eq!(db.journal.started(), ["v2", "other"]);
}

#[apply(everywhere)]
fn duplicates_put_a_job_off_until_its_longest_wait(db: &Db) {
    db.jobs();
    let enqueue = |delay: &str| {
        let job = db.row(
            db.cli(&format!("enqueue Noop --unique K --debounce --max-wait 1h --in {delay}")).id(),
        );
        (job.id, (job.run_at.unwrap() - job.created_at.unwrap()).num_seconds())
    };
    let (id, _) = enqueue("10m");
    assert_eq!([enqueue("30m").1 / 300, enqueue("2h").1 / 300, enqueue("20m").1 / 300], [6, 12, 4]);
    db.set(id, &format!("created_at = {}, run_at = {}", db.now_plus(-3601), db.now_plus(-30)));
    enqueue("10m");
    assert_eq!(db.row(id).state, State::Ready);
}

#[apply(everywhere)]
fn failed_jobs_of_one_key_are_retried_one_at_a_time(db: &Db) {
    let retries: [fn(&Db); 3] = [
        |db| _ = db.jobs().retry(State::Failed).unwrap(),
        |db| _ = db.jobs().reschedule(State::Failed, seconds(0)).unwrap(),
        |db| db.execute("UPDATE delayed_jobs SET failed_at = NULL"),
    ];
    for (round, retry) in retries.into_iter().enumerate() {
        for _ in 0..3 {
            db.set(offer(db, &task("twin").then(Step::Sleep(100)), key()), "failed_at = run_at");
        }
        retry(db);
        let workers = [(); 2].map(|()| db.start("workoff"));
        workers.into_iter().for_each(|worker| drop(worker.finish().ok()));
        assert_eq!((db.rows(), db.journal.count("end twin")), (0, 3 * (round + 1)));
    }
    assert_eq!(db.journal.most_at_once("twin"), 1);
}

#[apply(everywhere)]
fn a_retried_job_does_not_wait_for_a_twin_that_is_not_due_nor_spend_a_limit_on_waiting(db: &Db) {
    let old = [(); 2].map(|()| {
        let id = offer(db, &task("old").then(Step::Sleep(50)), key());
        db.set(id, "failed_at = run_at");
        id
    });
    let new = db.jobs().job(&task("new")).unique(key()).run_in(seconds(600)).enqueue().unwrap();
    db.jobs().retry(Filter::all().ids(old)).unwrap();
    let worker = || Worker::new(db.jobs(), db.app().limit("Task", Limit::rate(3, seconds(3600))));
    assert_eq!(worker().work_off().unwrap().succeeded, 2);
    assert_eq!(offer(db, &task("third"), key()), new);
    db.jobs().retry(new).unwrap();
    assert_eq!((worker().work_off().unwrap().succeeded, db.journal.most_at_once("old")), (1, 1));
}

#[apply(everywhere)]
fn a_retried_job_whose_key_was_pruned_takes_it_again(db: &Db) {
    let id = offer(db, &task("old").then(Step::Wait), key());
    db.execute("DELETE FROM delayed_job_keys");
    let _worker = db.worker().start().unwrap();
    db.journal.wait_for("start old", 1);
    assert_eq!(offer(db, &task("new"), key()), id);
    db.journal.open_gate();
}

#[apply(everywhere)]
fn a_job_that_hangs_past_its_last_attempt_keeps_its_twin_waiting(db: &Db) {
    let hung = Task {
        max_attempts: Some(1),
        max_run_millis: Some(50),
        ..task("K hung").then(Step::Block)
    };
    let hung = offer(db, &hung, key());
    let _worker = db.worker().start().unwrap();
    wait_until("it has failed", || db.row(hung).state == State::Failed);
    assert_ne!(offer(db, &task("K next").then(Step::Sleep(1)), key()), hung);
    let_workers_look(db);
    db.journal.open_gate();
    db.wait_until_empty();
    assert_eq!(db.journal.events(), ["start K hung", "end K hung", "start K next", "end K next"]);
}

#[apply(everywhere)]
fn no_chain_of_instant_steps_runs_on_after_a_cancel_or_a_delete(db: &Db) {
    let (jobs, _worker) = (db.jobs(), db.worker().start().unwrap());
    for round in 0..12 {
        let (steps, [success, end]) = (vec![task(round); 300], ["success", "over"].map(task));
        let chain =
            jobs.bulk().jobs(&steps).chain().on_success(jobs.job(&success)).on_end(jobs.job(&end));
        let (chain, event) = (chain.enqueue().unwrap(), format!("start {round}"));
        db.journal.wait_for(&event, 2);
        let members = Filter::all().in_batch(chain);
        let removed = if round % 2 == 0 { jobs.cancel(members) } else { jobs.delete(members) };
        let ran = db.journal.count(&event);
        db.journal.wait_for("start over", round + 1);
        assert!(db.journal.count(&event) <= ran + 1 && removed.unwrap() == 1);
        assert!(matches!(progress(db, chain), [0, _, 0, 1..=300]));
    }
    assert_eq!(db.journal.count("start success"), 0);
}

#[apply(everywhere)]
fn a_batch_whose_members_add_members_stops_at_a_cancel(db: &Db) {
    #[job]
    fn breeds(ctx: &Context) -> JobResult {
        ctx.client().job(&breeds::later()).in_batch(ctx.batch_id().unwrap()).enqueue()?;
        task("bred").perform(ctx)
    }
    let _worker = Worker::new(db.jobs(), db.app().job::<breeds>()).start().unwrap();
    for _ in 0..8 {
        let batch =
            db.jobs().bulk().jobs(&[breeds::later(), breeds::later()]).batch().enqueue().unwrap();
        db.journal.wait_for("start bred", db.journal.count("start bred") + 10);
        db.jobs().cancel(Filter::all().in_batch(batch)).unwrap();
        assert_eq!(db.rows(), 0);
    }
}

#[apply(everywhere)]
fn a_cancel_by_queue_or_by_name_stops_chains_of_instant_steps_too(db: &Db) {
    let (jobs, _worker) = (db.jobs(), db.worker().start().unwrap());
    for filter in [Filter::all().queue("steps"), Filter::all().name("Task"), Filter::all()] {
        let steps = vec![task("step"); 300];
        let chains =
            [(); 4].map(|()| jobs.bulk().jobs(&steps).queue("steps").chain().enqueue().unwrap());
        db.journal.wait_for("start step", db.journal.count("start step") + 8);
        assert_eq!(jobs.cancel(filter).unwrap(), 4);
        for chain in chains {
            wait_until("it is over", || progress(db, chain)[0] == 0);
            assert!(progress(db, chain)[3] > 0);
        }
    }
}

#[apply(everywhere)]
fn a_superseded_job_that_fails_for_good_leaves_its_batch_to_its_successor(db: &Db) {
    let (jobs, v1, over) = (db.jobs(), doomed(task("v1").then(Step::Wait)), task("over"));
    let batch = jobs.bulk().job(jobs.job(&v1).unique(key().debounce())).batch();
    let batch = batch.on_end(jobs.job(&over)).enqueue().unwrap();
    let _worker = db.worker().start().unwrap();
    db.journal.wait_for("start v1", 1);
    let new =
        jobs.job(&task("v2")).unique(key().debounce()).run_in(seconds(600)).enqueue().unwrap();
    db.journal.open_gate();
    wait_until("the old one is gone", || db.rows() == 1);
    jobs.retry(new).unwrap();
    db.journal.wait_for("start over", 1);
    assert_eq!(db.journal.started(), ["v1", "v2", "over"]);
    assert_eq!(progress(db, batch), [0, 1, 0, 0]);
}

#[apply(everywhere)]
fn the_retry_of_a_job_that_held_its_key_until_it_started_waits_for_no_later_one(db: &Db) {
    let first = offer(db, &task("first"), key().until_started());
    // As if it ran while the next took the key.
    db.set(first, "locked_at = run_at, locked_by = 'host:rails pid:7'");
    offer(db, &task("next").then(Step::Wait), key().until_started());
    let _worker = db.worker().start().unwrap();
    db.journal.wait_for("start next", 1);
    db.set(first, "locked_at = NULL, locked_by = NULL");
    db.journal.wait_for("start first", 1);
    db.journal.open_gate();
}

#[apply(on_servers)]
fn a_job_that_is_retried_while_another_is_taking_its_key_runs_before_it(db: &Db) {
    use diesel::Connection;
    let old = offer(db, &task("K old").then(Step::Wait), key());
    db.set(old, "failed_at = run_at");
    let _worker = db.worker().start().unwrap();
    with_type!(db.kind, C => db.connect::<C>().transaction(|conn| {
        db.jobs().job(&task("K new").then(Step::Sleep(1))).unique(key()).enqueue_on(conn)?;
        db.jobs().retry(old)?;
        db.journal.wait_for("start K old", 1);
        Ok::<_, Error>(())
    }))
    .unwrap();
    let_workers_look(db);
    db.journal.open_gate();
    db.wait_until_empty();
    assert_eq!(db.journal.most_at_once("K"), 1);
}

#[apply(everywhere)]
fn a_job_is_not_run_by_hand_beside_its_twin(db: &Db) {
    let old = offer(db, &task("old"), key());
    db.set(old, "failed_at = run_at");
    offer(db, &task("new").then(Step::Wait), key());
    let worker = db.worker().start().unwrap();
    db.journal.wait_for("start new", 1);
    assert_contains!(db.worker().run_one(old).unwrap_err(), "unique twin");
    db.journal.open_gate();
    worker.stop().unwrap();
    db.worker().run_one(old).unwrap();
    assert_eq!(db.journal.started(), ["new", "old"]);
}

fn service(db: &Db, name: &str, app: App) -> Worker {
    let schedule = Schedule::every(millis(50), &task(name)).queue(name);
    Worker::new(db.jobs(), app.schedule(name, schedule))
}

#[apply(everywhere)]
fn the_schedules_of_two_services_both_fire(db: &Db) {
    let with_more_jobs = db.app().job::<crate::stalls::awaits>();
    let pairs = [
        [service(db, "a", db.app()).queues(["a"]), service(db, "b", db.app()).queues(["b"])],
        [service(db, "a", db.app()).queues(["a"]), service(db, "b", db.app())],
        [service(db, "a", with_more_jobs), service(db, "b", db.app())],
    ];
    for pair in pairs {
        let _running = pair.map(|worker| worker.start().unwrap());
        assert_eq!(db.count("delayed_job_schedules WHERE is_active = 1"), 2);
        for event in ["start a", "start b"] {
            db.journal.wait_for(event, db.journal.count(event) + 3);
        }
    }
}

#[apply(everywhere)]
fn a_service_that_is_down_keeps_its_schedule_for_a_catch_up(db: &Db) {
    let other = service(db, "b", db.app()).start().unwrap();
    service(db, "a", db.app()).queues(["a"]).start().unwrap().stop().unwrap();
    let schedules = db.jobs().schedules().unwrap();
    assert_eq!(Vec::from_iter(schedules.iter().map(|one| one.next_at.is_some())), [false, true]);
    other.stop().unwrap();
}
