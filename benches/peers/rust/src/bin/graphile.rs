use graphile_worker::{
    Database, IntoTaskHandlerResult, JobSpec, LocalQueueConfig, TaskHandler, WorkerContext,
    WorkerOptions, tokio_postgres::TokioPostgresDatabase,
};
use queue_peers::*;
use std::time::Duration;

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Noop {
    n: i64,
}

impl TaskHandler for Noop {
    const IDENTIFIER: &'static str = "noop";

    async fn run(self, _: WorkerContext) -> impl IntoTaskHandlerResult {
        handle(self.n);
    }
}

#[tokio::main]
async fn main() {
    let database: Database = match setting::<String>("DRIVER").as_str() {
        "sqlx" => pg_pool().await.into(),
        _ => {
            TokioPostgresDatabase::from_url(&URL, if is_worker() { 25 } else { 1 }).unwrap().into()
        }
    };
    let delay = Duration::from_millis(setting("DELAY_MS"));
    let mut options = WorkerOptions::default().database(database).define_job::<Noop>();
    if is_worker() {
        options = options
            .concurrency(setting("CONCURRENCY"))
            .local_queue(
                LocalQueueConfig::default()
                    .with_size(setting("BATCH"))
                    .with_queue_count(setting("QUEUES")),
            )
            .complete_job_batch_delay(delay)
            .fail_job_batch_delay(delay);
    }
    let worker = options.init().await.unwrap();

    if is_worker() {
        wait_for_start();
        return worker.run().await.unwrap();
    }
    let (utils, spec) = (worker.create_utils(), JobSpec::default());
    enqueue(async |add| match add {
        Add::One(n) => drop(utils.add_job(Noop { n }, spec.clone()).await.unwrap()),
        Add::Bulk(ns) => {
            let jobs: Vec<_> = ns.map(|n| (Noop { n }, &spec)).collect();
            utils.add_jobs(&jobs).await.unwrap();
        }
    })
    .await;
}
