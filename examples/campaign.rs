//! A mail campaign with one job and one delivery status for each recipient:
//! `cargo run --example campaign`.
//!
//! No database can make a mail go out exactly once: a run can die between the send and the commit.
//! So each delivery has a key, by which the mail service knows a repeat.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use delayed_job::{
    App, Backoff, ById, Client, Context, Decision, JobError, JobResult, RecordGone, SqliteSetup,
    Worker, job,
};
use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use schema::{campaigns, deliveries};

mod schema {
    diesel::table!(campaigns { id -> BigInt, text -> Text });
    diesel::table!(deliveries { id -> BigInt, campaign_id -> BigInt, email -> Text, status -> Text });
}

#[derive(Queryable, Selectable, Identifiable)]
#[diesel(table_name = deliveries)]
struct Delivery {
    id: i64,
    campaign_id: i64,
    email: String,
    status: String,
}

#[job(queue = "mail", backoff = Backoff::fixed(Duration::from_millis(100)))]
fn deliver(ctx: &Context, delivery: ById<Delivery>) -> JobResult {
    let mut conn = ctx.connection::<SqliteConnection>()?;
    let delivery = delivery.load(&mut *conn)?;
    if delivery.status != "waiting" {
        return Ok(());
    }
    let text: String =
        campaigns::table.find(delivery.campaign_id).select(campaigns::text).first(&mut *conn)?;
    drop(conn);

    let is_accepted = ctx.state::<Arc<Mailer>>()?.send(delivery.id, &delivery.email, &text)?;
    let status = deliveries::status.eq(if is_accepted { "sent" } else { "bounced" });
    ctx.complete_with(|conn: &mut SqliteConnection| {
        Ok(diesel::update(&delivery).set(status).execute(conn).map(drop)?)
    })
}

/// The campaign, its deliveries and their jobs commit together or not at all.
fn launch(
    conn: &mut SqliteConnection,
    jobs: &Client,
    text: &str,
    to: &[&str],
) -> delayed_job::Result<Vec<i64>> {
    conn.immediate_transaction(|conn| {
        diesel::insert_into(campaigns::table).values(campaigns::text.eq(text)).execute(conn)?;
        let campaign: i64 =
            campaigns::table.select(campaigns::id).order(campaigns::id.desc()).first(conn)?;
        let row = |email| (deliveries::campaign_id.eq(campaign), deliveries::email.eq(email));
        diesel::insert_into(deliveries::table)
            .values(to.iter().map(row).collect::<Vec<_>>())
            .execute(conn)?;

        let ids =
            deliveries::table.filter(deliveries::campaign_id.eq(campaign)).select(deliveries::id);
        let all: Vec<_> =
            ids.load(conn)?.into_iter().map(|id| deliver::later(ById::new(id))).collect();
        jobs.bulk().jobs(&all).enqueue_on(conn)
    })
}

/// Stands in for a mail service that takes a key, and whose answer gets lost once.
#[derive(Default)]
struct Mailer {
    sent: Mutex<BTreeMap<i64, String>>,
}

impl Mailer {
    fn send(&self, key: i64, to: &str, text: &str) -> JobResult<bool> {
        let mut sent = self.sent.lock().expect("no panic");
        if to.starts_with("nobody@") || sent.contains_key(&key) {
            return Ok(sent.contains_key(&key));
        }
        println!("mailed {text:?} to {to}");
        sent.insert(key, to.to_owned());
        if to.starts_with("flaky@") {
            Err(JobError::from("the connection broke"))
        } else {
            Ok(true)
        }
    }
}

fn main() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let database = folder.path().join("app.sqlite3").display().to_string();
    let mut conn = SqliteConnection::establish(&database)?;
    SqliteSetup::new().apply(&mut conn)?;
    conn.batch_execute(
        "CREATE TABLE campaigns (id integer PRIMARY KEY, text text NOT NULL); \
         CREATE TABLE deliveries (id integer PRIMARY KEY, campaign_id integer NOT NULL, \
             email text NOT NULL, status text NOT NULL DEFAULT 'waiting')",
    )?;
    let jobs = Client::connect(&database)?;
    jobs.install()?;

    let mailer = Arc::new(Mailer::default());
    let app = App::new()
        .job::<deliver>()
        .state(Arc::clone(&mailer))
        .on_error::<RecordGone>(Decision::Discard);
    let worker = Worker::new(&jobs, app).start()?;
    let to = ["reader@example.com", "flaky@example.com", "nobody@example.com"];
    for id in launch(&mut conn, &jobs, "Our spring issue", &to)? {
        jobs.wait(id, Duration::from_secs(90))?;
    }
    let retries = worker.stop()?.failed;

    let all = deliveries::table.select(Delivery::as_select()).load(&mut conn)?;
    all.iter().for_each(|delivery| println!("{:20} {}", delivery.email, delivery.status));
    assert!(all.iter().map(|delivery| &delivery.status).eq(["sent", "sent", "bounced"]));
    assert_eq!((mailer.sent.lock().expect("no panic").len(), retries), (2, 1));
    Ok(())
}
