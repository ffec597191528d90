//! Async jobs, and calls from async code.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use delayed_job::Status;
use diesel::connection::SimpleConnection;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Barrier;

use crate::support::*;

fn one_thread() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

#[job]
async fn meet(ctx: &Context) -> JobResult {
    ctx.state::<Barrier>()?.wait().await;
    Ok(())
}

#[apply(everywhere)]
fn thousands_run_at_once_on_the_applications_runtime_beside_blocking_jobs(db: &Db) {
    db.enqueue(&task("blocking").then(Step::Wait));
    db.jobs().enqueue_all(&Vec::from_iter((0..3_000).map(|_| meet::later()))).unwrap();
    one_thread().block_on(async {
        let app = db.app().job::<meet>().state(Barrier::new(3_000));
        let worker = Worker::new(db.jobs(), app).threads(2).tasks(3_000).start().unwrap();
        let began = Instant::now();
        while db.jobs().blocking(|jobs| jobs.count(Filter::all())).await.unwrap().total() > 1 {
            assert!(began.elapsed() < PATIENCE);
            tokio::time::sleep(millis(50)).await;
        }
        db.journal.open_gate();
        assert_eq!(worker.stop_async().await.unwrap().succeeded, 3_001);
    });
}

#[derive(Default)]
struct Gauge {
    now: AtomicUsize,
    most: AtomicUsize,
}

#[job]
async fn measured(ctx: &Context) -> JobResult {
    let gauge = ctx.state::<Arc<Gauge>>()?;
    gauge.most.fetch_max(gauge.now.fetch_add(1, SeqCst) + 1, SeqCst);
    tokio::time::sleep(millis(20)).await;
    gauge.now.fetch_sub(1, SeqCst);
    Ok(())
}

#[apply(everywhere)]
fn no_more_run_than_the_worker_has_tasks(db: &Db) {
    db.jobs().enqueue_all(&Vec::from_iter((0..60).map(|_| measured::later()))).unwrap();
    let gauge = Arc::new(Gauge::default());
    let worker = Worker::new(db.jobs(), App::new().job::<measured>().state(Arc::clone(&gauge)));
    // The call blocks this runtime's only thread.
    let runtime = one_thread();
    let worker = worker.tasks(3).runtime(runtime.handle().clone());
    assert_eq!(runtime.block_on(async { worker.work_off() }).unwrap().succeeded, 60);
    assert!((2..=3).contains(&gauge.most.load(SeqCst)));
}

struct NoteWhenDropped(Journal);

impl Drop for NoteWhenDropped {
    fn drop(&mut self) {
        self.0.note("dropped");
    }
}

#[derive(Serialize, Deserialize)]
enum Odd {
    Endless,
    Panics,
    Writes(Kind),
}

#[job]
impl Job for Odd {
    async fn perform(&self, ctx: &Context) -> JobResult {
        let _guard = NoteWhenDropped(ctx.state::<Journal>()?.clone());
        ctx.state::<Journal>()?.note("began");
        tokio::time::sleep(millis(1)).await;
        match *self {
            Self::Endless => std::future::pending().await,
            Self::Panics => panic!("after an await"),
            Self::Writes(kind) => with_type!(kind, C => ctx.blocking(|ctx| {
                ctx.complete_with(|conn: &mut C| Ok(conn.batch_execute("INSERT INTO effects VALUES (1)")?))
            }).await),
        }
    }

    fn error(&self, ctx: &Context, error: &JobError) -> JobResult {
        ctx.state::<Journal>()?.note(error);
        Ok(())
    }
}

fn worker(db: &Db) -> Worker {
    Worker::new(db.jobs(), db.app().job::<Odd>())
}

#[apply(everywhere)]
fn one_is_dropped_at_its_time_limit_and_that_is_an_ordinary_failure(db: &Db) {
    let id = db.enqueue(&Odd::Endless);
    worker(db).max_run_time(seconds(1)).max_attempts(1).work_off().unwrap();
    assert_eq!(db.journal.events(), ["began", "dropped", "execution expired: max_run_time is 1s"]);
    assert_eq!((db.row(id).state, db.row(id).attempts), (State::Failed, 1));
}

#[apply(everywhere)]
fn one_is_dropped_at_a_cancel_and_at_the_end_of_the_grace(db: &Db) {
    let [cancelled, stopped] = [(); 2].map(|()| db.enqueue(&Odd::Endless));
    let worker = worker(db).grace(Duration::ZERO).start().unwrap();
    db.journal.wait_for("began", 2);
    db.jobs().cancel(cancelled).unwrap();
    db.journal.wait_for("dropped", 1);

    worker.stop().unwrap();
    wait_until("it is freed", || db.row(stopped).state == State::Ready);
    assert_eq!((db.journal.events().len(), db.row(stopped).attempts, db.rows()), (4, 0, 1));
}

#[apply(everywhere)]
fn one_can_panic_and_can_complete_with_its_writes(db: &Db) {
    effects_table(db);
    let panics = db.enqueue(&Odd::Panics);
    db.enqueue(&Odd::Writes(db.kind));
    let summary = worker(db).max_attempts(1).work_off().unwrap();
    assert_eq!((summary.succeeded, summary.failed, db.count("effects"), db.rows()), (1, 1, 1, 1));
    assert_contains!(db.error(panics), "after an await");
}

#[apply(everywhere)]
fn a_runtime_that_shuts_down_stops_the_worker_and_loses_no_job(db: &Db) {
    let id = db.enqueue(&Odd::Endless);
    let runtime = Runtime::new().unwrap();
    let worker = worker(db).runtime(runtime.handle().clone()).start().unwrap();
    db.journal.wait_for("began", 1);
    drop(runtime);
    assert_contains!(worker.wait().unwrap_err(), "runtime of its async jobs has shut down");
    assert_eq!((db.row(id).state, db.row(id).attempts), (State::Ready, 0));
}

#[apply(everywhere)]
fn one_runs_inline_from_blocking_and_from_async_code(db: &Db) {
    effects_table(db);
    let jobs = db.jobs().clone().app(db.app()).delay_jobs(false);
    jobs.perform_now(&Odd::Writes(db.kind)).unwrap();
    one_thread().block_on(async {
        jobs.enqueue(&Odd::Writes(db.kind)).unwrap();
        jobs.enqueue_async(&Odd::Writes(db.kind)).await.unwrap();
    });
    assert_eq!(db.count("effects"), 3);
    assert_contains!(jobs.perform_now(&Odd::Panics).unwrap_err(), "after an await");
}

#[apply(everywhere)]
fn a_batch_is_enqueued_from_a_task(db: &Db) {
    let jobs = db.jobs().clone();
    let enqueue = async move {
        let members = [task("a"), task("b")];
        let batch = jobs.bulk().jobs(&members).chain().description("letters");
        batch.on_success(jobs.job(&task("after"))).enqueue_async().await
    };
    let id = one_thread().block_on(async { tokio::spawn(enqueue).await }).unwrap().unwrap();

    let batch = db.jobs().find_batch(id).unwrap().unwrap();
    assert_eq!((batch.description.as_deref(), batch.pending), (Some("letters"), 2));
    assert_eq!(db.worker().work_off().unwrap().succeeded, 3);
}

#[apply(everywhere)]
fn an_enqueue_that_waits_for_the_database_does_not_block_the_runtime(db: &Db) {
    let (jobs, mut holder) = (db.jobs().clone(), db.connection());
    let lock = db.kind.pick(
        "BEGIN IMMEDIATE",
        "BEGIN; LOCK delayed_jobs",
        "LOCK TABLES delayed_jobs WRITE",
    );
    holder.batch_execute(lock).unwrap();
    one_thread().block_on(async {
        let enqueue =
            tokio::spawn(async move { jobs.job(&Noop).queue("late").enqueue_async().await });
        tokio::time::sleep(millis(200)).await;
        assert!(!enqueue.is_finished());
        drop(holder);
        let id = enqueue.await.unwrap().unwrap();
        assert_eq!(db.row(id).queue, "late");

        let _worker = db.worker().start().unwrap();
        assert_eq!(db.jobs().wait_async(id, PATIENCE).await.unwrap(), Status::Gone);
    });
}
