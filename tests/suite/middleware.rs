//! Middleware and reporters.

use delayed_job::middleware::{Enqueue, Middleware, Perform};

use crate::support::*;

struct Noting(&'static str, Journal);

impl Middleware for Noting {
    fn enqueue(&self, mut enqueue: Enqueue) -> delayed_job::Result<Vec<i64>> {
        for job in enqueue.jobs() {
            match &*job.decode::<Task>()?.tag {
                "spam" => return Err(Error::Refused(format!("no spam in {}", job.queue()))),
                "huge" => job.set_metadata("x", "x".repeat(5_000)),
                tag => job.set_metadata(self.0, format!("it's: {tag}")),
            }
        }
        let ids = enqueue.proceed()?;
        self.1.note(format_args!("{} stored {ids:?}", self.0));
        Ok(ids)
    }

    async fn perform(&self, ctx: &Context<'_>, perform: Perform<'_>) -> JobResult {
        self.1.note(format_args!("{} {:?}", self.0, ctx.metadata(self.0)));
        match ctx.queue() {
            "skip" => return Ok(()),
            "panic" => panic!("in the middleware"),
            _ => {}
        }
        let result = perform.await;
        self.1.note(format_args!("{} saw {}", self.0, result.is_ok()));
        result
    }
}

fn noting(db: &Db) -> (Client, App) {
    let app = ["outer", "inner"]
        .into_iter()
        .fold(db.app(), |app, name| app.middleware(Noting(name, db.journal.clone())));
    (db.jobs().clone().app(app.clone()), app)
}

#[apply(everywhere)]
fn middleware_goes_around_both_sides_in_order_and_carries_metadata(db: &Db) {
    let (jobs, app) = noting(db);
    let id = jobs.enqueue(&task(0).traced()).unwrap();
    assert_eq!(db.row(id).metadata["inner"], "it's: 0");
    Worker::new(&jobs, app).work_off().unwrap();
    assert_eq!(
        db.journal.events().join(", "),
        "enqueue, inner stored [1], outer stored [1], outer Some(\"it's: 0\"), inner Some(\"it's: 0\"), \
         before, start 0, success, after, inner saw true, outer saw true"
    );
}

#[apply(everywhere)]
fn each_job_of_a_bulk_has_its_own_metadata_and_a_refusal_stores_none(db: &Db) {
    let (jobs, _) = noting(db);
    let refusal = jobs.enqueue_all(&[task(0), task("spam")]).unwrap_err();
    assert_eq!(refusal.to_string(), "the enqueue was refused: no spam in default");
    assert_contains!(jobs.enqueue(&task("huge")).unwrap_err(), "limit of 4 KiB");
    assert_eq!(db.rows(), 0);

    let ids = jobs.enqueue_all(&[task("a"), task("b")]).unwrap();
    assert_eq!(db.cli(&format!("show {} --json", ids[1])).json()["metadata"]["outer"], "it's: b");
}

#[apply(everywhere)]
fn middleware_can_skip_or_fail_a_run_and_odd_metadata_stops_nothing(db: &Db) {
    let (jobs, app) = noting(db);
    jobs.job(&task("skipped")).queue("skip").enqueue().unwrap();
    let panicked = jobs.job(&task("panicked")).queue("panic").enqueue().unwrap();
    db.set(db.enqueue(&task("odd")), "metadata = '{['");
    Worker::new(&jobs, app).work_off().unwrap();
    assert_eq!((db.journal.started(), db.rows()), (vec!["odd".to_owned()], 1));
    assert_contains!(db.error(panicked), "in the middleware");
}

fn reporting(db: &Db) -> Worker {
    let app = db.app().reporter(|_| panic!("a bad reporter")).reporter(|report| {
        let (tag, error) = (report.decode::<Task>().map(|task| task.tag), report.error.to_string());
        let news = format!(
            "{} {} {} {:.16}",
            tag.unwrap_or_default(),
            report.attempt_number,
            report.is_last,
            error
        );
        report.ctx.state::<Journal>().unwrap().note(format_args!("report {news}"));
    });
    Worker::new(db.jobs(), app).max_attempts(2)
}

#[apply(everywhere)]
fn a_reporter_hears_of_each_failure_and_whether_it_was_the_last(db: &Db) {
    db.enqueue(&Task { retry_in_millis: Some(0), ..task("twice").failing() });
    db.enqueue(&task("fine"));
    db.insert("--- !Task {steps: 7}");
    reporting(db).work_off().unwrap();

    let mut reports = db.journal.events();
    reports.retain(|event| event.starts_with("report"));
    reports.sort();
    assert_eq!(
        reports,
        [
            "report  1 false cannot read the ",
            "report twice 1 false boom",
            "report twice 2 true boom"
        ]
    );
}

#[apply(everywhere)]
fn a_reporter_hears_of_a_job_that_hangs(db: &Db) {
    db.enqueue(&task("hung").then(Step::Block));
    let _worker = reporting(db).max_run_time(millis(100)).start().unwrap();
    db.journal.wait_for("report hung 1 false execution expire", 1);
    db.journal.open_gate();
}
