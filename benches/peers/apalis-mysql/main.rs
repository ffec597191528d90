#![allow(dead_code, reason = "it has no use for the mix's types and queues")]

#[path = "../rust/src/mix.rs"]
mod mix;
#[path = "../rust/src/protocol.rs"]
mod protocol;

use apalis::prelude::*;
use apalis_mysql::{Config, MySqlPool, MySqlStorage};
use mix::Payload;
use protocol::*;

async fn noop(job: Payload) -> Result<(), BoxDynError> {
    handle(job.n);
    Ok(())
}

#[tokio::main]
async fn main() {
    let pool = MySqlPool::connect(&URL).await.unwrap();
    let config = Config::new("noop").set_buffer_size(setting("BATCH"));
    let mut storage = MySqlStorage::<Payload, _, _>::new_with_config(&pool, &config);
    if is_worker() {
        let worker = WorkerBuilder::new("peer")
            .backend(storage)
            .concurrency(setting("CONCURRENCY"))
            .build(noop);
        wait_for_start();
        return worker.run().await.unwrap();
    }
    // MariaDB 10.11 lacks the collation that it names.
    for migration in MySqlStorage::migrations().iter() {
        let script = migration.sql.replace("utf8mb4_0900_ai_ci", "utf8mb4_general_ci");
        sqlx::raw_sql(&script).execute(&pool).await.unwrap();
    }
    for addition in additions() {
        match addition {
            Add::One(job) => storage.push(job.payload).await.unwrap(),
            Add::Bulk(jobs) => {
                storage.push_bulk(jobs.into_iter().map(|job| job.payload).collect()).await.unwrap()
            }
        }
    }
}
