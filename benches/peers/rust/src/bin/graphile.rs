use graphile_worker::{
    Database, IntoTaskHandlerResult, JobSpec, LocalQueueConfig, RawJobSpec, TaskHandler,
    WorkerContext, WorkerOptions, tokio_postgres::TokioPostgresDatabase,
};
use queue_peers::*;
use std::time::Duration;

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Kind<const KIND: usize>(Payload);

impl<const KIND: usize> TaskHandler for Kind<KIND> {
    const IDENTIFIER: &'static str = NAMES[KIND];

    async fn run(self, _: WorkerContext) -> impl IntoTaskHandlerResult {
        perform(&self.0).await;
    }
}

/// It has no queue, since the jobs of one of its queues run one at a time.
fn raw(job: Spec) -> RawJobSpec {
    let run_at = delay().map(|delay| chrono::Utc::now() + delay);
    RawJobSpec {
        identifier: NAMES[job.kind].to_owned(),
        payload: serde_json::to_value(job.payload).unwrap(),
        spec: JobSpec { priority: Some(job.priority), run_at, ..JobSpec::default() },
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
    let mut options = WorkerOptions::default().database(database);
    for_each_kind!(KIND => if KIND == 0 || *IS_MIX { options = options.define_job::<Kind<KIND>>() });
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
    let utils = worker.create_utils();
    enqueue(async |add| match add {
        Add::One(job) => {
            let RawJobSpec { identifier, payload, spec } = raw(job);
            utils.add_raw_job(&identifier, payload, spec).await.unwrap();
        }
        Add::Bulk(jobs) => {
            drop(utils.add_raw_jobs(&Vec::from_iter(jobs.into_iter().map(raw))).await.unwrap())
        }
    })
    .await;
}
