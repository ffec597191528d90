//! Errors that decide what becomes of their job.

use std::fmt::Error as Blank;
use std::io::Error as IoError;
use std::num::{ParseFloatError, ParseIntError};

use delayed_job::{Backoff, Decision};

use crate::support::*;

#[derive(Serialize, Deserialize)]
struct Choosy(String);

#[job(
    discard_on(ParseIntError),
    fail_on(ParseFloatError),
    retry_on(Blank, Backoff::fixed(seconds(7_200)))
)]
impl Job for Choosy {
    fn perform(&self, _: &Context) -> JobResult {
        Err(match &*self.0 {
            "retry" => JobError::retry_in(seconds(3_600), "busy"),
            "permanent" => JobError::permanent("hopeless"),
            "discard" => JobError::discard("pointless"),
            "snooze" => JobError::snooze(seconds(3_600)),
            "overruled" => JobError::permanent("x".parse::<u8>().unwrap_err()),
            "int" => anyhow::Error::from("x".parse::<u8>().unwrap_err()).context("wrapped").into(),
            "float" => "x".parse::<f32>().unwrap_err().into(),
            "blank" => Blank.into(),
            "io" => IoError::other("away").into(),
            _ => "plain".into(),
        })
    }

    fn error(&self, ctx: &Context, _: &JobError) -> JobResult {
        ctx.state::<Journal>()?.note("error");
        Ok(())
    }

    fn failure(&self, ctx: &Context, _: &JobError) -> JobResult {
        ctx.state::<Journal>()?.note("failure");
        Ok(())
    }
}

/// The row's state, attempts and minutes to wait, and the hooks that ran.
fn fate(db: &Db, way: &str, max_attempts: u32) -> (Option<(State, u32, i64)>, String) {
    let (id, before) = (db.enqueue(&Choosy(way.into())), db.journal.events().len());
    let app = db.app().job::<Choosy>().on_error::<IoError>(Decision::Snooze(seconds(600)));
    let worker = Worker::new(db.jobs(), app.on_error::<Blank>(Decision::Fail));
    worker.backoff(Backoff::fixed(seconds(1_800))).max_attempts(max_attempts).work_off().unwrap();
    let row = db.jobs().find(id).unwrap().map(|row| {
        let wait = row.run_at.unwrap() - row.created_at.unwrap();
        (row.state, row.attempts, wait.num_minutes() / 10 * 10)
    });
    (row, db.journal.events()[before..].join(" "))
}

#[apply(everywhere)]
fn a_job_decides_from_inside_perform(db: &Db) {
    assert_eq!(fate(db, "retry", 9), (Some((State::Retrying, 1, 60)), "error".into()));
    assert_eq!(fate(db, "retry", 1), (Some((State::Failed, 1, 0)), "error failure".into()));
    assert_eq!(fate(db, "permanent", 9), (Some((State::Failed, 1, 0)), "error failure".into()));
    assert_eq!(fate(db, "discard", 1), (None, "error".into()));
    assert_eq!(fate(db, "snooze", 1), (Some((State::Scheduled, 0, 60)), String::new()));
}

#[apply(everywhere)]
fn the_error_comes_first_then_the_jobs_rules_then_the_apps_then_the_backoff(db: &Db) {
    let row = |way: &str| fate(db, way, 9).0;
    assert_eq!(row("overruled"), Some((State::Failed, 1, 0)));
    assert_eq!(row("int"), None);
    assert_eq!(row("float"), Some((State::Failed, 1, 0)));
    assert_eq!(row("blank"), Some((State::Retrying, 1, 120)));
    assert_eq!(row("io"), Some((State::Scheduled, 0, 10)));
    assert_eq!(row("plain"), Some((State::Retrying, 1, 30)));
}

#[job]
fn forever() -> JobResult {
    Err(JobError::snooze(Duration::MAX))
}

#[apply(everywhere)]
fn a_snooze_of_any_length_can_be_stored_and_counts_as_nothing(db: &Db) {
    let id = db.enqueue(&forever::later());
    let summary = Worker::new(db.jobs(), App::new().job::<forever>()).work_off().unwrap();
    assert_eq!((summary.succeeded, summary.failed), (0, 0));
    assert_eq!(
        (db.row(id).run_at, db.row(id).last_error),
        (Some(time("9999-12-31T00:00:00Z")), None)
    );
}

#[job(discard_on(Blank))]
fn with_anyhow(ctx: &Context, snoozes: bool) -> anyhow::Result<()> {
    ctx.set_progress(3, 10);
    let error = if snoozes { JobError::snooze(seconds(600)) } else { Blank.into() };
    Err(anyhow::Error::from(error).context("on its way out"))
}

#[derive(Serialize, Deserialize)]
struct FailsAfter;

#[job(discard_on(Blank))]
impl Job for FailsAfter {
    fn perform(&self, _: &Context) -> JobResult {
        Ok(())
    }

    fn after(&self, _: &Context) -> JobResult {
        Err(Blank.into())
    }
}

#[apply(everywhere)]
fn decisions_hold_through_anyhow_and_for_the_after_hook_and_progress_stays(db: &Db) {
    let snoozed = db.enqueue(&with_anyhow::later(true));
    db.enqueue(&with_anyhow::later(false));
    db.enqueue(&FailsAfter);
    Worker::new(db.jobs(), App::new().job::<with_anyhow>().job::<FailsAfter>()).work_off().unwrap();
    let row = db.row(snoozed);
    assert_eq!((db.rows(), row.state, row.progress.unwrap().done), (1, State::Scheduled, 3));
}
