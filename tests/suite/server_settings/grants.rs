//! Roles that may not do everything.

use super::*;

/// A server with an installed queue, and a URL for the role `shop`, which may only connect.
fn with_role(kind: Kind) -> (Db, String, Option<Server>) {
    let (db, server) = Server::with_database(kind);
    db.execute(kind.pick(
        "",
        "CREATE ROLE shop LOGIN PASSWORD 'pw'",
        "CREATE USER shop IDENTIFIED BY 'pw'; CREATE TABLE other (n int); GRANT SELECT ON other TO shop",
    ));
    let url = format!("{}://shop:pw@{}", kind.name(), db.url.rsplit('@').next().unwrap());
    (db, url, server)
}

/// Gives each grant that a refusal names, until `call` succeeds, and returns them.
fn grant_until_it_works(db: &Db, call: impl Fn() -> delayed_job::Result<()>) -> Vec<String> {
    let mut grants = Vec::new();
    while let Err(error) = call() {
        let said = error.to_string();
        let grant = said.split_once("needs `").and_then(|(_, rest)| rest.split_once('`'));
        let grant = grant.unwrap_or_else(|| panic!("no grant is named: {said}")).0.to_owned();
        assert!(!grants.contains(&grant) && !said.contains("install"), "{said}");
        db.execute(&format!("{grant} TO shop"));
        grants.push(grant);
    }
    grants
}

#[apply(on_servers)]
fn each_grant_that_a_producer_lacks_is_named(shared: &Db) {
    let (db, url, _server) = &with_role(shared.kind);
    db.jobs();
    db.execute("GRANT INSERT ON delayed_jobs TO shop");
    let jobs = || Client::connect(url).unwrap();
    let on_connection = with_type!(db.kind, C => {
        jobs().job(&Noop).enqueue_on(&mut C::establish(url).unwrap()).unwrap_err()
    });
    assert_contains!(on_connection, "needs `GRANT ");

    let grants = grant_until_it_works(db, || jobs().enqueue(&Noop).map(drop));
    let expected = db.kind.pick(
        &[][..],
        &[
            "GRANT INSERT, SELECT ON delayed_jobs",
            "GRANT SELECT ON delayed_job_schema",
            "GRANT USAGE ON SEQUENCE delayed_jobs_id_seq",
        ],
        &["GRANT SELECT ON delayed_job_schema"],
    );
    assert_eq!(grants.len(), expected.len(), "{grants:?}");
    assert!(expected.iter().all(|grant| grants.iter().any(|given| given == grant)), "{grants:?}");
    assert_eq!(db.rows(), 1);
    jobs().install().unwrap();

    grant_until_it_works(db, || jobs().job(&Noop).unique(Unique::key("a")).enqueue().map(drop));
    grant_until_it_works(db, || jobs().bulk().jobs([&Noop]).batch().enqueue().map(drop));
    grant_until_it_works(db, || jobs().stats().map(drop));
    grant_until_it_works(db, || jobs().cancel(Filter::all()).map(drop));
    assert_eq!(db.rows(), 0);
}

#[apply(on_servers)]
fn a_worker_that_could_not_finish_a_job_does_not_start(shared: &Db) {
    let (db, url, _server) = &with_role(shared.kind);
    db.enqueue(&task(0));
    let all = db.kind.pick("", "ALL TABLES IN SCHEMA public", "mysql.*");
    db.execute(&format!("GRANT SELECT, INSERT, UPDATE ON {all} TO shop"));
    let worker = || Worker::new(&Client::connect(url).unwrap(), db.app());

    assert_contains!(worker().start().unwrap_err(), "GRANT DELETE", "ON delayed_jobs`");
    assert!(db.journal.started().is_empty());
    grant_until_it_works(db, || worker().work_off().map(drop));
    assert_eq!((db.rows(), db.journal.started().len()), (0, 1));
}

#[apply(on_servers)]
fn each_grant_that_a_worker_lacks_is_named(shared: &Db) {
    let (db, url, _server) = &with_role(shared.kind);
    db.enqueue(&task(0));
    grant_until_it_works(db, || Worker::new(&Client::connect(url)?, db.app()).work_off().map(drop));
    assert_eq!((db.rows(), db.journal.started().len()), (0, 1));
}

#[apply(on_servers)]
fn an_install_names_the_right_that_it_lacks(shared: &Db) {
    let (db, url, _server) = &with_role(shared.kind);
    let install = || db.run(db.command("install").env("DATABASE_URL", url)).refused(1);
    db.execute(db.kind.pick(
        "",
        "REVOKE CREATE ON SCHEMA public FROM PUBLIC",
        "GRANT SELECT ON mysql.* TO shop",
    ));
    assert_contains!(
        install(),
        db.kind.pick("", "GRANT CREATE ON SCHEMA public", "GRANT CREATE ON")
    );
    crate::install::create_rails_table(db);
    assert_contains!(
        install(),
        db.kind.pick("", "the table's owner", "GRANT ALTER ON delayed_jobs")
    );

    db.jobs();
    db.execute(db.kind.pick(
        "",
        "REVOKE USAGE ON SCHEMA public FROM PUBLIC",
        "REVOKE SELECT ON mysql.* FROM shop",
    ));
    let stats = || db.run(db.command("stats").env("DATABASE_URL", url)).refused(1);
    assert_contains!(
        stats(),
        db.kind.pick("", "GRANT USAGE ON SCHEMA public", "GRANT SELECT ON delayed_jobs")
    );
    db.execute(db.kind.pick(
        "",
        "REVOKE CONNECT ON DATABASE postgres FROM PUBLIC",
        "REVOKE SELECT ON other FROM shop",
    ));
    assert_contains!(stats(), "grant the user access to the database");
}
