//! What the queue costs the application's own commits.

use std::thread;

use anyhow::Result;
use delayed_job::stock::Noop;
use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::sql_types::Text;

use crate::database::Db;
use crate::{interleaved, show_waits, sleep_millis, timed};

pub fn run(db: &Db) -> Result<()> {
    match db.kind {
        "sqlite" => writes_beside_a_drain(db),
        "postgres" => commits_with_wake_ups(db),
        _ => Ok(()),
    }
}

fn writes_beside_a_drain(db: &Db) -> Result<()> {
    let mut stock = SqliteConnection::establish(&db.url)?;
    stock.batch_execute("PRAGMA busy_timeout = 60000")?;
    let writers = [("with SqliteSetup", db.connection()?), ("with busy_timeout", Box::new(stock))];
    for (title, mut writer) in writers {
        db.enqueue_noops(1_000_000)?;
        let _worker = db.spawn("work --quiet")?;
        let wait = |_| {
            sleep_millis(rand::random_range(20..70));
            timed(|| Ok(writer.batch_execute("INSERT INTO thousand VALUES (0)")?))
        };
        show_waits(title, (0..30).map(wait).collect::<Result<_>>()?);
    }
    Ok(())
}

/// Against the same INSERT with no wake-up, and with one in every transaction.
fn commits_with_wake_ups(db: &Db) -> Result<()> {
    const INSERT: &str = "INSERT INTO delayed_jobs (name, handler) VALUES ($1, $2) RETURNING id";
    let (threads, commits) = (16, 400);
    let cases =
        [Some(INSERT.to_owned()), None, Some(format!("{INSERT}, pg_notify('delayed_jobs', '')"))];
    let _listener = db.spawn("work --quiet --queues other")?;
    let rates = interleaved(&cases, |case| {
        let commit_all = |mut connection: PgConnection| {
            (0..commits).try_for_each(|_| {
                connection.transaction(|connection| match case {
                    Some(sql) => {
                        let insert = diesel::sql_query(sql)
                            .bind::<Text, _>("Noop")
                            .bind::<Text, _>("--- !Noop");
                        Ok(insert.execute(connection).map(drop)?)
                    }
                    None => db.jobs.job(&Noop).enqueue_on(connection).map(drop),
                })
            })
        };
        let connections = (0..threads).map(|_| PgConnection::establish(&db.url));
        let connections = connections.collect::<Result<Vec<_>, _>>()?;
        let seconds = timed(|| {
            thread::scope(|scope| {
                let all = Vec::from_iter(
                    connections.into_iter().map(|one| scope.spawn(|| commit_all(one))),
                );
                all.into_iter().try_for_each(|thread| Ok(thread.join().expect("no panic")?))
            })
        })?;
        Ok(f64::from(threads * commits) / seconds)
    })?;
    println!(
        "  commits/s on {threads} connections: plain INSERT {:.0}, enqueue_on {:.0}, INSERT and NOTIFY {:.0}",
        rates[0], rates[1], rates[2]
    );
    Ok(())
}
