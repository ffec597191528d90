//! Rows that this code did not write: from plain SQL, from other versions, or broken.

use delayed_job::MAX_HANDLER_BYTES;

use crate::support::*;

#[apply(everywhere)]
fn a_handler_alone_is_a_valid_enqueue(db: &Db) {
    db.insert("--- !Task {tag: 0}");
    db.insert("\u{feff}# a note\r\n--- !Task\r\ntag: 1\r\n");
    db.set(db.insert("!Task {\"tag\": \"2\"}"), "run_at = NULL");
    db.insert(&format!("--- !Task\ndisplay_name: {}\ntag: 3", "x".repeat(100_000)));
    db.insert("--- !Task {display_name: &tag '4', tag: *tag}");

    assert_eq!(db.work_off(), (5, 0));
    db.journal.assert_each_ran_once(5);
}

#[apply(everywhere)]
fn rows_without_a_name_keep_their_place_in_the_order(db: &Db) {
    db.enqueue(&task("second"));
    let values = vec!["('--- !Noop', 1)"; 2_000].join(", ");
    db.execute(&format!("INSERT INTO delayed_jobs (handler, priority) VALUES {values}, ('--- !Task {{tag: first}}', -1)"));

    assert_eq!(db.work_off_with(|worker| worker.threads(1)), (2_002, 0));
    assert_eq!(db.journal.started(), ["first", "second"]);
}

#[apply(everywhere)]
fn an_unknown_job_and_a_broken_row_stay_visible_and_hold_up_nothing(db: &Db) {
    let (unknown, broken) = (db.insert("--- !Novel {}"), db.insert("--- !Task {tag: ["));
    db.enqueue_numbered(100);

    let log = db.run(&mut db.app_command("workoff --quiet")).ok().log;
    db.journal.assert_each_ran_once(100);
    assert_contains!(log, "Leaving 1 job named Novel", format!("(id={broken}) FAILED permanently"));
    assert_contains!(db.error(broken), "not valid YAML", "line");
    let row = db.row(unknown);
    assert_eq!((row.state, row.attempts, row.last_error), (State::Ready, 0, None));
    assert_eq!(db.worker().work_off().unwrap().unknown, [("Novel".to_owned(), 1)].into());
}

/// Two versions of one job: the second has a new name and a new field.
#[derive(Serialize, Deserialize)]
struct Mail {
    to: String,
}

#[derive(Serialize, Deserialize)]
struct Email {
    to: String,
    #[serde(default)]
    urgent: bool,
}

impl Job for Mail {
    const NAME: &'static str = "Mail";
    fn perform(&self, ctx: &Context) -> JobResult {
        task(&self.to).perform(ctx)
    }
}

impl Job for Email {
    const NAME: &'static str = "Email";
    const ALIASES: &'static [&'static str] = &["Mail"];
    fn perform(&self, ctx: &Context) -> JobResult {
        task(&self.to).perform(ctx)
    }
}

#[apply(everywhere)]
fn an_old_worker_leaves_a_new_job_for_a_new_one(db: &Db) {
    let id = db.enqueue(&Email { to: "0".into(), urgent: true });

    let old = Worker::new(db.jobs(), db.app().job::<Mail>()).work_off().unwrap();
    assert_eq!((old.succeeded, old.failed, db.row(id).attempts), (0, 0, 0));
    db.enqueue(&Mail { to: "1".into() });
    Worker::new(db.jobs(), db.app().job::<Email>()).work_off().unwrap();
    db.journal.assert_each_ran_once(2);
}

#[apply(everywhere)]
fn two_versions_of_a_renamed_job_work_side_by_side(db: &Db) {
    let workers = [db.app().job::<Mail>(), db.app().job::<Email>()]
        .map(|app| Worker::new(db.jobs(), app).start().unwrap());
    for n in (0..200).step_by(2) {
        db.enqueue(&Mail { to: n.to_string() });
        db.enqueue(&Email { to: (n + 1).to_string(), urgent: true });
    }

    db.wait_until_empty();
    assert_eq!(workers.map(|worker| worker.stop().unwrap().failed), [0, 0]);
    db.journal.assert_each_ran_once(200);
}

#[apply(everywhere)]
fn fields_that_do_not_fit_are_an_ordinary_failure_that_names_the_field(db: &Db) {
    let (wrong, missing) = (db.insert("--- !Email {to: a, urgent: 7}"), db.insert("--- !Email {}"));
    let worker = || Worker::new(db.jobs(), db.app().job::<Email>());

    worker().work_off().unwrap();
    assert_contains!(db.error(wrong), "as Email", "urgent", "expected a boolean");
    assert_contains!(db.error(missing), "missing field `to`");
    assert_eq!((db.row(wrong).failed_at, db.row(wrong).attempts), (None, 1));

    db.jobs().retry(Filter::all()).unwrap();
    worker().max_attempts(1).destroy_failed_jobs(true).work_off().unwrap();
    assert_eq!(db.rows(), 0);
}

#[apply(everywhere)]
fn what_is_no_handler_fails_for_good_says_why_and_is_kept_whatever_the_settings(db: &Db) {
    let mut doubling = "--- !Noop\nv0: &v0 [x, x]\n".to_owned();
    (1..50).for_each(|n| doubling += &format!("v{n}: &v{n} [*v{0}, *v{0}]\n", n - 1));
    let cases = [
        (String::new(), "no tag"),
        ("{\"job\": \"Noop\"}".into(), "no tag"),
        ("--- !Noop {n: [".into(), "not valid YAML"),
        ("--- !Noop\nn: *nowhere".into(), "names no finished value"),
        ("--- !Noop {}\n--- !Noop {}".into(), "more than one document"),
        (format!("--- !Noop {}", "[".repeat(1_000_000)), "deeper than the limit of 64"),
        (doubling, "aliases expand past the limit"),
    ];
    // Each goes in twice: unnamed, for the step before the claim, and named, for the runner.
    let rows: Vec<_> = (cases.iter().flat_map(|case| [(case, "NULL"), (case, "'Noop'")]))
        .map(|((handler, why), name)| {
            let id = db.insert(handler);
            db.set(id, &format!("name = {name}"));
            (id, why)
        })
        .collect();
    db.enqueue(&task(0));

    assert_eq!(
        db.work_off_with(|worker| worker.max_attempts(1).destroy_failed_jobs(true)),
        (1, 14)
    );
    for (id, why) in rows {
        assert_eq!(
            (db.row(id).state, db.row(id).attempts, db.row(id).locked_by),
            (State::Failed, 0, None)
        );
        assert_contains!(db.error(id), "the handler cannot be read", why);
    }
    assert_eq!(db.cli("list --json").json().as_array().unwrap().len(), 14);
}

#[apply(everywhere)]
fn a_mended_handler_runs_when_it_is_retried(db: &Db) {
    let id = db.insert("tag: 0");
    assert_eq!(db.work_off(), (0, 1));

    db.set(id, "handler = '--- !Task {tag: 0}'");
    db.jobs().retry(id).unwrap();
    assert_eq!(db.work_off(), (1, 0));
}

#[apply(everywhere)]
fn a_handler_past_the_size_limit_is_refused_unread(db: &Db) {
    // MariaDB's default packet is too small to make such a row.
    let (db, _server) = &match db.kind {
        Kind::Mysql => Server::with_database(Kind::Mysql),
        kind => (Db::create(kind), None),
    };
    if db.kind == Kind::Mysql {
        db.execute("SET GLOBAL max_allowed_packet = 67108864");
    }
    let handler = format!("--- !Noop {}", "x".repeat(MAX_HANDLER_BYTES));
    let ids = [db.insert(&handler), db.insert(&handler)];
    db.set(ids[1], "name = 'Noop'");
    db.enqueue(&task(0));

    assert_eq!(db.work_off(), (1, 2));
    for row in ids.map(|id| db.row(id)) {
        assert_eq!((row.state, row.handler.len()), (State::Failed, 1000));
        assert_contains!(row.decode::<Noop>().unwrap_err(), "limit of 16 MiB");
        assert_contains!(row.last_error.unwrap(), "limit of 16 MiB");
    }
}

#[apply(everywhere)]
fn rubys_rows_are_left_for_ruby(db: &Db) {
    let ids = ["--- !ruby/struct:Brew\nn: 1", "--- !ruby/object:Noop\n[: *x"]
        .map(|handler| db.insert(handler));

    assert_eq!(db.work_off(), (0, 0));
    assert_eq!(ids.map(|id| (db.row(id).state, db.row(id).attempts)), [(State::Ready, 0); 2]);
}

#[apply(on_sqlite)]
fn values_of_the_wrong_type_stop_no_other_row(db: &Db) {
    let blob = db.insert("");
    db.set(blob, "handler = x'2d2d2d20214e6f6f7020ff'");
    db.set(db.enqueue(&task(0)), "priority = 'high', created_at = 'yesterday', queue = x'ff'");
    db.set(db.enqueue(&task(1)), "priority = 1e300, attempts = -5");
    let odd = db.enqueue(&task(2).failing());
    db.set(odd, "attempts = 'many'");

    assert_eq!(db.cli("list --json").json().as_array().unwrap().len(), 4);
    assert_eq!(db.work_off_with(|worker| worker.max_attempts(1)), (2, 2));
    assert_contains!(db.error(blob), "not UTF-8");
    assert_eq!((db.row(odd).state, db.row(odd).attempts), (State::Failed, 1));
}

#[apply(on_sqlite)]
fn times_in_other_forms_are_rewritten_or_refused(db: &Db) {
    let insert = |run_at: &str| {
        let id = db.insert("--- !Noop");
        db.set(id, &format!("run_at = {run_at}"));
        id
    };
    insert("strftime('%Y-%m-%dT%H:%M:%SZ', 'now', '-1 second')");
    let future =
        [insert("2208988800"), insert("'2040-01-01T02:00:00+02:00'"), insert("'2040-01-01'")];
    let nonsense = insert("'tomorrow'");

    assert_eq!(db.work_off(), (1, 1));
    assert_eq!(
        db.count("delayed_jobs WHERE run_at = '2040-01-01 00:00:00.000000'"),
        future.len() as i64
    );
    assert_contains!(db.error(nonsense), "run_at is not a time");
}

#[apply(on_postgres)]
fn infinite_times_stop_no_other_row(db: &Db) {
    db.set(db.enqueue(&Noop), "run_at = '-infinity'");
    let never = db.enqueue(&Noop);
    db.set(never, "run_at = 'infinity'");

    assert_eq!((db.work_off(), db.row(never).state), ((1, 0), State::Scheduled));
}
