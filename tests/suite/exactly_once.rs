//! Jobs that complete in their own transaction.

use diesel::{Connection, RunQueryDsl};

use crate::support::*;

#[apply(everywhere)]
fn the_writes_and_the_completion_commit_together_and_a_crash_after_repeats_nothing(db: &Db) {
    effects_table(db);
    db.enqueue(&task(0).then(Step::Effect(db.kind, 7)).then(Step::Abort));

    assert!(!db.start("workoff").finish().status.success());
    assert_eq!((db.rows(), db.ints("SELECT value FROM effects")), (0, vec![7]));
}

#[apply(everywhere)]
fn an_error_after_the_completion_is_only_logged(db: &Db) {
    effects_table(db);
    db.enqueue(&task(0).then(Step::Effect(db.kind, 1)).then(Step::Effect(db.kind, 2)));

    let run = db.start("workoff").finish().ok();
    assert_contains!(run.out, "1 succeeded, 0 failed");
    assert_contains!(run.log, "COMPLETED after", "and then: `complete_with` was called twice");
    assert_eq!((db.rows(), db.ints("SELECT value FROM effects")), (0, vec![1]));
}

#[apply(everywhere)]
fn nothing_commits_once_the_lock_is_anothers(db: &Db) {
    effects_table(db);
    let id = db.enqueue(&task(0).then(Step::Block).then(Step::Effect(db.kind, 1)));
    let worker = db.worker().start().unwrap();
    db.journal.wait_for("start 0", 1);
    db.set(id, "locked_by = 'host:other pid:1'");
    let before = db.row(id);

    db.journal.open_gate();
    let summary = worker.stop().unwrap();
    assert_eq!(
        (summary.succeeded, summary.failed, db.count("effects"), db.row(id)),
        (0, 0, 0, before)
    );
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Abandons {
    Completion(Kind),
    CompletionByPanic(Kind),
    OwnTransactionByPanic(Kind),
}

impl Job for Abandons {
    const NAME: &'static str = "Abandons";

    fn perform(&self, ctx: &Context) -> JobResult {
        let insert = || diesel::sql_query("INSERT INTO effects VALUES (1)");
        match *self {
            Self::Completion(kind) => with_type!(kind, C => ctx.complete_with(|conn: &mut C| {
                insert().execute(conn)?;
                Err("midway".into())
            })),
            Self::CompletionByPanic(kind) => {
                with_type!(kind, C => ctx.complete_with(|conn: &mut C| {
                    insert().execute(conn)?;
                    panic!("midway")
                }))
            }
            Self::OwnTransactionByPanic(kind) => with_type!(kind, C => {
                Ok(ctx.connection::<C>()?.transaction(|conn| -> diesel::QueryResult<()> {
                    insert().execute(conn)?;
                    panic!("midway")
                })?)
            }),
        }
    }
}

#[apply(everywhere)]
fn a_transaction_that_a_job_abandons_never_commits_and_the_failure_is_recorded(db: &Db) {
    effects_table(db);
    let jobs = [Abandons::Completion, Abandons::CompletionByPanic, Abandons::OwnTransactionByPanic];
    let ids = jobs.map(|job| db.enqueue(&job(db.kind)));
    db.enqueue(&task(0).then(Step::Effect(db.kind, 2)));

    Worker::new(db.jobs(), db.app().job::<Abandons>())
        .threads(1)
        .max_attempts(1)
        .work_off()
        .unwrap();
    ids.into_iter().for_each(|id| assert_contains!(db.error(id), "midway"));
    assert_eq!(db.ints("SELECT value FROM effects"), [2]);
}
