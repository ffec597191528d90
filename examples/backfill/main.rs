//! A deploy that rewrites every row of `users`, and does not wait for it:
//! `cargo run --example backfill`.
//!
//! The second migration is async and batched. The third requires it.

use std::time::{Duration, Instant};

use delayed_job::migrate::Migrations;
use delayed_job::{App, Client, Error, SqliteSetup, Worker};
use diesel::connection::SimpleConnection;
use diesel::prelude::*;

const MIGRATIONS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/backfill/migrations");
const BACKFILL: &str = "2026-01-01-000002";
const USERS: i64 = 300_000;

mod schema {
    diesel::table!(users { id -> BigInt, email -> Text, login -> Nullable<Text> });
}
use schema::users;

fn main() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let database = folder.path().join("app.sqlite3").display().to_string();
    let mut conn = SqliteConnection::establish(&database)?;
    SqliteSetup::new().apply(&mut conn)?;
    let jobs = Client::connect(&database)?;

    let began = Instant::now();
    let migrations = Migrations::new().dir(MIGRATIONS);
    match migrations.run(&jobs) {
        Err(gate @ Error::MigrationUnfinished { .. }) => println!("migrate {gate}"),
        other => anyhow::bail!("migrate should have stopped at the gate: {other:?}"),
    }
    println!("That took {:.0?}. The application starts, with {USERS} users.", began.elapsed());
    conn.batch_execute(&format!(
        "WITH RECURSIVE n (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n WHERE id < {USERS}) \
         INSERT INTO users (id, email) SELECT id, 'User' || id || '@Example.com' FROM n"
    ))?;

    let worker = Worker::new(&jobs, App::new().migrations(migrations.clone())).start()?;
    while let Err(unfinished) = jobs.wait_for_migration(BACKFILL, Duration::from_millis(200)) {
        let status = jobs.migrations()?.remove(0);
        anyhow::ensure!(status.last_error.is_none(), unfinished);
        // New rows get their login from the application, which can write all the while.
        let id = users::table.count().get_result::<i64>(&mut conn)? + 1;
        let email = format!("new{id}@example.com");
        let user = (users::id.eq(id), users::email.eq(&email), users::login.eq(&email));
        diesel::insert_into(users::table).values(user).execute(&mut conn)?;
        println!("  {} rows are done, and user {id} has signed up", status.rows_done);
    }
    worker.stop()?;

    println!(
        "The next migrate goes past the gate, and applies {:?}",
        migrations.run(&jobs)?.applied
    );
    let missed: i64 = users::table.filter(users::login.is_null()).count().get_result(&mut conn)?;
    assert_eq!(missed, 0);
    Ok(())
}
