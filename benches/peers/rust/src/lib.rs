//! What the peers' adapters share.

mod protocol;

use std::fmt::Debug;
use std::str::FromStr;

pub use protocol::*;

pub fn setting<T: FromStr<Err: Debug>>(name: &str) -> T {
    argument(std::env::var(format!("PEER_{name}")).ok())
}

pub async fn enqueue(mut add: impl AsyncFnMut(Add)) {
    for addition in additions() {
        add(addition).await;
    }
}

/// An open pool: one connection for a producer, 25 for a worker.
pub async fn pg_pool() -> sqlx::PgPool {
    let size = if is_worker() { 25 } else { 1 };
    let options = sqlx::postgres::PgPoolOptions::new().min_connections(size).max_connections(size);
    options.connect(&URL).await.unwrap()
}
