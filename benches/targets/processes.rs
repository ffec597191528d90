//! Whole processes of the stock binary.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use delayed_job::Filter;
use delayed_job::stock::Noop;

use crate::database::{Db, Process};
use crate::{interleaved, sleep_millis, timed};

/// The seconds that workers which are already up take over `jobs`, and the CPU seconds that they and
/// the server use.
fn drain_together(db: &Db, workers: usize, jobs: usize) -> Result<[f64; 3]> {
    db.jobs.pause("default")?;
    let workers = (0..workers).map(|_| db.spawn("work --quiet")).collect::<Result<Vec<_>>>()?;
    let first = db.jobs.enqueue(&Noop)?;
    db.enqueue_noops(jobs)?;
    let last = db.jobs.enqueue(&Noop)?;
    let await_end = |id: i64| -> Result<()> {
        while db.jobs.find(id)?.is_some() {
            sleep_millis(10);
        }
        Ok(())
    };
    let own = || workers.iter().map(Process::id).map(cpu_seconds).sum::<f64>();
    let (own_before, server_before) = (own(), servers_cpu_seconds(db)?);
    db.jobs.resume("default")?;
    await_end(first)?;
    let seconds = timed(|| {
        await_end(last)?;
        while !db.jobs.list(Filter::all().limit(1))?.is_empty() {
            sleep_millis(10);
        }
        Ok(())
    })?;
    Ok([seconds, own() - own_before, servers_cpu_seconds(db)? - server_before])
}

pub fn fleet(db: &Db) -> Result<()> {
    let (sizes, jobs) = ([1, 4, 16], 300_000);
    let rates = interleaved(&sizes, |&workers| {
        let [seconds, own, server] = drain_together(db, workers, jobs)?;
        println!(
            "    {workers}: {seconds:.1} s, with {own:.1} s of CPU in the workers and {server:.1} in the server"
        );
        // Workers that were killed would be rescued during the next run.
        db.execute("DELETE FROM delayed_job_workers")?;
        Ok(jobs as f64 / seconds)
    })?;
    for (workers, rate) in sizes.iter().zip(&rates) {
        println!("  {workers} processes: {rate:.0}/s, {:.0}%", rate / rates[0] * 100.0);
    }
    Ok(())
}

pub fn size(db: &Db) -> Result<()> {
    let large = "x".repeat(1_000_000);
    for (jobs, text) in [(100_000, ""), (1_000_000, ""), (300, &large)] {
        let line = |n: usize| match text {
            "" => format!("{{\"n\":{n}}}\n"),
            text => format!("{{\"text\":\"{text}\"}}\n"),
        };
        fs::write(db.folder.path().join("jobs"), (0..jobs).map(line).collect::<String>())?;
        let enqueue = jobs as f64 / timed(|| db.spawn("enqueue Noop --from jobs")?.finish())?;
        db.settle("delayed_jobs")?;
        let mut mib = 0.0;
        let seconds = timed(|| db.spawn("workoff --quiet")?.finish().map(|peak| mib = peak))?;
        ensure!(db.jobs.count(Filter::all())?.total() == 0, "jobs are left");
        let drain = jobs as f64 / seconds;
        println!(
            "  {jobs} jobs with {} bytes of text: --from {enqueue:.0}/s, workoff {drain:.0}/s in {mib:.1} MiB",
            text.len()
        );
        db.settle("delayed_jobs")?;
    }
    Ok(())
}

pub fn from_file(db: &Db) -> Result<()> {
    for lines in [10_000, 10_000_000] {
        fs::write(db.folder.path().join("jobs"), "{\"n\": 1}\n".repeat(lines))?;
        let mib = db.spawn("enqueue Noop --from jobs")?.finish()?;
        println!("  {lines} lines: {mib:.1} MiB");
    }
    Ok(())
}

pub fn idle(db: &Db) -> Result<()> {
    const WORKERS: usize = 20;
    let workers = (0..WORKERS).map(|_| db.spawn("work --quiet")).collect::<Result<Vec<_>>>()?;
    sleep_millis(5_000);
    let own = || workers.iter().map(Process::id).map(cpu_seconds).sum::<f64>();
    let (own_before, servers_before) = (own(), servers_cpu_seconds(db)?);
    let seconds = timed(|| {
        sleep_millis(20_000);
        Ok(())
    })?;
    let share = |cpu: f64| cpu / seconds / WORKERS as f64 * 100.0;
    let (own, server) =
        (share(own() - own_before), share(servers_cpu_seconds(db)? - servers_before));
    println!("  each of {WORKERS} workers: {own:.2}% of a core, and {server:.2}% in the server");
    Ok(())
}

/// The connections and the server's load of 200 workers: idle, under a stream of jobs, and idle again.
pub fn large_fleet(db: &Db) -> Result<()> {
    const WORKERS: usize = 200;
    const SECONDS: u64 = 20;
    let sessions = match db.kind {
        "postgres" => "pg_stat_activity WHERE datname = current_database()",
        "mysql" => "information_schema.processlist WHERE db = DATABASE()",
        _ => return Ok(()),
    };
    let start = |_| db.spawn("work --quiet").inspect(|_| sleep_millis(50));
    let _workers = (0..WORKERS).map(start).collect::<Result<Vec<_>>>()?;
    for (phase, jobs_a_second) in [("idle", 0), ("500 jobs a second", 500), ("idle again", 0)] {
        if jobs_a_second == 0 {
            sleep_millis(65_000);
        }
        ensure!(db.count("delayed_job_workers")? == WORKERS as i64, "workers have left");
        let (began, cpu_before) = (Instant::now(), servers_cpu_seconds(db)?);
        let (mut most, mut longest) = (0, 0);
        for tenth in 1..=SECONDS * 10 {
            db.jobs.enqueue_all(&vec![Noop; jobs_a_second / 10])?;
            if tenth % 10 == 0 {
                (most, longest) =
                    (most.max(db.count(sessions)?), longest.max(db.count("delayed_jobs")?));
            }
            std::thread::sleep(Duration::from_millis(tenth * 100).saturating_sub(began.elapsed()));
        }
        let load = (servers_cpu_seconds(db)? - cpu_before) / began.elapsed().as_secs_f64();
        // Less this program's own two.
        let each = (most - 2) as f64 / WORKERS as f64;
        println!(
            "  {phase}: at most {each:.2} connections a worker, {load:.2} cores in the server, at most \
             {longest} jobs in the table"
        );
    }
    Ok(())
}

/// With that of its threads and children that have ended. Linux counts in hundredths.
fn cpu_seconds(pid: u32) -> f64 {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
    let after_name = stat.rsplit(") ").next().unwrap_or_default();
    let times = after_name.split(' ').skip(11).take(4);
    times.filter_map(|ticks| ticks.parse::<f64>().ok()).sum::<f64>() / 100.0
}

fn servers_cpu_seconds(db: &Db) -> Result<f64> {
    let name = if db.kind == "mysql" { "mariadbd" } else { db.kind };
    let pids = fs::read_dir("/proc")?
        .flatten()
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let is_server = |pid: &u32| {
        fs::read_to_string(format!("/proc/{pid}/comm")).is_ok_and(|own| own.trim() == name)
    };
    Ok(pids.filter(is_server).map(cpu_seconds).fold(0.0, |all, one| all + one))
}
