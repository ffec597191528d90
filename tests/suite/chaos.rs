//! Four workers under kills, freezes and server crashes. `bin/chaos` runs it at full size.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use diesel::{Connection, RunQueryDsl};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::*;

const WORK: &str = "work --quiet --dead-after 2";

pub fn setting(name: &str, default: usize) -> usize {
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

/// A task of which two may run for each key.
#[derive(Serialize, Deserialize)]
struct Limited(Task);

impl Job for Limited {
    const NAME: &'static str = "Limited";

    fn perform(&self, ctx: &Context) -> JobResult {
        let mut kinds = KINDS.iter().filter(|kind| kind.is_compiled_in());
        if kinds.any(|kind| runs_without_slot(ctx, *kind) == Some(true)) {
            ctx.state::<Journal>()?.note("no slot");
        }
        self.0.perform(ctx)
    }

    fn limit() -> Option<Limit> {
        Some(Limit::concurrency(2).per_key())
    }

    fn limit_key(&self) -> Option<String> {
        self.0.limit_key.clone()
    }
}

pub fn with_limited(app: App, folder: &std::path::Path) -> App {
    if folder.join("chaos").exists() { app.job::<Limited>() } else { app }
}

#[derive(diesel::QueryableByName)]
struct Held(#[diesel(sql_type = diesel::sql_types::BigInt, column_name = held)] i64);

const HELD_BY_THE_LIVING: &str = "SELECT COUNT(*) AS held FROM delayed_jobs WHERE name = 'Limited' \
    AND failed_at IS NULL AND locked_by IN (SELECT name FROM delayed_job_workers)";

/// A job that has stopped gives up its slot, even while its row cannot be unlocked.
const HAS_SLOT: &str = "id IN (SELECT job_id FROM delayed_job_slots WHERE worker = locked_by)";

/// The most jobs of one key that living workers may be running, or `None` while the server is down.
fn most_held(db: &Db) -> Option<i64> {
    let query =
        diesel::sql_query(format!("{HELD_BY_THE_LIVING} AND {HAS_SLOT} GROUP BY limit_key"));
    let rows = with_type!(db.kind, C => query.load::<Held>(&mut C::establish(&db.url).ok()?));
    rows.ok()?.iter().map(|row| row.0).max()
}

fn runs_without_slot(ctx: &Context, kind: Kind) -> Option<bool> {
    let own = format!("id = {} AND locked_by LIKE '% pid:{} %'", ctx.id(), std::process::id());
    let query = diesel::sql_query(format!("{HELD_BY_THE_LIVING} AND {own} AND NOT {HAS_SLOT}"));
    let held = with_type!(kind, C => query.get_result::<Held>(&mut *ctx.connection::<C>().ok()?));
    Some(held.ok()?.0 > 0)
}

/// Every other hundred is a batch, whose follow-up has an effect.
fn is_batched(n: usize) -> bool {
    n.is_multiple_of(200)
}

fn enqueue(db: &Db, numbers: std::ops::Range<usize>) -> delayed_job::Result<()> {
    let (first, jobs) = (numbers.start, db.jobs());
    let (limited, plain): (Vec<_>, Vec<_>) = numbers.partition(|n| n % 100 < 16);
    let limited =
        Vec::from_iter(limited.into_iter().map(|n| Limited(job(db.kind, n).keyed(n % 3))));
    let plain = Vec::from_iter(plain.into_iter().map(|n| job(db.kind, n)));
    let bulk = jobs.bulk().jobs(&limited).jobs(&plain);
    if !is_batched(first) {
        return bulk.enqueue().map(drop);
    }
    let effect = Step::Effect(db.kind, -1 - first as i64);
    let follow_up =
        Task { tag: format!("after {first}"), steps: vec![effect], ..job(db.kind, first) };
    bulk.batch().on_success(jobs.job(&follow_up)).enqueue().map(drop)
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
        match enqueue(db, numbers.clone()) {
            Ok(()) => accepted.extend(numbers),
            Err(error) => assert!(matches!(error, Error::Connection { .. }), "{error}"),
        }
    }
    accepted
}

/// The one right way to exit: it was starting when the server crashed.
fn assert_could_not_start(worker: &Process) {
    let log = worker.log();
    // libpq itself prints a dying server's last words.
    let is_notice =
        |line: &&str| ["WARNING:", "DETAIL:", "HINT:"].iter().any(|kind| line.starts_with(kind));
    // It may have registered just before.
    let first =
        log.lines().find(|line| !is_notice(line) && !line.contains("Cannot remove its row"));
    assert!(first.is_some_and(|line| line.starts_with("error: cannot reach")), "{log}");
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
        let has_exited = !workers[victim].is_running();
        if has_exited {
            assert_could_not_start(&workers[victim]);
        }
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
    db.write("chaos", "");

    let struck = AtomicUsize::new(0);
    let (accepted, workers, most_held) = thread::scope(|scope| {
        let watcher = scope.spawn(|| {
            let looks = std::iter::repeat_with(|| {
                thread::sleep(millis(40));
                most_held(db)
            });
            looks.take_while(|_| struck.load(SeqCst) < faults).flatten().max()
        });
        let producer = scope.spawn(|| produce(db, jobs, faults, &struck));
        let workers = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            strike(db, server.as_ref(), faults, &struck)
        }));
        struck.store(faults, SeqCst);
        let workers = workers.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        (producer.join().unwrap(), workers, watcher.join().unwrap())
    });
    while let left @ 1.. = db.rows() + db.count("delayed_job_follow_ups") {
        let what = format!("more jobs are done than in:\n{}", db.cli("stats").out);
        wait_until(&what, || {
            db.rows() + db.count("delayed_job_follow_ups") < left - left.min(500) + 1
        });
    }
    let pids = workers.iter().map(|worker| worker.id().to_string()).collect::<Vec<_>>().join(", ");
    wait_until("just the four are registered", || {
        db.count("delayed_job_workers") == 4
            && db.count(&format!("delayed_job_workers WHERE pid IN ({pids})")) == 4
    });
    crate::rescue::let_dead_after_pass(db, 0);
    workers.into_iter().for_each(|worker| drop(worker.stop()));

    let started = db.journal.started();
    let runs: Vec<usize> = started.iter().filter_map(|tag| tag.parse().ok()).collect();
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
    assert!(matches!(most_held, Some(1..=2)), "{most_held:?} were held under a limit of 2");
    assert_eq!(db.journal.count("no slot"), 0, "limited jobs ran outside their limit");
    let first_starts: HashMap<&String, usize> =
        started.iter().enumerate().map(|(place, tag)| (tag, place)).rev().collect();
    for first in accepted.iter().copied().filter(|&n| is_batched(n)) {
        assert!(affected.contains(&(-1 - first as i64)), "the batch at {first} had no follow-up");
        let last = (first..first + 100).filter_map(|n| first_starts.get(&n.to_string())).max();
        assert!(last < first_starts.get(&format!("after {first}")), "a follow-up came early");
    }
    assert_eq!(accepted.into_iter().filter(|&n| !is_done(n)).count(), 0, "accepted jobs were lost");
    assert_eq!((db.rows(), db.count("delayed_job_workers")), (0, 0));
}
