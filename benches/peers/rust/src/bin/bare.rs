//! Not a queue: only the two statements that any queue on this table must run (claim, delete),
//! in the fastest form found so far. It shows how much room PostgreSQL leaves.
use diesel::{connection::SimpleConnection, prelude::*, sql_types::*};
use queue_peers::*;
use std::thread;

const SCHEMA: &str = "
    create table delayed_jobs (
        id bigserial primary key, priority int not null default 0, attempts int not null default 0,
        handler text not null, last_error text, run_at timestamp, locked_at timestamp,
        failed_at timestamp, locked_by varchar, queue varchar, created_at timestamp, updated_at timestamp
    ) with (fillfactor = 45);
    create index on delayed_jobs (priority, run_at, id) where failed_at is null";

const INSERT: &str = "
    insert into delayed_jobs (handler, run_at, created_at, updated_at)
    select E'--- !Noop\\nn: ' || n, now(), now(), now() from unnest($1) n";

const CLAIM: &str = "
    set enable_sort = off; set enable_seqscan = off; set enable_bitmapscan = off; set jit = off;
    prepare claim (timestamp, bigint, int) as
    update delayed_jobs set locked_at = now(), locked_by = 'host:bare pid:1'
    where ctid = any (array (
        select ctid from delayed_jobs
        where failed_at is null and locked_at is null and run_at <= now()::timestamp
          and (priority, run_at, id) > (0, $1, $2)
        order by priority, run_at, id limit $3 for update skip locked))
    returning id, run_at::text, handler, ctid::text as place";

const DELETE: &str =
    "delete from delayed_jobs where ctid = any ($1::tid[]) and locked_by = 'host:bare pid:1'";

#[derive(QueryableByName)]
struct Claimed {
    #[diesel(sql_type = BigInt)]
    id: i64,
    #[diesel(sql_type = Text)]
    run_at: String,
    #[diesel(sql_type = Text)]
    handler: String,
    #[diesel(sql_type = Text)]
    place: String,
}

fn connect() -> PgConnection {
    PgConnection::establish(&URL).unwrap()
}

fn drain(mut db: PgConnection) {
    db.batch_execute(CLAIM).unwrap();
    let (batch, mut run_at, mut id) = (setting::<u32>("BATCH"), "-infinity".to_owned(), 0);
    loop {
        let claim = format!("execute claim('{run_at}', {id}, {batch})");
        let rows: Vec<Claimed> = diesel::sql_query(claim).load(&mut db).unwrap();
        let Some(last) = rows.iter().max_by_key(|row| row.id) else { return };
        (run_at, id) = (last.run_at.clone(), last.id);
        for row in &rows {
            handle(row.handler.rsplit(' ').next().unwrap().parse().unwrap());
        }
        let places: Vec<_> = rows.iter().map(|row| row.place.as_str()).collect();
        diesel::sql_query(DELETE).bind::<Array<Text>, _>(places).execute(&mut db).unwrap();
    }
}

#[tokio::main]
async fn main() {
    if is_worker() {
        let connections: Vec<_> = (0..setting::<u32>("CONNECTIONS")).map(|_| connect()).collect();
        wait_for_start();
        for db in connections {
            thread::spawn(|| drain(db));
        }
        return std::future::pending().await;
    }
    let mut db = connect();
    db.batch_execute(SCHEMA).unwrap();
    enqueue(async |add| {
        let ns: Vec<i64> = match add {
            Add::One(job) => vec![job.payload.n],
            Add::Bulk(jobs) => jobs.iter().map(|job| job.payload.n).collect(),
        };
        diesel::sql_query(INSERT).bind::<Array<BigInt>, _>(ns).execute(&mut db).unwrap();
    })
    .await;
}
