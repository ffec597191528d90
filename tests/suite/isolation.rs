//! The queue's own statements under a strict default isolation.

use diesel::connection::SimpleConnection;

use crate::support::*;

fn make_serializable(db: &Db) {
    let name = db.text("SELECT current_database()::text AS value").unwrap();
    db.execute(&format!("ALTER DATABASE {name} SET default_transaction_isolation = serializable"));
    effects_table(db);
}

#[apply(on_postgres)]
fn exactly_once_jobs_spend_no_attempt_on_the_queues_own_conflicts(db: &Db) {
    make_serializable(db);
    for round in 1..=3 {
        let jobs = Vec::from_iter((0..100).map(|n| task(n).then(Step::Effect(db.kind, n))));
        db.jobs().bulk().jobs(&jobs).batch().enqueue().unwrap();
        db.execute("ANALYZE delayed_jobs");
        let keeping = |worker: Worker| worker.keep_outcomes(seconds(60 * (round % 2)));
        assert_eq!(db.work_off_with(keeping), (100, 0));
        assert_eq!(db.count("effects"), 100 * round as i64);
    }
}

#[derive(Serialize, Deserialize)]
struct Reports(Kind);

impl Job for Reports {
    const NAME: &'static str = "Reports";

    fn perform(&self, ctx: &Context) -> JobResult {
        with_type!(self.0, C => ctx.complete_with(|conn: &mut C| {
            conn.batch_execute("SELECT COUNT(*) FROM effects; INSERT INTO effects VALUES (1)")?;
            ctx.set_progress(1, 2);
            task("report").then(Step::Sleep(1_500)).perform(ctx)?;
            ctx.save_checkpoint_on(conn, &1)
        }))
    }
}

#[apply(on_servers)]
fn the_workers_write_of_a_jobs_progress_does_not_fail_its_transaction(shared: &Db) {
    let (db, _server) = &Server::with_database(shared.kind);
    match db.kind {
        Kind::Postgres => make_serializable(db),
        _ => db.execute(
            "SET GLOBAL innodb_snapshot_isolation = ON; CREATE TABLE effects (value bigint)",
        ),
    }
    db.enqueue(&Reports(db.kind));
    let summary = Worker::new(db.jobs(), db.app().job::<Reports>()).work_off().unwrap();
    assert_eq!((summary.succeeded, summary.failed, db.journal.count("start report")), (1, 0, 1));
}
