//! What befalls the mixed run's workers and rows.

use std::collections::HashMap;

use diesel::connection::SimpleConnection;
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use super::jobs::Script;
use crate::support::*;

pub const THREADS: usize = 4;
pub const TASKS: usize = 5;

/// By pid: from when, in microseconds, a worker no longer answers for what it runs.
pub type Ends = HashMap<u32, i64>;

pub struct Fleet<'a> {
    db: &'a Db,
    cluster: Option<&'a Cluster>,
    workers: Vec<Process>,
    ends: Ends,
}

impl<'a> Fleet<'a> {
    pub fn start(db: &'a Db, cluster: Option<&'a Cluster>) -> Self {
        db.jobs();
        let mut fleet = Self { db, cluster, workers: Vec::new(), ends: Ends::new() };
        fleet.fill();
        fleet
    }

    /// On a cluster, each of the three prefers another node.
    fn fill(&mut self) {
        let line = format!(
            "work --threads {THREADS} --tasks {TASKS} --dead-after 3 --grace 0.3 --tenant-weights acme=2"
        );
        while self.workers.len() < 3 {
            let turn = self.workers.len() + self.ends.len();
            let worker = match self.cluster {
                Some(cluster) => cluster.start_at(&cluster.url(turn), &line),
                None => self.db.start(&line),
            };
            self.workers.push(worker.ready());
        }
    }

    /// Takes a primary away, with each fault in turn, until every worker has done without it.
    pub fn strike_node(&mut self, turn: usize) {
        let Some(cluster) = self.cluster else { return };
        let fault = cluster.faults()[(turn + 1) % cluster.faults().len()];
        cluster.suffer(fault, cluster.primary(), || {
            let since = Utc::now().format("%F %T%.6f");
            let beating = format!("delayed_job_workers WHERE beat_at > '{since}'");
            wait_until(&format!("all beat after the {fault}"), || self.db.count(&beating) == 3);
        });
    }

    pub fn pids(&mut self) -> Vec<u32> {
        for worker in &mut self.workers {
            assert!(worker.is_running(), "a worker has exited:\n{}", worker.log());
        }
        self.workers.iter().map(Process::id).collect()
    }

    /// Kills or stops some of the workers, and starts as many.
    pub fn strike(&mut self, random: &mut StdRng) {
        let signal = *["KILL", "KILL", "TERM"].choose(random).unwrap();
        let victims = Vec::from_iter(self.workers.drain(..random.random_range(0..=3)));
        self.end(victims, signal);
        self.fill();
    }

    pub fn stop(mut self) -> Ends {
        let workers = std::mem::take(&mut self.workers);
        self.end(workers, "TERM");
        self.ends
    }

    fn end(&mut self, workers: Vec<Process>, signal: &str) {
        for worker in &workers {
            self.ends.insert(worker.id(), Utc::now().timestamp_micros());
            worker.signal(signal);
        }
        for worker in workers {
            let (pid, run) = (worker.id(), worker.finish());
            // A job's own transaction can hold its row to the last.
            let is_clean = run.status.success() || run.log.contains("could not be written");
            assert!(signal == "KILL" || is_clean, "{}", run.log);
            // A machine that is slow enough makes it look dead, and its jobs may then run twice at once.
            if run.log.contains("LOST its locks") {
                self.ends.insert(pid, 0);
            }
        }
    }
}

/// Open transactions of the application's, each of which holds a row.
#[derive(Default)]
pub struct Holds {
    connections: Vec<Box<dyn SimpleConnection + Send>>,
    pub jobs: Vec<i64>,
    pub keys: Vec<String>,
    pub batches: Vec<i64>,
}

impl Holds {
    pub fn take(db: &Db, random: &mut StdRng) -> Self {
        let mut holds = Self::default();
        let (mut rows, picks) =
            (db.jobs().list(Filter::all()).unwrap(), random.random::<[u16; 6]>());
        if db.kind == Kind::Sqlite {
            let _everything = db.hold("SELECT 1");
            std::thread::sleep(millis(u64::from(picks[0] % 600)));
            return holds;
        }
        rows.retain(|row| row.state != State::Failed && !Script::of(row).act.hangs());
        let pick = |place: usize, fits: fn(&delayed_job::JobRow) -> bool| {
            let fitting = Vec::from_iter(rows.iter().filter(|row| fits(row)));
            fitting.get(usize::from(picks[place]) % fitting.len().max(1)).copied()
        };
        let running = |row: &delayed_job::JobRow| row.state == State::Running;
        let picked = [
            pick(0, running),
            pick(1, running),
            pick(2, |row| row.state != State::Running),
            pick(3, |row| row.name.as_deref() == Some("Capped")),
        ];
        for row in picked.into_iter().flatten() {
            if !holds.jobs.contains(&row.id) {
                holds.hold(
                    db,
                    &format!("delayed_jobs SET priority = priority WHERE id = {}", row.id),
                );
                holds.jobs.push(row.id);
            }
        }
        if let Some(key) =
            pick(4, |row| row.unique_key.is_some()).and_then(|row| row.unique_key.clone())
        {
            holds.hold(db, &format!("delayed_job_keys SET job_id = job_id WHERE digest = '{key}'"));
            holds.keys.push(key);
        }
        if let Some(batch) = pick(5, |row| row.batch_id.is_some()).and_then(|row| row.batch_id) {
            holds.hold(db, &format!("delayed_job_batches SET total = total WHERE id = {batch}"));
            holds.batches.push(batch);
        }
        holds
    }

    fn hold(&mut self, db: &Db, update: &str) {
        // Under REPEATABLE READ, MySQL would lock the gap of a row that has just gone, and so every insert.
        let begin =
            db.kind.pick("", "BEGIN", "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; BEGIN");
        // On a cluster, a worker on another node may win the row at that moment.
        wait_until("the row is held", || {
            let mut holder = db.connection();
            let held = holder.batch_execute(&format!("{begin}; UPDATE {update}"));
            assert!(held.as_ref().err().is_none_or(is_conflict), "{held:?}");
            held.map(|()| self.connections.push(holder)).is_ok()
        });
    }
}
