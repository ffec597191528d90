use queue_peers::*;
use riverqueue::{
    Client, InsertBatch, InsertOpts, Job, JobArgs, QueueConfig, WorkContext, WorkOutcome, Workers,
    migrate::{PostgresMigrator, SqliteMigrator},
};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions};
use std::time::Duration;

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
struct Kind<const KIND: usize>(Payload);

impl<const KIND: usize> JobArgs for Kind<KIND> {
    const KIND: &'static str = NAMES[KIND];
}

async fn work<const KIND: usize>(
    _: WorkContext,
    job: Job<Kind<KIND>>,
) -> Result<WorkOutcome, std::io::Error> {
    perform(&job.args.0).await;
    Ok(WorkOutcome::Complete)
}

/// All go in one queue, since each of its queues has workers of its own.
fn batch(jobs: Vec<Spec>) -> InsertBatch {
    let mut batch = InsertBatch::default();
    for Spec { kind, priority, payload, .. } in jobs {
        let mut options = InsertOpts::default().with_priority(priority + 1);
        if let Some(delay) = delay() {
            options = options.with_scheduled_at(riverqueue::jiff::Timestamp::now() + delay);
        }
        for_each_kind!(KIND => if kind == KIND {
            batch.push_with(Kind::<KIND>(payload), options);
            continue;
        });
    }
    batch
}

#[tokio::main]
async fn main() {
    let builder = if URL.starts_with("sqlite") {
        let options = URL.parse::<SqliteConnectOptions>().unwrap().create_if_missing(true);
        let options =
            options.journal_mode(SqliteJournalMode::Wal).busy_timeout(Duration::from_secs(10));
        let pool = SqlitePoolOptions::new().max_connections(1).connect_with(options).await.unwrap();
        SqliteMigrator::new(pool.clone()).migrate_up().await.unwrap();
        Client::builder(pool)
    } else {
        let pool = pg_pool().await;
        PostgresMigrator::new(pool.clone()).migrate_up().await.unwrap();
        Client::builder(pool)
    };
    let mut workers = Workers::new();
    for_each_kind!(KIND => workers.add_fn(work::<KIND>).unwrap());
    let client = builder
        .workers(workers)
        .fetch_cooldown(Duration::from_millis(setting("COOLDOWN_MS")))
        .queue("default", QueueConfig::new(setting("CONCURRENCY")))
        .build()
        .unwrap();

    if is_worker() {
        wait_for_start();
        return client.start().unwrap().wait().await.unwrap();
    }
    enqueue(async |add| match add {
        Add::One(job) => drop(client.insert_batch(batch(vec![job])).await.unwrap()),
        Add::Bulk(jobs) => drop(client.insert_batch(batch(jobs)).await.unwrap()),
    })
    .await;
}
