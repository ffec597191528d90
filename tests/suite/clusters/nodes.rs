//! Workers and producers on every node of a cluster whose row locks are each one node's.

use std::collections::BTreeSet;
use std::sync::Barrier;
use std::thread;

use delayed_job::{Missed, Schedule};
use diesel::r2d2::{ConnectionManager, Pool};
use diesel::{Connection, RunQueryDsl};

use crate::support::*;

const NODES: [usize; 3] = [1, 2, 3];

/// Calls `work` for each node at the same moment.
fn at_once<T: Send>(work: impl Fn(usize) -> T + Sync) -> [T; 3] {
    let start = Barrier::new(3);
    let run = |node| {
        start.wait();
        work(node)
    };
    thread::scope(|scope| {
        NODES.map(|node| scope.spawn(move || run(node))).map(|it| it.join().unwrap())
    })
}

// One cluster serves all of these, since it takes long to start.
on_clusters!(every_control_is_exact_across_nodes, usually: "galera", of: MULTI_PRIMARY);
fn every_control_is_exact_across_nodes(cluster: &Cluster) {
    at_once(|node| cluster.start_at(cluster.node(node), "install").finish().ok());
    effects_table(&cluster.db);
    let clients = NODES.map(|node| Client::connect(cluster.node(node)).unwrap());
    let checks: [fn(&Cluster, &[Client; 3]); 10] = [
        unique_keys,
        bulk_ids,
        hot_rows,
        held_rows,
        limits,
        sequences,
        batches_and_signals,
        schedules,
        migrations,
        slow_node,
    ];
    for check in checks {
        cluster.db.write("journal", "");
        cluster.db.write("jobs.yml", "");
        check(cluster, &clients);
        clients[0].clear().unwrap();
    }
    assert!(!cluster.db.causes("").contains(&"unsafe_server".to_owned()));
}

/// With no worker on another node, nothing ends the transaction that holds a row.
fn held_rows(cluster: &Cluster, clients: &[Client; 3]) {
    let held = clients[0].enqueue(&task("held")).unwrap();
    let holder = cluster.db.hold_row(held);
    clients[0].enqueue_all(&vec![task("free"); 20]).unwrap();
    let worker = cluster.start_at(cluster.node(1), "work");
    cluster.db.journal.wait_for("start free", 20);
    assert_eq!(cluster.db.journal.count("start held"), 0);
    drop(holder);
    cluster.db.wait_until_empty();
    worker.stop();
}

/// Each takes only its own node's queue, so that no two want the same row.
fn workers(cluster: &Cluster) -> [Process; 3] {
    at_once(|node| {
        cluster.start_at(cluster.node(node), &format!("work --queues node{node},default")).ready()
    })
}

fn finish(cluster: &Cluster, workers: [Process; 3]) {
    cluster.db.wait_until_empty();
    for log in workers.map(Process::stop) {
        assert!(!log.contains("LOST") && !log.contains("FAILED"), "{log}");
    }
}

fn unique_keys(cluster: &Cluster, clients: &[Client; 3]) {
    let rounds = crate::chaos::setting("CHAOS_ROUNDS", 4) as i64 * 25;
    for round in 0..rounds {
        let receipts = at_once(|node| {
            let offer =
                || clients[node - 1].job(&Noop).unique(Unique::key(round.to_string())).receipt();
            if round % 2 == 0 {
                return offer().enqueue().unwrap();
            }
            // The application repeats its own transaction.
            with_type!(cluster.db.kind, C => {
                let conn = &mut C::establish(cluster.node(node)).unwrap();
                loop {
                    match conn.transaction(|conn| offer().enqueue_on(conn)) {
                        Err(error) => assert!(is_conflict(&error), "{error:?}"),
                        Ok(receipt) => break receipt,
                    }
                }
            })
        });
        assert_eq!(receipts.iter().filter(|receipt| !receipt.is_duplicate).count(), 1);
        assert!(receipts.iter().all(|receipt| receipt.id == receipts[0].id));
    }
    assert_eq!(cluster.db.rows(), rounds);
}

fn bulk_ids(cluster: &Cluster, clients: &[Client; 3]) {
    let tasks = Vec::from_iter((0..1_100).map(|n| Task { priority: Some(-n), ..task(n) }));
    let all = at_once(|node| clients[node - 1].enqueue_all(&tasks).unwrap());
    let rows = cluster.db.jobs().list(Filter::all()).unwrap();
    for ids in all {
        for (id, job) in ids.iter().zip(&tasks) {
            let row = &rows[rows.binary_search_by_key(id, |row| row.id).unwrap()];
            assert_eq!(row.decode::<Task>().unwrap(), *job);
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Deposit;

impl Job for Deposit {
    const NAME: &'static str = "Deposit";

    fn perform(&self, ctx: &Context) -> JobResult {
        with_type!(Kind::Mysql, C => ctx.complete_with(|conn: &mut C| {
            // Diesel prepares each of these anew, and a conflict can strike at any point.
            let mut accounts = (0..4).map(|id| format!("UPDATE accounts SET cents = cents + 1 WHERE id = {id}"));
            Ok(accounts.try_for_each(|update| diesel::sql_query(update).execute(conn).map(drop))?)
        }))
    }
}

/// Nearly every transaction loses to one on another node.
fn hot_rows(cluster: &Cluster, clients: &[Client; 3]) {
    let (db, each) = (&cluster.db, crate::chaos::setting("CHAOS_ROUNDS", 4) * 10);
    db.execute("CREATE TABLE accounts (id int PRIMARY KEY, cents bigint)");
    db.execute("INSERT INTO accounts VALUES (0, 0), (1, 0), (2, 0), (3, 0)");
    at_once(|node| {
        let jobs = &clients[node - 1];
        jobs.enqueue_all(&Vec::from_iter((0..each).map(|_| Deposit))).unwrap();
        Worker::new(jobs, App::new().job::<Deposit>()).threads(1).work_off().unwrap()
    });
    let left = clients[0].list(Filter::all()).unwrap();
    assert_eq!(BTreeSet::from_iter(left.into_iter().map(|row| row.last_error)), [].into());
    assert_eq!(db.ints("SELECT cents AS value FROM accounts"), [3 * each as i64; 4]);
}

fn limits(cluster: &Cluster, clients: &[Client; 3]) {
    let (db, add) = (&cluster.db, |count: usize| {
        at_once(|node| {
            let tasks = Vec::from_iter((0..count).map(|n| task(n).then(Step::Sleep(40))));
            clients[node - 1].bulk().jobs(&tasks).queue(format!("node{node}")).enqueue().unwrap()
        })
    });
    db.write("jobs.yml", "limits: {Task: {concurrency: 1}}");
    let running = workers(cluster);
    add(15);
    db.wait_until_empty();
    assert_eq!((db.journal.started().len(), db.journal.most_at_once("")), (45, 1));

    clients[0].set_limit(Task::NAME, Limit::rate(5, seconds(3_600))).unwrap();
    clients[1].set_limit(Task::NAME, Limit::concurrency(100)).unwrap();
    add(10);
    wait_until("the rate is used up", || db.journal.started().len() >= 50);
    // Each worker has since looked for work, and has found some.
    at_once(|node| clients[node - 1].job(&Noop).queue(format!("node{node}")).enqueue().unwrap());
    wait_until("only limited jobs are left", || db.rows() <= 25);
    assert_eq!(db.journal.started().len(), 50);
    clients[2].reset_limit(Task::NAME).unwrap();
    finish(cluster, running);
}

fn sequences(cluster: &Cluster, clients: &[Client; 3]) {
    let (db, running) = (&cluster.db, workers(cluster));
    at_once(|node| {
        for n in 0..15 {
            let job = task(format!("{node} {n:02}")).then(Step::Sleep(5));
            clients[node - 1]
                .job(&job)
                .sequence("account")
                .queue(format!("node{}", n % 3 + 1))
                .enqueue()
                .unwrap();
        }
    });
    finish(cluster, running);
    let started = db.journal.started();
    assert_eq!((started.len(), db.journal.most_at_once("")), (45, 1));
    for node in NODES {
        assert!(
            started.iter().filter(|tag| tag.starts_with(&node.to_string())).is_sorted(),
            "{started:?}"
        );
    }
}

#[derive(Serialize, Deserialize)]
struct Approval(i64);

impl Job for Approval {
    const NAME: &'static str = "Approval";

    fn perform(&self, ctx: &Context) -> JobResult {
        let sent = ctx.wait_for_signal::<i64>("go", Duration::MAX)?;
        task("approved").then(Step::Effect(Kind::Mysql, sent.ok_or("it timed out")?)).perform(ctx)
    }
}

/// The workers are on pools of the application's.
fn batches_and_signals(cluster: &Cluster, clients: &[Client; 3]) {
    let db = &cluster.db;
    let running = NODES.map(|node| with_type!(db.kind, C => {
        let pool = Pool::builder().min_idle(Some(0)).build(ConnectionManager::<C>::new(cluster.node(node)));
        let worker = Worker::new(&Client::from_pool(pool.unwrap()), db.app().job::<Approval>());
        worker.queues([format!("node{node}")]).start().unwrap()
    }));
    for round in 0..10 {
        let (jobs, last) = (&clients[round % 3], task(format!("last {round}")));
        let members = NODES.map(|node| Approval((round * 3 + node) as i64));
        let member = |node: usize| jobs.job(&members[node - 1]).queue(format!("node{node}"));
        let batch = NODES.map(member).into_iter().fold(jobs.bulk(), delayed_job::Bulk::job).batch();
        let batch = batch.on_success(jobs.job(&last).queue("node1"));
        let rows = jobs.list(Filter::all().in_batch(batch.enqueue().unwrap())).unwrap();
        at_once(|node| {
            let row = &rows[node % 3];
            clients[node - 1]
                .signal(row.id, "go", &row.decode::<Approval>().unwrap().0)
                .send()
                .unwrap();
        });
    }
    wait_until("each batch has been followed", || {
        db.count("delayed_job_batches WHERE closed_at IS NULL") + db.rows() == 0
    });
    drop(running);
    assert_eq!(db.ints("SELECT value FROM effects ORDER BY value"), Vec::from_iter(1..=30));
    assert!((0..10).all(|round| db.journal.count(&format!("start last {round}")) == 1));
    db.execute("DELETE FROM effects");
}

fn schedules(cluster: &Cluster, clients: &[Client; 3]) {
    let db = &cluster.db;
    db.write(
        "jobs.yml",
        "schedules: {declared: {job: Noop, every: 100ms, missed: all, queue: declared}}",
    );
    let added = Schedule::every(millis(100), &Noop).missed(Missed::All).queue("added");
    clients[0].add_schedule("added", added).unwrap();
    let running = workers(cluster);
    wait_until("many ticks have come", || db.rows() > 60);
    clients[1].remove_schedule("added").unwrap();
    drop(running.map(Process::stop));
    for queue in ["declared", "added"] {
        let rows = clients[2].list(Filter::all().queue(queue)).unwrap();
        let ticks = Vec::from_iter(BTreeSet::from_iter(rows.iter().map(|row| row.run_at.unwrap())));
        assert_eq!(ticks.len(), rows.len(), "a tick has two jobs");
        assert!(
            ticks.len() > 1
                && ticks.windows(2).all(|pair| (pair[1] - pair[0]).num_milliseconds() == 100)
        );
    }
}

/// As under a long schema change, a node applies nothing for longer than it takes to give up a call.
fn slow_node(cluster: &Cluster, clients: &[Client; 3]) {
    let id = clients[0].enqueue(&Noop).unwrap();
    if cluster.engine != "galera" {
        return;
    }
    thread::scope(|scope| {
        scope.spawn(|| cluster.as_admin(2, "FLUSH TABLES WITH READ LOCK; DO SLEEP(17)"));
        let is_held = || cluster.as_admin(2, "SHOW PROCESSLIST").contains("SLEEP(17)");
        wait_until("the node is held up", is_held);
        clients[0].cancel(id).unwrap();
        assert_eq!(clients[1].find(id).unwrap(), None);
    });
}

fn migrations(cluster: &Cluster, _: &[Client; 3]) {
    let db = &cluster.db;
    let add = |name: &str, up: &str| {
        db.write(&format!("migrations/{name}/up.sql"), up);
        db.write(&format!("migrations/{name}/down.sql"), "SELECT 1");
    };
    add(
        "1_table",
        "INSERT INTO effects VALUES (1); DO SLEEP(0.3); CREATE TABLE orders (id int PRIMARY KEY)",
    );
    add("2_index.async", "INSERT INTO effects VALUES (2); CREATE INDEX orders_id ON orders (id)");
    at_once(|node| cluster.start_at(cluster.node(node), "migrate").finish().ok());
    finish(cluster, workers(cluster));

    // The lease is renewed during a long statement, and ends with its holder.
    add("3_slow", "DO SLEEP(GET_LOCK('began', 0) * 300)");
    let killed = cluster.start_at(cluster.node(1), "migrate");
    wait_until("it has begun", || {
        db.int("SELECT CAST(IS_FREE_LOCK('began') AS SIGNED) AS value") == 0
    });
    add("3_slow", "INSERT INTO effects VALUES (3)");
    let heir = cluster.start_at(cluster.node(2), "migrate");
    let renewed =
        "delayed_job_leases WHERE name = 'migrate' AND renewed_at > doubted_at + INTERVAL 3 SECOND";
    wait_until("the lease has been renewed", || db.count(renewed) == 1);
    assert_eq!(db.count("effects"), 2);
    drop(killed);
    heir.finish().ok();
    assert_eq!(db.ints("SELECT value FROM effects ORDER BY value"), [1, 2, 3]);
}
