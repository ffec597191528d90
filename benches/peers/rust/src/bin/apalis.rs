use apalis::prelude::*;
use apalis_postgres::PostgresStorage;
use apalis_sqlite::{SqliteConnectOptions, SqlitePoolOptions, SqliteStorage};
use queue_peers::*;
use std::time::Duration;

const POLL: Duration = Duration::from_millis(100);

/// One of its workers runs one type, so all jobs are of one.
async fn noop(job: Payload) -> Result<(), BoxDynError> {
    perform(&job).await;
    Ok(())
}

// Macros, because the two backends have the same methods on unrelated types.
macro_rules! config {
    ($config:ty) => {
        <$config>::default().queue("noop").batch_size(setting("BATCH")).lock_tasks(setting("LOCK"))
    };
}

macro_rules! serve {
    ($storage:ident, $backend:expr) => {
        if is_worker() {
            let worker = WorkerBuilder::new("peer")
                .backend($backend)
                .concurrency(setting("CONCURRENCY"))
                .build(noop);
            wait_for_start();
            worker.run().await.unwrap();
        } else {
            enqueue(async |add| match add {
                Add::One(job) => $storage.push(job.payload).await.unwrap(),
                Add::Bulk(jobs) => $storage
                    .push_bulk(jobs.into_iter().map(|job| job.payload).collect())
                    .await
                    .unwrap(),
            })
            .await;
        }
    };
}

#[tokio::main]
async fn main() {
    if URL.starts_with("sqlite") {
        let options = URL.parse::<SqliteConnectOptions>().unwrap().create_if_missing(true);
        // Its setup() sets pragmas on whichever connection it is handed, so keep exactly one.
        let pool = SqlitePoolOptions::new().max_connections(1).connect_with(options).await.unwrap();
        SqliteStorage::setup(&pool).await.unwrap();
        let sync = format!("PRAGMA synchronous = {}", setting::<String>("SYNC"));
        sqlx::query(sqlx::AssertSqlSafe(sync)).execute(&pool).await.unwrap();
        let mut storage =
            SqliteStorage::<Payload>::new(&pool).with_config(config!(apalis_sqlite::Config));
        serve!(storage, storage.poll_with_interval(POLL));
    } else {
        let pool = pg_pool().await;
        PostgresStorage::setup(&pool).await.unwrap();
        let mut storage =
            PostgresStorage::<Payload>::new(&pool).with_config(config!(apalis_postgres::Config));
        serve!(storage, storage.with_pubsub().poll_with_interval(POLL));
    }
}
