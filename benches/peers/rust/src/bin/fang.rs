use diesel::r2d2::{ConnectionManager, Pool};
use fang::{FangError, PgConnection, Queue, Queueable, Runnable, WorkerPool, typetag};
use queue_peers::*;

#[derive(serde::Serialize, serde::Deserialize)]
struct Noop {
    n: i64,
}

#[typetag::serde]
impl Runnable for Noop {
    fn run(&self, _: &dyn Queueable) -> Result<(), FangError> {
        handle(self.n);
        Ok(())
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let threads: u32 = if is_worker() { setting("CONCURRENCY") } else { 1 };
    let pool = Pool::builder()
        .max_size(threads)
        .test_on_check_out(false)
        .build(ConnectionManager::<PgConnection>::new(&*URL))
        .unwrap();
    fang::run_migrations_postgres(&mut *pool.get().unwrap()).unwrap();
    let queue = Queue::builder().connection_pool(pool).build();

    if is_worker() {
        let mut workers =
            WorkerPool::<Queue>::builder().queue(queue).number_of_workers(threads).build();
        wait_for_start();
        workers.start().unwrap();
        return std::future::pending().await;
    }
    let one = |job: Spec| drop(queue.insert_task(&Noop { n: job.payload.n }).unwrap());
    enqueue(async |add| match add {
        Add::One(job) => one(job),
        Add::Bulk(jobs) => jobs.into_iter().for_each(one), // it has no bulk API
    })
    .await;
}
