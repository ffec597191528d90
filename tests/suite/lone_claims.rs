//! PostgreSQL's claims that need no transaction, and so have half the round trips.

use crate::support::*;

/// Notes the settings under which each statement reads the workers' table. A claim does that first.
const NOTE_SETTINGS: &str = "
    CREATE TABLE seen (
        place serial, pid int, is_claim bool, is_in_transaction bool, seqscan text, lock_wait text
    );
    CREATE FUNCTION note() RETURNS bool LANGUAGE sql AS $$
        INSERT INTO seen VALUES (
            DEFAULT, pg_backend_pid(), current_query() ~ 'delayed_job_pauses|SET locked_at',
            current_setting('idle_in_transaction_session_timeout') <> '0',
            current_setting('enable_seqscan'), current_setting('lock_timeout')
        ) RETURNING true
    $$;
    ALTER TABLE delayed_job_workers RENAME TO workers;
    CREATE VIEW delayed_job_workers AS SELECT * FROM workers WHERE note()";

const LONE: &str = "is_claim AND NOT is_in_transaction AND seqscan = 'off' AND lock_wait = '100ms'";

/// It is ready when it has found that no pooler is in the way.
fn start(db: &Db, url: &str) -> Process {
    db.jobs();
    let worker = db.spawn(db.app_command("work --dead-after 3").env("DATABASE_URL", url)).ready();
    db.execute(NOTE_SETTINGS);
    wait_until("a claim has no transaction", || db.count(&format!("seen WHERE {LONE}")) > 0);
    worker
}

#[apply(on_postgres)]
fn a_plain_job_is_locked_without_a_transaction_and_a_limited_or_unique_one_within(db: &Db) {
    let worker = start(db, &db.url);
    db.execute(
        "CREATE TABLE locks (id bigint, is_in_transaction bool);
         CREATE FUNCTION note_lock() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             INSERT INTO locks
             VALUES (NEW.id, current_setting('idle_in_transaction_session_timeout') <> '0');
             RETURN NEW;
         END $$;
         CREATE TRIGGER note_lock AFTER UPDATE OF locked_by ON delayed_jobs
         FOR EACH ROW EXECUTE FUNCTION note_lock()",
    );
    db.cli("limits set Noop --concurrency 5").ok();
    // A claim that was slow takes a transaction, and a busy machine can slow any one.
    wait_until("a plain job is locked by one statement", || {
        let (jobs, task) = (db.jobs(), task(0));
        let all = [jobs.job(&task), jobs.job(&Noop), jobs.job(&task).unique(Unique::key("k"))];
        let [plain, limited, unique] = all.map(|job| {
            let id = job.enqueue().unwrap();
            db.wait_until_empty();
            db.count(&format!("locks WHERE id = {id} AND NOT is_in_transaction"))
        });
        assert_eq!((limited, unique), (0, 0));
        plain == 1
    });
    worker.stop();
}

#[apply(on_postgres)]
fn other_statements_on_the_connection_get_its_own_settings_back(db: &Db) {
    let joint = if db.url.contains('?') { '&' } else { '?' };
    let worker = start(db, &format!("{}{joint}options=-c%20lock_timeout%3D7s", db.url));
    let others = format!(
        "seen AS other WHERE NOT is_claim AND NOT is_in_transaction \
         AND EXISTS (SELECT FROM seen WHERE {LONE} AND pid = other.pid AND place < other.place)"
    );
    wait_until("others follow a claim on its connection", || db.count(&others) >= 2);
    worker.stop();
    assert_eq!(db.count(&format!("{others} AND (seqscan, lock_wait) <> ('on', '7s')")), 0);
}

/// Cuts the worker off in the claim of one job, whose lock then takes `delay` to reach the server.
/// The queue is paused from then on, so that no other claim takes the job.
fn hold_up_lock(db: &Db, delay: Duration) -> (Process, Proxy, i64) {
    let proxy = Proxy::before(db);
    let worker = start(db, &proxy.url);
    proxy.hold_up_commit_of("SET locked_at = ", delay);
    let id = db.enqueue(&task(0));
    wait_until("the claim is cut off", || proxy.has_lost_commit());
    db.jobs().pause("default").unwrap();
    wait_until("the lock has reached the server", || proxy.has_delivered_commit());
    (worker, proxy, id)
}

#[apply(on_postgres)]
fn a_lock_that_arrives_after_its_claim_has_failed_strands_no_job(_: &Db) {
    // One arrives while the worker waits for it, and one when the worker has freed the row.
    for delay in [millis(300), seconds(4)] {
        let db = &Db::create(Kind::Postgres);
        let (worker, _proxy, id) = hold_up_lock(db, delay);
        let is_locked =
            || db.count(&format!("delayed_jobs WHERE id = {id} AND locked_at > run_at"));
        wait_until("the job is free", || is_locked() == 0);
        db.jobs().resume("default").unwrap();
        db.wait_until_empty();
        assert_contains!(worker.stop(), "Cannot claim jobs");
        db.journal.assert_each_ran_once(1);
    }
}
