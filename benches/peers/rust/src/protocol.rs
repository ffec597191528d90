//! The adapter protocol, which `../../README.md` describes.

use std::fmt::Debug;
use std::str::FromStr;
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant, SystemTime};
use std::{env, io, iter, mem, process, thread};

use super::mix::Spec;

/// From 10,000 up, graphile_worker runs ANALYZE after every call.
const CHUNK: i64 = 5_000;

/// A steady producer adds this many at this interval: 5,000 a second.
const STEADY: (i64, Duration) = (50, Duration::from_millis(10));

pub static IS_MIX: LazyLock<bool> = LazyLock::new(|| env::var_os("PEER_MIX").is_some());
/// How long each job takes.
pub static SLEEP: LazyLock<Option<Duration>> = LazyLock::new(|| {
    env::var("PEER_SLEEP_MS").ok().map(|ms| Duration::from_millis(argument(Some(ms))))
});
static MODE: LazyLock<String> = LazyLock::new(|| env::args().nth(1).expect("MODE"));
pub static URL: LazyLock<String> = LazyLock::new(|| env::args().nth(2).expect("URL"));
static TOTAL: LazyLock<i64> = LazyLock::new(|| argument(env::args().nth(3)));
static SEEN: Mutex<Vec<u32>> = Mutex::new(Vec::new());

fn argument<T: FromStr<Err: Debug>>(text: Option<String>) -> T {
    text.expect("an argument").parse().expect("a valid argument")
}

pub fn setting<T: FromStr<Err: Debug>>(name: &str) -> T {
    argument(env::var(format!("PEER_{name}")).ok())
}

/// How long until the jobs that are being added are due.
pub fn delay() -> Option<Duration> {
    (*MODE == "enqueue-later").then_some(Duration::from_secs(86_400))
}

pub fn is_worker() -> bool {
    !MODE.starts_with("enqueue")
}

fn micros() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().expect("a clock").as_micros() as i64
}

pub fn handle(n: i64) {
    let value = if *MODE == "drain" { n } else { micros() - n };
    let mut seen = SEEN.lock().expect("no panic");
    seen.push(u32::try_from(value).unwrap_or(u32::MAX));
    if seen.len() as i64 == *TOTAL {
        println!("handled");
    }
}

/// Returns when the driver says to start the worker. After that, it answers each line with what the
/// handlers have seen since the last.
pub fn wait_for_start() {
    println!("ready");
    io::stdin().lines().next();
    thread::spawn(|| {
        for _ in io::stdin().lines() {
            let seen = mem::take(&mut *SEEN.lock().expect("no panic"));
            println!("{}", Vec::from_iter(seen.iter().map(u32::to_string)).join(" "));
        }
        process::exit(0);
    });
}

pub enum Add {
    One(Spec),
    Bulk(Vec<Spec>),
}

/// What to enqueue. After the last, it prints the time that all of them took.
pub fn additions() -> impl Iterator<Item = Add> {
    let (start, spec) = (Instant::now(), if *IS_MIX { Spec::mixed } else { Spec::empty });
    let timed = move |n: i64| {
        let mut job = spec(n);
        job.payload.n = micros();
        job
    };
    let step = match MODE.as_str() {
        "enqueue-bulk" | "enqueue-later" => CHUNK,
        "enqueue-steady" => STEADY.0,
        _ => 1,
    };
    let add = move |n: i64| match MODE.as_str() {
        "enqueue-one" => Add::One(spec(n)),
        "enqueue-timed" => {
            // Uneven, so that it does not fall in step with a poll.
            thread::sleep(Duration::from_micros(15_000 + n as u64 * 7_919 % 10_000));
            Add::One(timed(n))
        }
        "enqueue-steady" => {
            thread::sleep((STEADY.1 * (n / step) as u32).saturating_sub(start.elapsed()));
            Add::Bulk((n..n + step).map(timed).collect())
        }
        _ => Add::Bulk((n..TOTAL.min(n + step)).map(spec).collect()),
    };
    (0..*TOTAL).step_by(step as usize).map(add).chain(iter::from_fn(move || {
        println!("{}", start.elapsed().as_secs_f64());
        None
    }))
}
