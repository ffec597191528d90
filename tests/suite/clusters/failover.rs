//! Workers and clients at their default settings, while the node that they use is taken away.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use crate::chaos::setting;
use crate::support::*;

/// Enqueues jobs with effects until `is_over`, and repeats each until it is confirmed. Gives their number.
fn produce(db: &Db, jobs: &Client, confirmed_at: &Mutex<Instant>, is_over: &AtomicBool) -> usize {
    let mut count = 0;
    while !is_over.load(SeqCst) {
        let job = task(count).then(Step::Sleep(10)).then(Step::Effect(db.kind, count as i64));
        let unique = Unique::key(count.to_string()).held_for(seconds(3_600));
        match jobs.job(&Task { max_attempts: Some(1), ..job }).unique(unique).enqueue() {
            Ok(_) => (count, *confirmed_at.lock().unwrap()) = (count + 1, Instant::now()),
            Err(error) => assert!(error.is_transient(), "{error}"),
        }
        thread::sleep(millis(40));
    }
    count
}

/// Where any node will do, the one that has the most connections.
fn node_in_use(cluster: &Cluster) -> usize {
    let connections = |node: &usize| {
        cluster.use_node(*node);
        cluster.db.count("information_schema.processlist WHERE user = 'jobs'")
    };
    if cluster.has_one_primary() {
        cluster.primary()
    } else {
        (1..=3).max_by_key(connections).unwrap()
    }
}

struct Raise<'a>(&'a AtomicBool);

impl Drop for Raise<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

on_clusters!(workers_and_clients_carry_on_and_lose_nothing, usually: "standby galera", of: ALL_ENGINES);
fn workers_and_clients_carry_on_and_lose_nothing(cluster: &Cluster) {
    let (db, engine) = (&cluster.db, cluster.engine);
    effects_table(db);
    let jobs = db.jobs();
    let workers = ["a", "b"].map(|own| db.start(&format!("work --queues default,{own}")).ready());
    let long = db.enqueue(&task("long").then(Step::Wait));
    db.journal.wait_for("start long", 1);

    let (confirmed_at, is_over) = (Mutex::new(Instant::now()), AtomicBool::new(false));
    let count = thread::scope(|scope| {
        let producer = scope.spawn(|| produce(db, jobs, &confirmed_at, &is_over));
        let ending = Raise(&is_over);
        for fault in cluster.faults().iter().take(setting("CHAOS_NODE_FAULTS", 2)) {
            let before = db.count("effects");
            wait_until("jobs are being done", || db.count("effects") > before + 10);
            cluster.suffer(fault, node_in_use(cluster), || {
                let promoted = Instant::now();
                for own in ["a", "b"] {
                    db.execute(&format!(
                        "INSERT INTO delayed_jobs (handler, queue) VALUES ('--- !Task {{tag: {fault} {own}}}', '{own}')"
                    ));
                }
                let (mut client, mut all_workers) = (None, None);
                wait_until(&format!("all have got over the {fault}"), || {
                    let has_run = |own| db.journal.count(&format!("start {fault} {own}")) > 0;
                    let now = Some(promoted.elapsed());
                    all_workers = all_workers.or(now.filter(|_| has_run("a") && has_run("b")));
                    client = client.or(now.filter(|_| *confirmed_at.lock().unwrap() > promoted));
                    client.and(all_workers).is_some()
                });
                eprintln!("{engine}, {fault}: workers {:.1?}, client {:.1?}", all_workers.unwrap(), client.unwrap());
                // A worker that starts now must not wait for the old node either.
                db.cli("workoff --queues none").ok();
            });
        }
        drop(ending);
        producer.join().unwrap()
    });

    db.journal.open_gate();
    wait_until("all have ended", || db.count("delayed_jobs WHERE failed_at IS NULL") == 0);
    assert_eq!(jobs.list(State::Failed).unwrap(), []);
    workers.into_iter().for_each(|worker| drop(worker.stop()));
    assert!(db.jobs().find(long).unwrap().is_none());
    // A cluster that stalls for long enough makes its workers stop their jobs.
    assert!(db.kind == Kind::Mysql || db.journal.count("start long") == 1);
    let effects = db.ints("SELECT value FROM effects");
    assert_eq!(
        HashSet::<&i64>::from_iter(&effects).len(),
        effects.len(),
        "an effect happened twice"
    );
    assert_eq!(
        effects.iter().filter(|value| **value < count as i64).count(),
        count,
        "jobs were lost"
    );
}

on_clusters!(a_worker_whose_node_is_cut_off_stops_and_is_fenced, usually: "galera", of: MULTI_PRIMARY);
fn a_worker_whose_node_is_cut_off_stops_and_is_fenced(cluster: &Cluster) {
    let db = &cluster.db;
    effects_table(db);
    db.enqueue(&task("heeds").then(Step::Wait));
    db.enqueue(&task("deaf").then(Step::Block).then(Step::Effect(db.kind, 1)));
    let lonely = cluster.start_at(cluster.node(3), "work --dead-after 4");
    wait_until("it runs both", || db.journal.started().len() == 2);
    let other = cluster.start_at(cluster.node(1), "work --dead-after 4 --queues default").ready();

    cluster.suffer("split", 3, || {
        db.journal.wait_for("told LockLost", 1);
        db.journal.wait_for("start deaf", 2);
        assert_contains!(lonely.log(), "cut off from its cluster");
    });
    lonely.wait_for_log("Working on under this new name");
    db.journal.open_gate();
    db.wait_until_empty();
    lonely.wait_for_log("LOST its lock after");
    other.stop();
    db.enqueue(&task("afterwards"));
    db.wait_until_empty();
    lonely.stop();
    assert_eq!(db.count("effects"), 1);
}

on_clusters!(those_who_only_read_leave_a_node_that_is_cut_off, usually: "galera", of: MULTI_PRIMARY);
fn those_who_only_read_leave_a_node_that_is_cut_off(cluster: &Cluster) {
    cluster.db.jobs();
    let (reader, is_over) = (Client::connect(&cluster.url(2)).unwrap(), AtomicBool::new(false));
    let (seen, errors) = (AtomicBool::new(false), Mutex::new(Vec::new()));
    thread::scope(|scope| {
        let _ending = Raise(&is_over);
        scope.spawn(|| {
            while !is_over.load(SeqCst) {
                match reader.list(Filter::all()) {
                    Ok(jobs) => seen.store(!jobs.is_empty(), SeqCst),
                    Err(error) => errors.lock().unwrap().push(error),
                }
            }
        });
        let sessions = "SELECT COUNT(*) FROM information_schema.processlist WHERE user = 'jobs'";
        assert_ne!(cluster.as_admin(3, sessions).trim(), "0");
        cluster.suffer("split", 3, || {
            cluster.db.execute("INSERT INTO delayed_jobs (handler) VALUES ('--- !Noop')");
            wait_until("it reads from another node", || seen.load(SeqCst));
        });
    });
    let errors = errors.into_inner().unwrap();
    assert!(errors.iter().all(|error| matches!(error, Error::Connection { .. })), "{errors:?}");
}

on_clusters!(workers_on_three_nodes_run_each_job_of_a_backlog_once, usually: "", of: MULTI_PRIMARY);
fn workers_on_three_nodes_run_each_job_of_a_backlog_once(cluster: &Cluster) {
    let (db, count) = (&cluster.db, setting("CHAOS_JOBS", 10_000));
    let tasks = Vec::from_iter((0..count).map(task));
    tasks.chunks(5_000).for_each(|part| drop(db.jobs().enqueue_all(part).unwrap()));
    for worker in [0, 1, 2].map(|turn| cluster.start_at(&cluster.url(turn), "workoff --quiet")) {
        worker.finish().ok();
    }
    db.journal.assert_each_ran_once(count);
}
