//! What users' tests get.

use std::panic::{AssertUnwindSafe, catch_unwind};

use delayed_job::Status;
use delayed_job::testing::TestQueue;

use crate::support::*;

#[job]
async fn fan_out(ctx: &Context) -> JobResult {
    tokio::time::sleep(millis(1)).await;
    ctx.client().enqueue_async(&task("child")).await?;
    Ok(())
}

/// A file of its own on SQLite, and tables of its own on a server.
fn queue(db: &Db) -> TestQueue {
    let app = db.app().job::<fan_out>();
    if db.kind == Kind::Sqlite { TestQueue::new(app) } else { TestQueue::on(db.jobs(), app) }
}

fn panic_of<T>(code: impl FnOnce() -> T) -> String {
    *catch_unwind(AssertUnwindSafe(code)).err().expect("it did not panic").downcast().unwrap()
}

#[apply(everywhere)]
fn assertions_look_at_type_fields_queue_time_and_number(db: &Db) {
    let (queue, other) = (queue(db), queue(db));
    let (jobs, later) = (queue.client(), time("2999-01-01T00:00:00Z"));
    jobs.enqueue_all(&[task("a"), task("a")]).unwrap();
    let id =
        jobs.job(&task("b")).queue("mail").priority(3).run_in(seconds(3_600)).enqueue().unwrap();
    jobs.job(&Noop).run_at(later).enqueue().unwrap();

    queue.expect::<Task>().with(&task("a")).run_in(Duration::ZERO).times(2);
    assert_eq!(
        queue.expect::<Task>().queue("mail").priority(3).run_in(seconds(3_600)).once().id,
        id
    );
    queue.expect::<Task>().matching(|task| task.tag == "b").queue("default").never();
    queue.expect::<Task>().run_in(seconds(3_000)).never();
    queue.expect::<Noop>().run_at(later).once();
    assert_eq!(queue.enqueued::<Task>(), ["a", "a", "b"].map(task));
    other.assert_empty();
    assert!(db.jobs().list(Filter::all()).unwrap().is_empty());
}

#[apply(everywhere)]
fn a_failed_assertion_lists_the_queue(db: &Db) {
    let queue = queue(db);
    let fields = serde_json::json!({"to": "a@example.com", "n": 1});
    queue.client().named("Mail", &fields).unwrap().queue("mail").enqueue().unwrap();
    assert_eq!(
        panic_of(|| queue.expect::<Noop>().queue("mail").once()),
        "expected 1 of Noop in the queue mail, and found 0\nthe queue has 1 job\n  \
         1: Mail {n: 1, to: a@example.com} in mail, priority 0, ready"
    );
    assert_contains!(panic_of(|| queue.assert_empty()), "1: Mail");
    assert_contains!(panic_of(|| queue.perform_enqueued()), "Mail cannot run");
}

#[apply(everywhere)]
fn time_moves_forward_to_scheduled_jobs_and_retries(db: &Db) {
    let queue = queue(db);
    let job = task(0).then(Step::FailUntilAttempt(1));
    let job = Task { retry_in_millis: Some(7_200_000), ..job };
    queue.client().job(&job).run_in(seconds(86_400)).enqueue().unwrap();
    queue.advance(seconds(80_000));
    assert_eq!(queue.perform_enqueued(), 0);

    queue.advance(seconds(6_400));
    assert_contains!(
        panic_of(|| queue.perform_enqueued()),
        "Task failed: not yet",
        "retrying, due in"
    );
    queue.advance(Duration::MAX);
    assert_eq!(queue.perform_enqueued(), 1);
}

#[apply(everywhere)]
fn a_timeout_is_provoked_without_waiting(db: &Db) {
    let queue = queue(db);
    let id = queue.client().enqueue(&task(0).then(Step::Sleep(3_600_000))).unwrap();
    queue.client().enqueue(&fan_out::later()).unwrap();
    queue.time_out_next::<Task>();
    queue.time_out_next::<fan_out>();
    assert_eq!(queue.work_off().failed, 2);
    assert_contains!(
        queue.client().find(id).unwrap().unwrap().last_error.unwrap(),
        "max_run_time is 4h"
    );
}

#[apply(everywhere)]
fn jobs_run_when_asked_inline_or_in_the_background(db: &Db) {
    let queue = queue(db);
    queue.client().enqueue(&fan_out::later()).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    assert_eq!(runtime.block_on(async { queue.perform_enqueued() }), 2);
    queue.inline().enqueue(&fan_out::later()).unwrap();
    queue.assert_empty();

    queue.start_worker();
    let id = queue.client().enqueue(&task("background")).unwrap();
    assert_eq!(queue.client().wait(id, PATIENCE).unwrap(), Status::Gone);
    assert_eq!(db.journal.started(), ["child", "child", "background"]);
}

#[apply(on_servers)]
fn its_tables_go_with_it(db: &Db) {
    let here = db.kind.pick("", "current_schema()", "DATABASE()");
    let tables = format!(
        "information_schema.tables WHERE table_schema = {here} AND table_name LIKE 'test%'"
    );
    let queue = queue(db);
    queue.start_worker();
    assert!(db.count(&tables) > 0);
    drop(queue);
    assert_eq!(db.count(&tables), 0);
}

#[job]
async fn dawdles(ctx: &Context, tag: String) -> JobResult {
    tokio::time::sleep(millis(50)).await;
    task(tag).perform(ctx)
}

#[apply(on_sqlite)]
fn blocking_and_async_jobs_are_performed_in_one_order(db: &Db) {
    let jobs = TestQueue::new(db.app().job::<dawdles>());
    for tag in ["a", "b"] {
        jobs.client().enqueue(&task(tag)).unwrap();
        jobs.client().enqueue(&dawdles::later(format!("async {tag}"))).unwrap();
    }
    assert_eq!(jobs.perform_enqueued(), 4);
    assert_eq!(db.journal.started(), ["a", "async a", "b", "async b"]);
}
