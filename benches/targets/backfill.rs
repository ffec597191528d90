//! A batched migration over a million rows, beside another writer.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use anyhow::Result;

use crate::database::{Db, MILLION};
use crate::{interleaved, show_waits, sleep_millis, timed};

const UPDATE: &str = "UPDATE users SET login = lower(email) WHERE /* batch */ TRUE";

pub fn run(db: &Db) -> Result<()> {
    let (mut version, mut waits) = (0, [Vec::new(), Vec::new()]);
    let (mut slowest_migrate, mut peaks) = (0.0_f64, [0.0; 2]);
    let cases = [(1_000_000, false), (1_000_000, true), (250_000, true)];
    let seconds = interleaved(&cases, |&(rows, is_async)| {
        let id = if db.kind == "sqlite" { "integer" } else { "bigint" };
        db.execute(&format!(
            "DROP TABLE IF EXISTS users; \
             CREATE TABLE users (id {id} PRIMARY KEY, email varchar(50), login varchar(50), visits int); \
             INSERT INTO users SELECT n, CONCAT('User', n, '@Example.com'), NULL, 0 FROM {MILLION} \
             WHERE n < {rows} ORDER BY n"
        ))?;
        db.settle("users")?;
        let (seconds, its_waits) = beside_a_writer(db, rows, || {
            if !is_async {
                return db.execute(UPDATE);
            }
            version += 1;
            let folder = db.folder.path().join(format!("migrations/{version}_fill.async"));
            fs::create_dir_all(&folder)?;
            fs::write(folder.join("up.sql"), UPDATE)?;
            fs::write(folder.join("async.toml"), "batch = { table = 'users', key = 'id' }")?;
            slowest_migrate = slowest_migrate.max(timed(|| db.spawn("migrate")?.finish())?);
            peaks[usize::from(rows == 1_000_000)] = db.spawn("workoff --quiet")?.finish()?;
            Ok(())
        })?;
        waits[usize::from(is_async)].extend(its_waits);
        Ok(seconds)
    })?;
    let (plain, batched) = (seconds[0], seconds[1]);
    println!(
        "  migrate {slowest_migrate:.2} s; batched {batched:.2} s, {:.2}x one UPDATE",
        batched / plain
    );
    println!(
        "  the worker: {:.1} MiB for 250,000 rows, {:.1} MiB for a million",
        peaks[0], peaks[1]
    );
    let [beside_update, beside_batches] = waits;
    show_waits("a write beside the UPDATE", beside_update);
    show_waits("a write beside the batches", beside_batches);
    Ok(())
}

/// How long `work` took, and each of the writes beside it.
fn beside_a_writer(
    db: &Db,
    rows: u32,
    work: impl FnOnce() -> Result<()>,
) -> Result<(f64, Vec<f64>)> {
    let (is_over, mut writer) = (AtomicBool::new(false), db.connection()?);
    let write_on = || {
        let mut waits = Vec::new();
        while !is_over.load(Relaxed) {
            let id = rand::random_range(0..rows);
            let write = format!("UPDATE users SET visits = visits + 1 WHERE id = {id}");
            waits.push(timed(|| Ok(writer.batch_execute(&write)?))?);
            sleep_millis(10);
        }
        anyhow::Ok(waits)
    };
    thread::scope(|scope| {
        let writing = scope.spawn(write_on);
        let seconds = timed(work);
        is_over.store(true, Relaxed);
        Ok((seconds?, writing.join().expect("no panic")?))
    })
}
