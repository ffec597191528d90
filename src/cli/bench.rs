//! `bench`: measures this database, in tables of its own.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;
use serde::{Deserialize, Serialize};

use super::failure::{CommandResult, Failure};
use super::terminal;
use crate::store::schema;
use crate::{App, Client, Config, Context, Job, JobResult, Worker};

const CHUNK: u64 = 5_000;
const SINGLES: u64 = 500;
const SAMPLES: u64 = 100;

#[derive(Debug, clap::Args)]
pub(super) struct Bench {
    /// How many jobs to enqueue in bulk and drain
    #[arg(long, value_name = "N", default_value = "100000", value_parser = clap::value_parser!(u64).range(1..))]
    jobs: u64,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Figures {
    bulk_enqueue_per_second: f64,
    single_enqueue_per_second: f64,
    drain_per_second: f64,
    latency_p50_ms: f64,
    latency_p99_ms: f64,
}

#[derive(Serialize, Deserialize)]
struct Probe {
    n: u64,
}

/// Hears of every so many jobs, since a message for each would be measured too.
struct Tally(u64, mpsc::Sender<Instant>);

impl Job for Probe {
    const NAME: &'static str = "Probe";

    fn perform(&self, ctx: &Context) -> JobResult {
        let Tally(every, heard) = ctx.state()?;
        if self.n.is_multiple_of(*every) {
            let _ = heard.send(Instant::now());
        }
        Ok(())
    }
}

pub(super) fn run(config: &Config, args: &Bench, out: &mut dyn Write) -> CommandResult {
    let is_interrupted = Arc::new(AtomicBool::new(false));
    #[cfg(unix)]
    {
        for &signal in crate::os::stop_signals() {
            signal_hook::flag::register(signal, Arc::clone(&is_interrupted))?;
        }
        crate::os::attend_to_signals();
    }
    let prefix = format!("bench_{:08x}_", rand::random::<u32>());
    let client = config.place_tables(Client::open(config.url()?)?, Some(&prefix))?;
    let trial =
        Trial { client, bar: terminal::bar("{msg:16} [{wide_bar}] {pos}/{len}"), is_interrupted };
    let figures = trial.all(args.jobs);
    trial.bar.finish_and_clear();
    trial.client.database().run_unchecked(schema::uninstall).map_err(|error| {
        Failure::Other(format!("cannot drop the tables that begin with {prefix}: {error}"))
    })?;
    let figures = figures?;
    if args.json {
        return Ok(writeln!(out, "{}", serde_json::json!(figures))?);
    }
    writeln!(out, "bulk enqueue    {:>9.0} jobs/s", figures.bulk_enqueue_per_second)?;
    writeln!(out, "single enqueue  {:>9.0} jobs/s", figures.single_enqueue_per_second)?;
    writeln!(out, "drain           {:>9.0} jobs/s", figures.drain_per_second)?;
    let (p50, p99) = (figures.latency_p50_ms, figures.latency_p99_ms);
    Ok(writeln!(out, "enqueue to start{p50:>9.1} ms (p50), {p99:.1} ms (p99)")?)
}

struct Trial {
    client: Client,
    bar: ProgressBar,
    is_interrupted: Arc<AtomicBool>,
}

impl Trial {
    fn all(&self, jobs: u64) -> CommandResult<Figures> {
        self.client.install()?;
        let bulk_enqueue_per_second = self.enqueue("bulk enqueue", jobs, CHUNK)?;
        let drain_per_second = self.drain(jobs)?;
        let [latency_p50_ms, latency_p99_ms] = self.latency()?;
        Ok(Figures {
            bulk_enqueue_per_second,
            single_enqueue_per_second: self.enqueue("single enqueue", SINGLES, 1)?,
            drain_per_second,
            latency_p50_ms,
            latency_p99_ms,
        })
    }

    fn enqueue(&self, title: &'static str, jobs: u64, each: u64) -> CommandResult<f64> {
        let began = self.begin(title, jobs);
        for from in (0..jobs).step_by(each as usize) {
            let probes: Vec<_> = (from..jobs.min(from + each)).map(|n| Probe { n }).collect();
            self.advance(self.client.enqueue_all(&probes)?.len() as u64)?;
        }
        Ok(jobs as f64 / began.elapsed().as_secs_f64())
    }

    fn drain(&self, jobs: u64) -> CommandResult<f64> {
        let began = self.begin("drain", jobs);
        let (worker, heard) = self.worker(CHUNK);
        let bar = self.bar.clone();
        thread::spawn(move || heard.iter().for_each(|_| bar.inc(CHUNK.min(jobs))));
        worker.handle_signals(true).work_off()?;
        self.advance(0).map(|()| jobs as f64 / began.elapsed().as_secs_f64())
    }

    fn latency(&self) -> CommandResult<[f64; 2]> {
        self.begin("enqueue to start", SAMPLES);
        let (worker, heard) = self.worker(1);
        let worker = worker.start()?;
        let mut waits = Vec::new();
        for n in 0..SAMPLES {
            thread::sleep(Duration::from_micros(rand::random_range(15_000..25_000)));
            let began = Instant::now();
            self.client.enqueue(&Probe { n })?;
            let started = loop {
                match heard.recv_timeout(Duration::from_millis(100)) {
                    Ok(started) => break started,
                    Err(_) => self.advance(0)?,
                }
            };
            waits.push(started.saturating_duration_since(began));
            self.advance(1)?;
        }
        worker.stop()?;
        waits.sort_unstable();
        Ok([50, 99].map(|share| waits[waits.len() * share / 100 - 1].as_secs_f64() * 1e3))
    }

    fn worker(&self, tell_every: u64) -> (Worker, mpsc::Receiver<Instant>) {
        let (tell, heard) = mpsc::channel();
        (Worker::new(&self.client, App::new().job::<Probe>().state(Tally(tell_every, tell))), heard)
    }

    fn begin(&self, title: &'static str, jobs: u64) -> Instant {
        self.bar.set_message(title);
        self.bar.set_length(jobs);
        self.bar.set_position(0);
        Instant::now()
    }

    fn advance(&self, jobs: u64) -> CommandResult {
        self.bar.inc(jobs);
        match self.is_interrupted.load(Ordering::Relaxed) {
            true => Err(Failure::Other("interrupted; the benchmark's tables are dropped".into())),
            false => Ok(()),
        }
    }
}
