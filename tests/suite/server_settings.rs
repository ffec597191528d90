//! Servers that are not at their defaults.

use diesel::r2d2::{ConnectionManager, Pool};

use crate::support::*;

#[apply(on_mysql)]
fn a_servers_own_defaults_lose_no_job(_: &Db) {
    let (db, _server) = Server::with_database(Kind::Mysql);
    db.execute(
        "SET GLOBAL autocommit = 0, GLOBAL completion_type = 'CHAIN', GLOBAL lc_messages = 'de_DE', \
         GLOBAL innodb_default_row_format = compact",
    );
    db.enqueue(&Noop);
    assert_eq!((db.rows(), db.work_off()), (1, (1, 0)));

    let pooled = with_type!(db.kind, C => Client::from_pool(Pool::builder().max_size(1).build(ConnectionManager::<C>::new(&db.url)).unwrap()));
    assert_contains!(pooled.enqueue(&Noop).unwrap_err(), "autocommit off");
}

#[apply(on_postgres)]
fn a_connection_that_has_become_read_only_is_replaced(db: &Db) {
    db.jobs();
    let name = db.text("SELECT current_database()::text AS value").unwrap();
    let mut admin = db.connection();
    let mut set_read_only = |is: bool| {
        admin
            .batch_execute(&format!(
                "ALTER DATABASE {name} SET default_transaction_read_only = {is}"
            ))
            .unwrap();
    };
    set_read_only(true);
    let jobs = Client::connect(&db.url).unwrap();
    set_read_only(false);

    assert_contains!(jobs.enqueue(&Noop).unwrap_err(), "read-only");
    jobs.enqueue(&Noop).unwrap();
}
