//! Retries, and jobs that fail for good.

use std::fmt;

use anyhow::Context as _;

use crate::support::*;

/// Whole seconds from the failure to the retry, by the database's clock.
fn wait_of(db: &Db, id: i64, before: DateTime<Utc>) -> std::ops::RangeInclusive<i64> {
    let row = db.row(id);
    let run_at = row.run_at.unwrap();
    (run_at - row.updated_at.unwrap()).num_seconds()..=(run_at - before).num_seconds()
}

#[apply(everywhere)]
fn a_failure_spends_an_attempt_frees_the_row_and_waits_five_plus_n_to_the_fourth(db: &Db) {
    let id = db.enqueue(&task(1).failing());
    for (attempts, wait) in [(1, 6), (2, 21), (3, 86), (4, 261)] {
        db.jobs().reschedule(id, Duration::ZERO).unwrap();
        let before = db.row(id).run_at.unwrap();

        assert_eq!(db.work_off(), (0, 1));
        let row = db.row(id);
        assert_eq!(
            (row.attempts, row.locked_at, row.locked_by, row.failed_at),
            (attempts, None, None, None)
        );
        assert!(
            wait_of(db, id, before).contains(&wait),
            "{:?} for {wait}",
            wait_of(db, id, before)
        );
        assert!(db.error(id).starts_with("boom"));
    }
}

#[apply(everywhere)]
fn a_running_worker_retries_until_the_job_succeeds(db: &Db) {
    db.enqueue(&Task { retry_in_millis: Some(100), ..task(1).then(Step::FailUntilAttempt(2)) });
    let worker = db.worker().sleep_delay(seconds(3600)).start().unwrap();

    db.wait_until_empty();
    let summary = worker.stop().unwrap();
    assert_eq!((summary.succeeded, summary.failed), (1, 2));
}

#[apply(everywhere)]
fn by_default_the_twenty_fifth_failure_is_the_last_and_the_row_stays(db: &Db) {
    let ids = [23, 24].map(|attempts| {
        let id = db.enqueue(&task(attempts).failing());
        db.set(id, &format!("attempts = {attempts}"));
        id
    });

    assert_eq!(db.work_off(), (0, 2));
    let [short, last] = ids.map(|id| db.row(id));
    assert_eq!((short.state, short.attempts, short.failed_at), (State::Retrying, 24, None));
    assert_eq!(
        (last.state, last.attempts, last.locked_at, last.locked_by),
        (State::Failed, 25, None, None)
    );
    assert_eq!(
        db.ints("SELECT id AS value FROM delayed_jobs WHERE failed_at IS NOT NULL"),
        [last.id]
    );
    assert_eq!(db.work_off(), (0, 0));
}

#[apply(everywhere)]
fn a_jobs_own_limit_of_attempts_replaces_the_workers(db: &Db) {
    let ids = [None, Some(1), Some(5)].map(|max_attempts| {
        db.enqueue(&Task { max_attempts, retry_in_millis: Some(-1000), ..task(0).failing() })
    });

    assert_eq!(db.work_off_with(|worker| worker.max_attempts(3)), (0, 9));
    assert_eq!(ids.map(|id| db.row(id).attempts), [3, 1, 5]);
}

#[apply(everywhere)]
fn the_job_or_else_the_worker_decides_whether_a_failed_job_is_destroyed(db: &Db) {
    for (setting, own, stays) in [
        (false, None, true),
        (true, None, false),
        (false, Some(true), false),
        (true, Some(false), true),
    ] {
        let id = db.enqueue(&Task {
            destroy: own,
            retry_in_millis: Some(3_600_000),
            ..task(0).traced().failing()
        });
        let work_off =
            || db.work_off_with(|worker| worker.max_attempts(2).destroy_failed_jobs(setting));

        assert_eq!(work_off(), (0, 1));
        assert_eq!(db.row(id).state, State::Retrying);
        db.jobs().reschedule(id, Duration::ZERO).unwrap();
        assert_eq!(work_off(), (0, 1));
        assert_eq!(
            db.jobs().find(id).unwrap().map(|row| row.state),
            stays.then_some(State::Failed)
        );
    }
    assert_eq!(db.journal.count("failure 2: boom"), 4);
}

#[apply(everywhere)]
fn a_job_can_choose_its_retry_time(db: &Db) {
    let id = db.enqueue(&Task { retry_in_millis: Some(7_200_000), ..task(0).failing() });
    let before = db.row(id).run_at.unwrap();

    db.work_off();
    assert!(wait_of(db, id, before).contains(&7200));
}

#[derive(Serialize, Deserialize)]
enum Odd {
    Layered,
    ErrorPanicsWhenShown,
    PanicsWhenDecoded(Bomb),
}

#[derive(Debug, Serialize)]
struct Bomb;

impl<'de> Deserialize<'de> for Bomb {
    fn deserialize<D: serde::Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        panic!("decoding blew up")
    }
}

impl fmt::Display for Bomb {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        panic!("showing blew up")
    }
}

impl std::error::Error for Bomb {}

impl Job for Odd {
    const NAME: &'static str = "Odd";

    fn perform(&self, _: &Context) -> JobResult {
        match self {
            Self::Layered => {
                Ok("x".parse::<u8>().map(drop).context("reading the port").context("loading")?)
            }
            _ => Err(Bomb.into()),
        }
    }

    fn error(&self, ctx: &Context, error: &delayed_job::JobError) -> JobResult {
        ctx.state::<Journal>()?.note(error.is::<std::num::ParseIntError>());
        Ok(())
    }
}

#[apply(everywhere)]
fn last_error_has_the_whole_chain_of_causes(db: &Db) {
    let id = db.enqueue(&Odd::Layered);
    Worker::new(db.jobs(), db.app().job::<Odd>()).work_off().unwrap();

    let chain = "loading\nCaused by: reading the port\nCaused by: invalid digit found in string";
    assert!(db.error(id).starts_with(chain), "{}", db.error(id));
    assert_eq!(db.journal.events(), ["true"]);
}

#[apply(everywhere)]
fn last_error_has_a_backtrace_when_one_is_asked_for(db: &Db) {
    let enqueue = || {
        [task(0).failing(), task(1).then(Step::Panic("bang".into()))].map(|job| db.enqueue(&job))
    };
    let [error, panic] = enqueue();
    db.run(&mut db.app_command("workoff --max-attempts 1")).ok();
    assert_eq!(db.error(error), "boom");
    assert_contains!(db.error(panic), "panicked at tests/suite/support/jobs.rs:", "bang");

    let traced = enqueue();
    db.run(db.app_command("workoff").env("RUST_BACKTRACE", "1")).ok();
    for id in traced {
        assert_contains!(db.error(id), "\nBacktrace:\n", "Task as delayed_job::job::Job>::perform");
    }
}

#[apply(everywhere)]
fn an_error_without_a_message_is_a_failure_like_any_other(db: &Db) {
    let id = db.enqueue(&task(0).then(Step::Fail(String::new())));
    assert_eq!(db.work_off(), (0, 1));
    assert_eq!(db.row(id).attempts, 1);
}

#[apply(everywhere)]
fn panics_are_failures_and_the_thread_works_on(db: &Db) {
    let mut panics = vec![task(0).then(Step::Panic("bang".into())); 9];
    panics.push(task(0).then(Step::PanicWithoutText));
    let ids = db.jobs().enqueue_all(&panics).unwrap();
    db.enqueue(&task("good"));

    let run = db.run(&mut db.app_command("workoff --threads 1 --max-attempts 1")).ok();
    assert_contains!(run.out, "1 succeeded, 10 failed");
    ids[..9].iter().for_each(|&id| assert_contains!(db.error(id), "panicked", "bang"));
    assert_contains!(db.error(ids[9]), "the payload is not text");
}

#[apply(everywhere)]
fn a_panic_in_any_hook_or_setting_is_contained(db: &Db) {
    let panicking = |method: &str| Task { panics_in: Some(method.into()), ..task(method) };
    let failed = ["before", "success", "after", "max_attempts"]
        .map(|method| (method, db.enqueue(&panicking(method))));
    let error = db.enqueue(&panicking("error").failing());
    let failure = db.enqueue(&Task { max_attempts: Some(1), ..panicking("failure").failing() });
    let reschedule = db.enqueue(&panicking("reschedule_at").failing());
    db.enqueue(&panicking("display_name"));

    assert_contains!(db.run(&mut db.app_command("workoff --threads 1")).ok().out, "1 succeeded");
    for (method, id) in failed.into_iter().chain([("error", error)]) {
        assert_contains!(db.error(id), format!("{method} blew up"));
    }
    assert_eq!((db.row(failure).state, db.error(failure)), (State::Failed, "boom".into()));
    assert_eq!((db.row(reschedule).failed_at, db.error(reschedule)), (None, "boom".into()));
}

#[apply(everywhere)]
fn a_panic_in_decoding_or_in_showing_the_error_is_a_failure(db: &Db) {
    let decoding = db.insert("--- !Odd {PanicsWhenDecoded: null}");
    let showing = db.enqueue(&Odd::ErrorPanicsWhenShown);

    let worker = Worker::new(db.jobs(), db.app().job::<Odd>());
    assert_eq!(worker.threads(1).max_attempts(1).work_off().unwrap().failed, 2);
    assert_contains!(db.error(decoding), "decoding blew up");
    assert_contains!(db.error(showing), "could not be shown", "showing blew up");
}
