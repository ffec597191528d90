use queue_peers::*;
use riverqueue::{
    Client, Job, JobArgs, QueueConfig, WorkContext, WorkOutcome, Workers,
    migrate::{PostgresMigrator, SqliteMigrator},
};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions};
use std::time::Duration;

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, JobArgs)]
#[river(kind = "noop")]
struct Noop {
    n: i64,
}

async fn noop(_: WorkContext, job: Job<Noop>) -> Result<WorkOutcome, std::io::Error> {
    handle(job.args.n);
    Ok(WorkOutcome::Complete)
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
    workers.add_fn(noop).unwrap();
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
        Add::One(n) => drop(client.insert(Noop { n }).await.unwrap()),
        Add::Bulk(ns) => drop(client.insert_many(ns.map(|n| Noop { n })).await.unwrap()),
    })
    .await;
}
