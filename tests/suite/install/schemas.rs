//! Which of PostgreSQL's schemas the tables are in.

use diesel::connection::SimpleConnection;

use crate::server_settings::use_everything;
use crate::support::*;
use crate::urls::{ask, with_query};

const OTHER_FIRST: &str = "options=-csearch_path%3Dother,public";

fn install(db: &Db, query: &str) -> String {
    db.run(db.command("install").env("DATABASE_URL", with_query(&db.url, query))).ok().out
}

fn client(db: &Db, query: &str) -> Client {
    Client::connect(&with_query(&db.url, query)).unwrap()
}

fn objects(db: &Db, schema: &str) -> i64 {
    db.count(&format!("pg_class WHERE relnamespace = '{schema}'::regnamespace"))
}

#[apply(on_postgres)]
fn a_queue_further_along_the_search_path_is_kept_and_named(db: &Db) {
    db.jobs();
    db.execute("CREATE SCHEMA other");
    for query in [OTHER_FIRST, "schema_search_path=other,%20public"] {
        assert_contains!(install(db, query), "schema public", "--schema");
        client(db, query).enqueue(&Noop).unwrap();
    }
    assert_eq!((db.rows(), objects(db, "other")), (2, 0));

    assert_contains!(db.cli("install --schema other").ok().out, "schema other");
    db.run(db.command("enqueue Noop").env("JOBS_SCHEMA", "other")).id();
    assert_eq!((db.rows(), db.count("other.delayed_jobs")), (2, 1));
}

#[apply(on_postgres)]
fn a_url_chooses_the_schema(db: &Db) {
    db.enqueue(&Noop);
    db.execute("CREATE SCHEMA rails; CREATE SCHEMA java");
    for (query, schema) in [
        ("schema=My-Shop", "My-Shop"),
        ("schema=user", "user"),
        ("schema_search_path=rails", "rails"),
        ("currentSchema=java", "java"),
    ] {
        assert_contains!(install(db, query), format!("schema {schema}"));
        assert_eq!(objects(db, &format!("\"{schema}\"")), objects(db, "public"));
        use_everything(db, &client(db, query), query);
        assert_eq!(ask(db, &client(db, query), "SELECT current_schema()::text"), schema);
    }
    assert_eq!(db.rows(), 1);
}

#[apply(everywhere)]
fn a_call_chooses_the_schema_where_there_are_any(db: &Db) {
    db.enqueue(&Noop);
    let chosen = crate::server_settings::pooled_with(db, "SELECT 1").schema("other");
    if db.kind != Kind::Postgres {
        return assert_contains!(chosen.unwrap_err(), "only PostgreSQL");
    }
    let jobs = chosen.unwrap().table_prefix("a_").unwrap();
    jobs.install_sql().unwrap().iter().for_each(|statement| db.execute(statement));
    assert_eq!(objects(db, "other"), objects(db, "public"));
    use_everything(db, &jobs, "chosen");
    assert_eq!((db.rows(), db.count("other.a_delayed_job_outcomes")), (1, 5));
    assert_contains!(jobs.schema("a\".b").unwrap_err(), "not valid");
}

#[apply(on_postgres)]
fn a_chosen_schema_holds_on_a_connection_with_another_path(db: &Db) {
    db.jobs();
    let jobs = client(db, "schema=other");
    jobs.install().unwrap();
    let _worker = Worker::new(&jobs, db.app()).sleep_delay(seconds(3600)).start().unwrap();
    with_type!(db.kind, C => {
        let connection = &mut db.connect::<C>();
        connection.batch_execute("SET search_path = public").unwrap();
        jobs.job(&task(0)).enqueue_on(connection).unwrap();
    });
    db.journal.wait_for("start 0", 1);
}

#[apply(on_postgres)]
fn a_workers_own_url_chooses_the_schema_for_its_jobs_too(db: &Db) {
    client(db, "schema=other").install().unwrap();
    client(db, "schema=other").enqueue(&task(0).then(Step::Advance)).unwrap();
    let worker = Worker::new(&crate::server_settings::pooled_with(db, "SELECT 1"), db.app());
    let summary = worker.database_url(&with_query(&db.url, "schema=other")).work_off().unwrap();
    assert_eq!((summary.succeeded, summary.failed), (1, 0));
}

#[apply(on_postgres)]
fn an_adopted_table_shares_nothing_with_another_schemas_queue(db: &Db) {
    db.jobs();
    let before = objects(db, "public");
    db.execute("CREATE SCHEMA other");
    crate::install::create_rails_table(&Db::at(db.kind, Some(with_query(&db.url, OTHER_FIRST))));

    assert_contains!(install(db, OTHER_FIRST), "schema other");
    assert_eq!((objects(db, "public"), objects(db, "other")), (before, before));
    db.execute("DROP INDEX other.delayed_jobs_lanes");
    install(db, OTHER_FIRST);
    assert_eq!((objects(db, "public"), objects(db, "other")), (before, before));
}

#[apply(on_postgres)]
fn a_queue_outside_the_search_path_is_pointed_to(db: &Db) {
    db.execute("CREATE SCHEMA other");
    install(db, OTHER_FIRST);
    assert_contains!(db.cli("stats").refused(1), "the schema other has one");
}

#[apply(on_postgres)]
fn a_urls_schema_holds_behind_a_pooler(_: &Db) {
    let (db, Some(server)) = &Server::with_database(Kind::Postgres) else { unreachable!() };
    db.enqueue(&Noop);
    db.execute("CREATE SCHEMA rails");
    let bouncer = Server::create("pgbouncer", &[("UPSTREAM", server.folder().to_str().unwrap())]);
    for query in
        ["schema=prisma&pgbouncer=true", "schema_search_path=rails&prepared_statements=false"]
    {
        use_everything(db, &Client::connect(&with_query(&bouncer.url, query)).unwrap(), query);
    }
    assert_eq!(db.rows(), 1);
}
