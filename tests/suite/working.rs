//! Which jobs a worker takes, in what order, and how soon.

use crate::support::*;

fn enqueue_in(db: &Db, queues: &[&str]) {
    for queue in queues {
        db.jobs().job(&task(format!("[{queue}]"))).queue(*queue).enqueue().unwrap();
    }
}

#[apply(everywhere)]
fn work_off_runs_what_is_ready_and_counts_it(db: &Db) {
    assert_eq!(db.work_off(), (0, 0));
    db.enqueue(&task("now"));
    db.enqueue(&task("failing").failing());
    db.jobs().job(&task("overdue")).run_at(time("2001-01-01T00:00:00Z")).enqueue().unwrap();
    db.jobs().job(&task("future")).run_in(seconds(3600)).enqueue().unwrap();
    db.set(db.enqueue(&task("failed")), "failed_at = run_at");

    assert_eq!(db.work_off_with(|worker| worker.threads(1).max_attempts(1)), (2, 1));
    assert_eq!(db.journal.started(), ["overdue", "now", "failing"]);
    assert_eq!((db.rows(), db.count("delayed_job_workers")), (3, 0));
}

#[apply(everywhere)]
fn one_thread_runs_jobs_by_priority_then_time_then_id(db: &Db) {
    let key = |n: usize| ((n * 7 % 5) as i32 - 2, (n * 11 % 3) as i64);
    let tasks: Vec<_> = (0..600).map(task).collect();
    let bulk = tasks.iter().enumerate().fold(db.jobs().bulk(), |bulk, (n, job)| {
        let at = DateTime::from_timestamp(1_000_000_000 + key(n).1, 0).unwrap();
        bulk.job(db.jobs().job(job).priority(key(n).0).run_at(at))
    });
    bulk.enqueue().unwrap();

    db.work_off_with(|worker| worker.threads(1));
    let mut expected: Vec<usize> = (0..600).collect();
    expected.sort_by_key(|&n| key(n));
    assert_eq!(db.journal.started(), expected.iter().map(usize::to_string).collect::<Vec<_>>());
}

#[apply(everywhere)]
fn priority_bounds_are_inclusive(db: &Db) {
    for priority in [i32::MIN, -2, -1, 0, 1, 2, i32::MAX] {
        db.jobs().job(&task(priority)).priority(priority).enqueue().unwrap();
    }
    db.work_off_with(|worker| worker.threads(1).min_priority(-1).max_priority(1));
    assert_eq!(db.journal.started(), ["-1", "0", "1"]);
    assert_eq!(db.work_off_with(|worker| worker.min_priority(2)), (2, 0));
    assert_eq!(db.work_off_with(|worker| worker.max_priority(-2)), (2, 0));
}

#[apply(everywhere)]
fn a_worker_takes_only_its_queues(db: &Db) {
    enqueue_in(db, &["default", "a", "b", "c", "d", "e"]);
    db.set(db.enqueue(&task("named default")), "queue = 'default'");
    let work_off =
        |queues: &[&str]| db.work_off_with(|worker| worker.threads(1).queues(queues.to_vec())).0;

    assert_eq!([work_off(&["a"]), work_off(&["c", "b"]), work_off(&["default"])], [1, 2, 2]);
    assert_eq!(db.journal.started(), ["[a]", "[b]", "[c]", "[default]", "named default"]);
    enqueue_in(db, &["default"]);
    assert_eq!(work_off(&["d", "*"]), 3);
}

#[apply(everywhere)]
fn queue_and_job_names_compare_exactly(db: &Db) {
    enqueue_in(db, &["a", "A", "a ", "á", "it's ?", "%"]);
    db.set(db.insert("--- !task {tag: lower}"), "queue = 'a'");

    db.work_off_with(|worker| worker.threads(1).queues(["a", "it's ?"]));
    assert_eq!(db.journal.started(), ["[a]", "[it's ?]"]);
    assert_eq!(db.jobs().count(Filter::all().queue("a")).unwrap().total(), 1);
    assert_eq!(db.jobs().count(Filter::all().name("task")).unwrap().total(), 1);
    let queues: Vec<_> =
        db.jobs().stats().unwrap().queues.into_iter().map(|queue| queue.name).collect();
    assert_eq!(queues, ["%", "A", "a", "a ", "á"]);
}

#[apply(everywhere)]
fn work_off_also_runs_what_its_jobs_enqueue(db: &Db) {
    #[derive(Serialize, Deserialize)]
    struct Countdown(u32);
    impl Job for Countdown {
        const NAME: &'static str = "Countdown";
        fn perform(&self, ctx: &Context) -> JobResult {
            if self.0 > 0 {
                ctx.client().enqueue(&Self(self.0 - 1))?;
            }
            Ok(())
        }
    }
    db.enqueue(&Countdown(20));
    let summary = Worker::new(db.jobs(), App::new().job::<Countdown>()).work_off().unwrap();
    assert_eq!((summary.succeeded, db.rows()), (21, 0));
}

#[apply(everywhere)]
fn an_idle_worker_wakes_for_new_and_due_jobs_whatever_its_sleep_delay(db: &Db) {
    let _worker = db.worker().sleep_delay(seconds(3600)).start().unwrap();

    db.enqueue(&task("new"));
    db.journal.wait_for("start new", 1);
    db.insert("--- !Task {tag: plain}");
    db.journal.wait_for("start plain", 1);

    let enqueued = Instant::now();
    db.jobs().job(&task("later")).run_in(seconds(1)).enqueue().unwrap();
    db.journal.wait_for("start later", 1);
    assert!(enqueued.elapsed() >= seconds(1));

    let id = db.jobs().job(&task("moved")).run_in(seconds(7200)).enqueue().unwrap();
    db.set(id, "run_at = created_at");
    db.journal.wait_for("start moved", 1);
}

#[apply(everywhere)]
fn jobs_run_side_by_side_and_slow_ones_are_not_hoarded(db: &Db) {
    db.jobs().enqueue_all(&vec![task("slow").then(Step::Wait); 10]).unwrap();
    let _first = db.worker().threads(3).start().unwrap();
    db.journal.wait_for("start slow", 3);
    assert_eq!(db.jobs().count(Filter::all()).unwrap().running, 3);

    let _second = db.worker().threads(7).start().unwrap();
    db.journal.wait_for("start slow", 10);
    db.journal.open_gate();
    db.wait_until_empty();
}

#[apply(everywhere)]
fn slow_jobs_claimed_with_a_burst_of_instant_ones_are_handed_back(db: &Db) {
    let slow = vec![task("slow").then(Step::Wait); 6];
    db.jobs().bulk().jobs(&[Noop; 500]).jobs(&slow).enqueue().unwrap();
    let _first = db.worker().threads(2).start().unwrap();
    db.journal.wait_for("start slow", 2);

    let _second = db.worker().threads(4).start().unwrap();
    db.journal.wait_for("start slow", 6);
    assert_eq!(db.count("delayed_jobs WHERE attempts > 0 OR rescues > 0"), 0);
    db.journal.open_gate();
}

/// The most rows that one claim locked, told apart by their time of locking.
fn largest_claim(db: &Db, settings: impl FnOnce(Worker) -> Worker) -> i64 {
    db.jobs().enqueue_all(&[Noop; 1500]).unwrap();
    db.execute("CREATE TABLE claims (at varchar(40))");
    let trigger = "CREATE TRIGGER log AFTER DELETE ON delayed_jobs FOR EACH ROW";
    let log = "INSERT INTO claims VALUES (OLD.locked_at)";
    db.execute(&db.kind.pick(
        format!("{trigger} BEGIN {log}; END"),
        format!(
            "CREATE FUNCTION log() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN {log}; RETURN NULL; END'; \
             {trigger} EXECUTE FUNCTION log()"
        ),
        format!("{trigger} {log}"),
    ));
    assert_eq!(db.work_off_with(settings), (1500, 0));
    db.int("SELECT COUNT(*) AS value FROM claims GROUP BY at ORDER BY 1 DESC")
}

#[apply(everywhere)]
fn instant_jobs_are_claimed_in_batches_larger_than_the_thread_count(db: &Db) {
    assert!(largest_claim(db, |worker| worker) > 8);
}

#[apply(everywhere)]
fn read_ahead_caps_a_claim(db: &Db) {
    assert_eq!(largest_claim(db, |worker| worker.read_ahead(5)), 5);
}

#[apply(everywhere)]
fn work_off_outlasts_an_error_while_claiming_but_not_ten_in_a_row(db: &Db) {
    db.enqueue(&task(0));
    db.refuse("UPDATE", "NEW.locked_by IS NOT NULL");
    assert_contains!(db.worker().work_off().unwrap_err(), "refused");

    let worker = db.start("workoff");
    worker.wait_for_log("Cannot claim jobs");
    worker.signal("TERM");
    worker.finish().ok();
    let worker = db.start("work");
    worker.wait_for_log("Cannot claim jobs");
    db.allow();
    db.wait_until_empty();
    assert_contains!(worker.stop(), "Can claim jobs again");
}

#[apply(everywhere)]
fn settings_that_make_no_sense_are_refused_at_the_start(db: &Db) {
    #[derive(Serialize, Deserialize)]
    struct Twin;
    impl Job for Twin {
        const NAME: &'static str = "Task";
        fn perform(&self, _: &Context) -> JobResult {
            Ok(())
        }
    }
    for (worker, cause) in [
        (db.worker().threads(0), "threads"),
        (db.worker().min_priority(2).max_priority(1), "minimum priority"),
        (db.worker().max_attempts(0), "max attempts"),
        (db.worker().max_run_time(Duration::ZERO), "max run time"),
        (db.worker().read_ahead(0), "read ahead"),
        (db.worker().dead_after(millis(10)), "dead after"),
        (db.worker().queues([""]), "not a queue name"),
        (Worker::new(db.jobs(), App::new()), "no jobs"),
        (Worker::new(db.jobs(), db.app().job::<Twin>()), "both named Task"),
    ] {
        assert_contains!(worker.start().unwrap_err(), cause);
    }
}

#[apply(everywhere)]
fn the_longest_durations_mean_never(db: &Db) {
    let never = Duration::MAX;
    let worker = db.worker().sleep_delay(never).max_run_time(never).grace(never).start().unwrap();
    db.enqueue(&task(0));
    db.wait_until_empty();
    assert_eq!(worker.stop().unwrap().succeeded, 1);
}
