//! Four workers under kills, freezes and server crashes. `bin/chaos` runs it at full size.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::*;

const WORK: &str = "work --quiet --dead-after 2";

fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

/// Every fourth job has an effect that must happen exactly once.
fn is_exact(n: usize) -> bool {
    n.is_multiple_of(4)
}

fn job(kind: Kind, n: usize) -> Task {
    // The sleep lets a fault land between a job's start and its transaction.
    let job = if is_exact(n) {
        task(n).then(Step::Sleep(20)).then(Step::Effect(kind, n as i64))
    } else {
        task(n)
    };
    Task { retry_in_millis: Some(500), max_attempts: Some(1_000), ..job }
}

/// Enqueues in step with the faults, so that each of them meets work, until `jobs` are accepted.
fn produce(db: &Db, jobs: usize, faults: usize, struck: &AtomicUsize) -> Vec<usize> {
    let (mut accepted, mut next) = (Vec::new(), 0);
    while accepted.len() < jobs {
        if accepted.len() * faults >= jobs * (struck.load(SeqCst) + 1) {
            thread::sleep(millis(10));
            continue;
        }
        let numbers = next..next + 100.min(jobs - accepted.len());
        next = numbers.end;
        match db.jobs().enqueue_all(&numbers.clone().map(|n| job(db.kind, n)).collect::<Vec<_>>()) {
            Ok(_) => accepted.extend(numbers),
            Err(error) => assert!(matches!(error, Error::Connection { .. }), "{error}"),
        }
    }
    accepted
}

fn strike(db: &Db, server: Option<&Server>, faults: usize, struck: &AtomicUsize) -> Vec<Process> {
    let (seed, restarts) = (setting("CHAOS_SEED", 1), setting("CHAOS_RESTARTS", 1));
    let mut random = StdRng::seed_from_u64(seed as u64);
    let mut workers: Vec<_> = (0..4).map(|_| db.start(WORK)).collect();
    let mut thaw_at = [None; 4];
    for fault in 0..faults {
        let next = Instant::now() + millis(random.random_range(100..900));
        while Instant::now() < next || thaw_at.iter().flatten().count() > 1 {
            for (worker, thaw) in workers.iter().zip(&mut thaw_at) {
                if thaw.take_if(|at| Instant::now() >= *at).is_some() {
                    worker.signal("CONT");
                }
            }
            thread::sleep(millis(10));
        }
        let awake: Vec<_> = (0..4).filter(|&index| thaw_at[index].is_none()).collect();
        let victim = awake[random.random_range(0..awake.len())];
        // One that was starting when the server crashed has rightly refused to.
        let has_exited = !workers[victim].is_running();
        assert!(
            !has_exited || workers[victim].log().starts_with("error: cannot reach"),
            "{}",
            workers[victim].log()
        );
        if random.random_bool(0.5) || has_exited {
            workers[victim] = db.start(WORK);
        } else {
            workers[victim].signal("STOP");
            thaw_at[victim] = Some(Instant::now() + millis(random.random_range(500..6_000)));
        }
        if (1..=restarts).any(|restart| fault == faults * restart / (restarts + 1)) {
            match server {
                Some(server) => {
                    server.crash();
                    server.start();
                }
                // SQLite's server is its clients.
                None => (workers, thaw_at) = ((0..4).map(|_| db.start(WORK)).collect(), [None; 4]),
            }
        }
        struck.store(fault + 1, SeqCst);
    }
    for worker in &mut workers {
        if worker.is_running() { worker.signal("CONT") } else { *worker = db.start(WORK) }
    }
    workers
}

#[apply(everywhere)]
fn nothing_is_lost_or_done_twice(shared: &Db) {
    let (jobs, faults) = (setting("CHAOS_JOBS", 10_000), setting("CHAOS_FAULTS", 12));
    let (db, server) = &Server::with_database(shared.kind);
    db.jobs();
    effects_table(db);

    let struck = AtomicUsize::new(0);
    let (accepted, workers) = thread::scope(|scope| {
        let producer = scope.spawn(|| produce(db, jobs, faults, &struck));
        let workers = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            strike(db, server.as_ref(), faults, &struck)
        }));
        struck.store(faults, SeqCst);
        (producer.join().unwrap(), workers.unwrap())
    });
    while let left @ 1.. = db.rows() {
        wait_until("more jobs are done", || db.rows() < left - left.min(500) + 1);
    }
    let pids = workers.iter().map(|worker| worker.id().to_string()).collect::<Vec<_>>().join(", ");
    wait_until("just the four are registered", || {
        db.count("delayed_job_workers") == 4
            && db.count(&format!("delayed_job_workers WHERE pid IN ({pids})")) == 4
    });
    crate::rescue::let_dead_after_pass(db, 0);
    workers.into_iter().for_each(|worker| drop(worker.stop()));

    let runs: Vec<usize> = db.journal.started().iter().map(|tag| tag.parse().unwrap()).collect();
    let ran: HashSet<usize> = runs.iter().copied().collect();
    let effects = db.ints("SELECT value FROM effects");
    let affected: HashSet<i64> = effects.iter().copied().collect();
    eprintln!(
        "{}: {} accepted, {} runs repeated, {} effects",
        db.kind.name(),
        accepted.len(),
        runs.len() - ran.len(),
        effects.len()
    );

    assert_eq!(effects.len() - affected.len(), 0, "effects happened twice");
    let is_done = |n: usize| ran.contains(&n) && (!is_exact(n) || affected.contains(&(n as i64)));
    assert_eq!(accepted.into_iter().filter(|&n| !is_done(n)).count(), 0, "accepted jobs were lost");
    assert_eq!((db.rows(), db.count("delayed_job_workers")), (0, 0));
}
