//! Hooks, the context, and jobs that run inline.

use delayed_job::JobError;
use diesel::{Connection, RunQueryDsl};

use crate::support::*;

fn failing_in(hook: &str) -> Task {
    Task { fails_in: Some(hook.into()), ..task("t").traced() }
}

fn inline(db: &Db) -> Client {
    db.jobs().clone().app(db.app()).delay_jobs(false)
}

#[apply(everywhere)]
fn a_good_run_goes_enqueue_before_perform_success_after(db: &Db) {
    db.jobs().clone().app(db.app()).enqueue(&task("t").traced()).unwrap();
    assert_eq!(db.journal.events(), ["enqueue"]);

    assert_eq!(db.work_off(), (1, 0));
    assert_eq!(db.journal.events(), ["enqueue", "before", "start t", "success", "after"]);
}

#[apply(everywhere)]
fn a_failure_fires_error_and_after_and_the_last_one_fires_failure(db: &Db) {
    db.enqueue(&Task {
        max_attempts: Some(2),
        retry_in_millis: Some(-1000),
        ..task("t").traced().failing()
    });

    assert_eq!(db.work_off(), (0, 2));
    let run = ["before", "start t", "error: boom", "after"];
    assert_eq!(db.journal.events(), [&run[..], &run, &["failure 2: boom"]].concat());
}

#[apply(everywhere)]
fn when_before_fails_the_work_is_skipped(db: &Db) {
    db.enqueue(&failing_in("before"));

    assert_eq!(db.work_off(), (0, 1));
    assert_eq!(db.journal.events(), ["before", "error: before went wrong", "after"]);
}

#[apply(everywhere)]
fn when_success_or_after_fails_the_job_is_retried(db: &Db) {
    let ids = [db.enqueue(&failing_in("success")), db.enqueue(&failing_in("after"))];

    assert_eq!(db.work_off_with(|worker| worker.threads(1)), (0, 2));
    let first = ["before", "start t", "success", "error: success went wrong", "after"];
    assert_eq!(
        db.journal.events(),
        [&first[..], &["before", "start t", "success", "after"]].concat()
    );
    assert_eq!(ids.map(|id| db.row(id).state), [State::Retrying; 2]);
    assert_contains!(db.error(ids[1]), "after went wrong");
}

#[apply(everywhere)]
fn when_the_error_hook_fails_both_errors_are_kept(db: &Db) {
    let id = db.enqueue(&failing_in("error").failing());

    assert_eq!(db.work_off(), (0, 1));
    assert_contains!(db.error(id), "error went wrong", "Caused by: boom");
}

#[apply(everywhere)]
fn an_error_in_the_failure_hook_changes_nothing(db: &Db) {
    let job = |destroy| Task {
        max_attempts: Some(1),
        destroy: Some(destroy),
        ..failing_in("failure").failing()
    };
    let kept = db.enqueue(&job(false));
    db.enqueue(&job(true));

    assert_eq!(db.work_off(), (0, 2));
    assert_eq!(db.journal.count("failure 1: boom"), 2);
    assert_eq!((db.rows(), db.row(kept).state), (1, State::Failed));
    assert!(db.error(kept).starts_with("boom"));
}

#[apply(everywhere)]
fn the_enqueue_hook_can_refuse_a_whole_bulk(db: &Db) {
    let error = db.jobs().enqueue_all(&[task(1), failing_in("enqueue")]).unwrap_err();

    assert!(matches!(&error, Error::Job(error) if error.to_string() == "enqueue went wrong"));
    assert_eq!(db.rows(), 0);
}

#[apply(everywhere)]
fn inline_a_job_runs_during_the_enqueue_and_leaves_no_row(db: &Db) {
    let id = inline(db).job(&task("t").traced()).run_in(seconds(3600)).enqueue().unwrap();

    assert_eq!(db.journal.events(), ["enqueue", "before", "start t", "success", "after"]);
    assert_eq!((id, db.rows()), (0, 0));
}

#[apply(everywhere)]
fn inline_the_jobs_error_reaches_the_caller(db: &Db) {
    let error = inline(db).enqueue(&task("t").traced().failing()).unwrap_err();

    assert_eq!(error.to_string(), "boom");
    assert_eq!(db.journal.events(), ["enqueue", "before", "start t", "error: boom", "after"]);
    assert_eq!(db.rows(), 0);
}

#[apply(everywhere)]
fn inline_a_job_goes_through_its_encoding(db: &Db) {
    #[derive(Serialize, Deserialize)]
    struct Forgetful {
        #[serde(skip)]
        unsaved: u8,
    }
    impl Job for Forgetful {
        const NAME: &'static str = "Forgetful";
        fn perform(&self, ctx: &Context) -> JobResult {
            ctx.state::<Journal>()?.note(self.unsaved);
            Ok(())
        }
    }
    inline(db).enqueue(&Forgetful { unsaved: 7 }).unwrap();
    assert_eq!(db.journal.events(), ["0"]);
}

/// Uses all of its context, in `perform` and in every hook.
#[derive(Serialize, Deserialize)]
struct Curious(Kind);

impl Curious {
    fn look(&self, place: &str, ctx: &Context) -> JobResult {
        let (id, attempts, queue) = (ctx.id(), ctx.attempts(), ctx.queue());
        let seen = format!("{place} {id} {attempts} {queue} {} {}", ctx.priority(), ctx.run_at());
        ctx.state::<Journal>()?.note(seen);
        with_type!(self.0, C => {
            let mut conn = ctx.connection::<C>()?;
            diesel::sql_query("INSERT INTO effects VALUES (1)").execute(&mut *conn)?;
            ctx.client().job(&Noop).queue("children").enqueue_on(&mut *conn)?;
        });
        Ok(())
    }
}

impl Job for Curious {
    const NAME: &'static str = "Curious";

    fn perform(&self, ctx: &Context) -> JobResult {
        self.look("perform", ctx)
    }
    fn enqueue(&self, ctx: &Context) -> JobResult {
        self.look("enqueue", ctx)
    }
    fn before(&self, ctx: &Context) -> JobResult {
        self.look("before", ctx)
    }
    fn success(&self, ctx: &Context) -> JobResult {
        self.look("success", ctx).and(Err("on to the other hooks".into()))
    }
    fn error(&self, ctx: &Context, _: &JobError) -> JobResult {
        self.look("error", ctx)
    }
    fn after(&self, ctx: &Context) -> JobResult {
        self.look("after", ctx)
    }
    fn failure(&self, ctx: &Context, _: &JobError) -> JobResult {
        self.look("failure", ctx)
    }
}

#[apply(everywhere)]
fn every_hook_sees_the_row_the_state_a_client_and_a_connection(db: &Db) {
    effects_table(db);
    let (jobs, job) = (db.jobs().clone().app(db.app()), Curious(db.kind));
    let id = jobs
        .job(&job)
        .queue("q")
        .priority(4)
        .run_at(time("2001-02-03T04:05:06Z"))
        .enqueue()
        .unwrap();
    db.set(id, "attempts = 2");

    let worker = Worker::new(&jobs, db.app().job::<Curious>());
    worker.queues(["q"]).max_attempts(3).work_off().unwrap();

    let seen =
        |place: &str, id, attempts| format!("{place} {id} {attempts} q 4 2001-02-03 04:05:06 UTC");
    let mut expected = vec![seen("enqueue", 0, 0)];
    expected
        .extend(["before", "perform", "success", "error", "after"].map(|place| seen(place, id, 2)));
    expected.push(seen("failure", id, 3));
    assert_eq!(db.journal.events(), expected);
    assert_eq!((db.count("effects"), db.count("delayed_jobs WHERE queue = 'children'")), (7, 7));
}

#[apply(everywhere)]
fn the_enqueue_hook_shares_the_callers_transaction(db: &Db) {
    effects_table(db);
    let jobs = db.jobs().clone().app(db.app());
    let rolled_back = with_type!(db.kind, C => db.connect::<C>().transaction(|conn| {
        jobs.job(&Curious(db.kind)).enqueue_on(conn).unwrap();
        Err::<(), _>(diesel::result::Error::RollbackTransaction)
    }));

    assert!(rolled_back.is_err());
    assert_eq!((db.journal.events().len(), db.count("effects"), db.rows()), (1, 0, 0));
}

#[apply(everywhere)]
fn missing_state_is_a_failure_that_names_the_type(db: &Db) {
    let id = db.enqueue(&task(1));
    Worker::new(db.jobs(), App::new().job::<Task>()).work_off().unwrap();
    assert_contains!(db.error(id), "no state of type", "Journal", "App::state");
}
