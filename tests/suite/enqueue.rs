//! What an enqueue stores, and what it refuses.

use std::collections::BTreeMap;

use delayed_job::MAX_HANDLER_BYTES;
use diesel::Connection;

use crate::support::*;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Letter {
    text: String,
}

impl Job for Letter {
    const NAME: &'static str = "Post::Letter";

    fn perform(&self, ctx: &Context) -> JobResult {
        ctx.state::<Journal>()?.note(self.text.len());
        Ok(())
    }
}

/// A letter whose handler has exactly `bytes` bytes, most of them in two-byte characters.
fn letter_of(bytes: usize) -> Letter {
    let text = bytes - "--- !Post::Letter\ntext: \n".len();
    Letter { text: "é".repeat(text / 2) + &"x".repeat(text % 2) }
}

#[apply(everywhere)]
fn a_job_becomes_one_row_of_tagged_yaml_that_is_due_now(db: &Db) {
    let letter = Letter { text: "Hello".into() };
    let id = db.enqueue(&letter);

    assert_eq!(db.rows(), 1);
    assert_eq!(db.count("delayed_jobs WHERE queue IS NULL AND name = 'Post::Letter'"), 1);
    let row = db.row(id);
    assert_eq!(row.handler, "--- !Post::Letter\ntext: Hello\n");
    assert_eq!(
        (row.state, row.priority, row.attempts, &*row.queue),
        (State::Ready, 0, 0, "default")
    );
    assert_eq!(row.run_at, row.created_at);
    assert!((row.run_at.unwrap() - Utc::now()).abs() < TimeDelta::minutes(5));
    assert_eq!(row.decode::<Letter>().unwrap(), letter);
}

#[apply(everywhere)]
fn options_are_stored(db: &Db) {
    let at = chrono::DateTime::parse_from_rfc3339("2040-03-04T05:06:07.123456+02:00").unwrap();
    let row = db.row(db.jobs().job(&Noop).queue("mail").priority(-7).run_at(at).enqueue().unwrap());
    assert_eq!((&*row.queue, row.priority, row.run_at), ("mail", -7, Some(at.to_utc())));

    let row = db.row(db.jobs().job(&Noop).run_in(seconds(3600)).enqueue().unwrap());
    assert_eq!((row.run_at.unwrap() - row.created_at.unwrap()).num_minutes(), 60);
    assert_eq!(row.state, State::Scheduled);
}

#[apply(everywhere)]
fn the_queue_comes_from_the_option_then_the_job_then_the_client(db: &Db) {
    let jobs = db.jobs().clone().default_queue("fallback");
    let own = Task { queue: Some("own".into()), ..task(1) };
    let queue = |id: delayed_job::Result<i64>| db.row(id.unwrap()).queue;

    assert_eq!(queue(jobs.job(&own).queue("option").enqueue()), "option");
    assert_eq!(queue(jobs.enqueue(&own)), "own");
    assert_eq!(queue(jobs.enqueue(&Noop)), "fallback");
    assert_eq!(queue(jobs.job(&Noop).queue("default").enqueue()), "default");
    assert_eq!(db.count("delayed_jobs WHERE queue IS NULL"), 1);
}

#[apply(everywhere)]
fn the_priority_comes_from_the_option_then_the_job_then_its_queue_then_the_client(db: &Db) {
    let jobs = db.jobs().clone().default_priority(99).queue_priority("mail", 5);
    let own = Task { priority: Some(2), ..task(1) };
    let priority = |id: delayed_job::Result<i64>| db.row(id.unwrap()).priority;

    assert_eq!(priority(jobs.job(&own).queue("mail").priority(1).enqueue()), 1);
    assert_eq!(priority(jobs.job(&own).queue("mail").enqueue()), 2);
    assert_eq!(priority(jobs.job(&Noop).queue("mail").enqueue()), 5);
    assert_eq!(priority(jobs.enqueue(&Noop)), 99);
}

#[apply(everywhere)]
fn a_bulk_enqueue_gives_each_job_its_id(db: &Db) {
    let ids = db.enqueue_numbered(10_500);

    let rows = db.jobs().list(Filter::all()).unwrap();
    assert_eq!(rows.iter().map(|row| row.id).collect::<Vec<_>>(), ids);
    for (n, row) in rows.iter().enumerate().step_by(97) {
        assert_eq!(row.decode::<Task>().unwrap(), task(n));
    }
    assert!(db.jobs().enqueue_all::<Noop>([]).unwrap().is_empty());
}

#[apply(everywhere)]
fn a_bulk_may_mix_types_and_options(db: &Db) {
    let jobs = db.jobs();
    let (first, at) = (task(1), time("2040-01-01T00:00:00Z"));
    let bulk = jobs.bulk().jobs([&first]).job(jobs.job(&Noop).queue("own").run_at(at));
    let ids = bulk.queue("shared").priority(3).enqueue().unwrap();

    let (a, b) = (db.row(ids[0]), db.row(ids[1]));
    assert_eq!(
        (a.name.unwrap(), &*a.queue, a.priority, a.state),
        ("Task".into(), "shared", 3, State::Ready)
    );
    assert_eq!(
        (b.name.unwrap(), &*b.queue, b.priority, b.run_at),
        ("Noop".into(), "own", 3, Some(at))
    );
}

#[apply(everywhere)]
fn a_bulk_that_the_database_refuses_late_leaves_no_row(db: &Db) {
    db.refuse("INSERT", "NEW.priority = 13");
    let mut tasks = vec![task(0); 10_500];
    tasks[10_499].priority = Some(13);

    assert_contains!(db.jobs().enqueue_all(&tasks).unwrap_err(), "refused");
    assert_eq!(db.rows(), 0);
}

#[apply(everywhere)]
fn an_enqueue_commits_and_rolls_back_with_the_callers_transaction(db: &Db) {
    let jobs = db.jobs();
    with_type!(db.kind, C => {
        let mut conn: C = db.connect();
        let rolled_back = conn.transaction(|conn| {
            jobs.job(&task("lost")).enqueue_on(conn)?;
            jobs.bulk().jobs(&vec![task("lost"); 1_500]).enqueue_on(conn)?;
            Err::<(), Error>(diesel::result::Error::RollbackTransaction.into())
        });
        assert!(matches!(rolled_back, Err(Error::Database(diesel::result::Error::RollbackTransaction))));
        assert_eq!(db.rows(), 0);

        let committed = conn.transaction(|conn| {
            let id = jobs.job(&task(0)).enqueue_on(conn)?;
            let more = jobs.bulk().jobs(&[task(1), task(2)]).enqueue_on(conn)?;
            assert_eq!(db.rows(), 0);
            Ok::<_, Error>([id, more[0], more[1]])
        });
        assert_eq!(db.ints("SELECT id AS value FROM delayed_jobs ORDER BY id"), committed.unwrap());
    });
    assert_eq!(db.work_off(), (3, 0));
    db.journal.assert_each_ran_once(3);
}

#[apply(on_servers)]
fn an_open_transaction_that_has_enqueued_holds_up_no_worker(db: &Db) {
    let jobs = db.jobs();
    db.enqueue(&task(0));
    with_type!(db.kind, C => db.connect::<C>().transaction(|conn| {
        jobs.job(&task(2)).priority(-1).enqueue_on(conn)?;
        db.insert("--- !Task {tag: 1}");
        assert_eq!(db.work_off(), (2, 0));
        assert_eq!(jobs.clear()?, 0);
        Ok::<_, Error>(())
    }))
    .unwrap();
    assert_eq!(db.work_off(), (1, 0));
}

#[apply(everywhere)]
fn large_handlers_come_back_identical_up_to_the_limit_and_no_further(db: &Db) {
    db.jobs();
    let sizes = [28_000, 70_000, 1_000_000, MAX_HANDLER_BYTES];
    with_type!(db.kind, C => {
        let mut conn: C = db.connect();
        if db.kind == Kind::Mysql {
            diesel::connection::SimpleConnection::batch_execute(&mut conn, "SET sql_mode = ''").unwrap();
        }
        for bytes in sizes {
            let letter = letter_of(bytes);
            let row = db.row(db.jobs().job(&letter).enqueue_on(&mut conn).unwrap());
            assert_eq!(row.handler.len(), bytes);
            assert!(row.decode::<Letter>().unwrap() == letter);
        }
        let refusal = db.jobs().job(&letter_of(MAX_HANDLER_BYTES + 1)).enqueue_on(&mut conn);
        assert_contains!(refusal.unwrap_err(), "larger than the limit of 16 MiB");
    });
    assert_eq!(db.rows(), 4);

    Worker::new(db.jobs(), db.app().job::<Letter>()).threads(1).work_off().unwrap();
    assert_eq!(db.journal.events(), sizes.map(|bytes| letter_of(bytes).text.len().to_string()));
}

#[apply(on_mysql)]
fn a_handler_that_a_lax_server_would_cut_short_is_refused(db: &Db) {
    db.jobs();
    db.execute("ALTER TABLE delayed_jobs MODIFY handler text NOT NULL");
    with_type!(db.kind, C => {
        let mut conn: C = db.connect();
        diesel::connection::SimpleConnection::batch_execute(&mut conn, "SET sql_mode = ''").unwrap();
        let refusal = db.jobs().job(&letter_of(70_000)).enqueue_on(&mut conn);
        assert_contains!(refusal.unwrap_err(), "make it LONGTEXT");
    });
    assert_eq!(db.rows(), 0);
}

#[apply(on_mysql)]
fn ids_are_right_when_the_server_counts_in_steps(db: &Db) {
    let ids = with_type!(db.kind, C => {
        let mut conn: C = db.connect();
        diesel::connection::SimpleConnection::batch_execute(&mut conn, "SET auto_increment_increment = 7").unwrap();
        db.jobs().bulk().jobs(&[Noop; 3]).enqueue_on(&mut conn).unwrap()
    });
    assert_eq!(ids, [1, 8, 15]);
    assert_eq!(db.ints("SELECT id AS value FROM delayed_jobs ORDER BY id"), ids);
}

#[apply(everywhere)]
fn awkward_values_arrive_unchanged(db: &Db) {
    #[derive(Debug, Serialize, Deserialize)]
    enum Outer {
        Holds(Inner),
    }
    #[derive(Debug, Serialize, Deserialize)]
    enum Inner {
        Pair(u8, String),
    }
    #[derive(Debug, Serialize, Deserialize)]
    #[serde(tag = "kind")]
    enum Tagged {
        Mail { to: String },
    }
    #[derive(Debug, Serialize, Deserialize)]
    struct Awkward {
        nested: Outer,
        tagged: Tagged,
        #[serde(flatten)]
        flattened: Inner,
        numbers: (u64, i64, f64, f64, f32),
        texts: Vec<String>,
        map: BTreeMap<i32, Option<bool>>,
    }
    impl Job for Awkward {
        const NAME: &'static str = "Awkward";

        fn perform(&self, ctx: &Context) -> JobResult {
            ctx.state::<Journal>()?.note(format_args!("{self:?}"));
            Ok(())
        }
    }
    let texts = [
        "null",
        "1e3",
        "",
        "~",
        "no",
        "a\0b",
        "'; DROP TABLE x; --",
        "\\",
        "? $1",
        "🍵\r\n",
        " x ",
    ];
    let job = Awkward {
        nested: Outer::Holds(Inner::Pair(1, "true".into())),
        tagged: Tagged::Mail { to: "012".into() },
        flattened: Inner::Pair(2, "1e3".into()),
        numbers: (u64::MAX, i64::MIN, f64::NAN, -0.0, 0.1),
        texts: texts.map(String::from).into(),
        map: BTreeMap::from([(-1, None), (2, Some(false))]),
    };
    db.enqueue(&job);

    Worker::new(db.jobs(), db.app().job::<Awkward>()).work_off().unwrap();
    assert_eq!(db.journal.events(), [format!("{job:?}")]);
}

#[apply(everywhere)]
fn what_could_not_run_as_given_is_refused_and_leaves_no_row(db: &Db) {
    #[derive(Serialize, Deserialize)]
    struct Lossy(Vec<Option<Option<u8>>>);
    impl Job for Lossy {
        const NAME: &'static str = "Lossy";
        fn perform(&self, _: &Context) -> JobResult {
            Ok(())
        }
    }
    #[derive(Serialize, Deserialize)]
    struct Misnamed;
    impl Job for Misnamed {
        const NAME: &'static str = "two words";
        fn perform(&self, _: &Context) -> JobResult {
            Ok(())
        }
    }
    let jobs = db.jobs();
    let bulk = [Lossy(vec![Some(Some(1))]), Lossy(vec![Some(None)])];
    assert_contains!(
        jobs.enqueue_all(&bulk).unwrap_err(),
        "cannot enqueue Lossy",
        "different value"
    );
    assert_contains!(jobs.enqueue(&Misnamed).unwrap_err(), "ASCII letters");
    for queue in ["", "*", "a,b", "a\0b", &"q".repeat(256)] {
        assert_contains!(jobs.job(&Noop).queue(queue).enqueue().unwrap_err(), "not a queue name");
    }
    assert_eq!(db.rows(), 0);
}
