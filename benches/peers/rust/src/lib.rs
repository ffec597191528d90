//! What the peers' adapters share.

mod mix;
mod protocol;

pub use mix::*;
pub use protocol::*;

pub async fn enqueue(mut add: impl AsyncFnMut(Add)) {
    for addition in additions() {
        add(addition).await;
    }
}

pub async fn perform(job: &Payload) {
    if let Some(time) = *SLEEP {
        tokio::time::sleep(time).await;
    }
    handle(job.n);
}

/// An open pool: one connection for a producer, 25 for a worker.
pub async fn pg_pool() -> sqlx::PgPool {
    let size = if is_worker() { 25 } else { 1 };
    let options = sqlx::postgres::PgPoolOptions::new().min_connections(size).max_connections(size);
    options.connect(&URL).await.unwrap()
}
