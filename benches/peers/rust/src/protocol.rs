//! The adapter protocol, which `../../README.md` describes.

use std::fmt::Debug;
use std::ops::Range;
use std::str::FromStr;
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant, SystemTime};
use std::{env, io, iter, process, thread};

/// From 10,000 up, graphile_worker runs ANALYZE after every call.
const CHUNK: i64 = 5_000;

static MODE: LazyLock<String> = LazyLock::new(|| env::args().nth(1).expect("MODE"));
pub static URL: LazyLock<String> = LazyLock::new(|| env::args().nth(2).expect("URL"));
static TOTAL: LazyLock<i64> = LazyLock::new(|| argument(env::args().nth(3)));
static SEEN: Mutex<Vec<u32>> = Mutex::new(Vec::new());

pub fn argument<T: FromStr<Err: Debug>>(text: Option<String>) -> T {
    text.expect("an argument").parse().expect("a valid argument")
}

pub fn is_worker() -> bool {
    !MODE.starts_with("enqueue")
}

fn micros() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().expect("a clock").as_micros() as i64
}

pub fn handle(n: i64) {
    let value = if *MODE == "latency" { micros() - n } else { n };
    let mut seen = SEEN.lock().expect("no panic");
    seen.push(value as u32);
    if seen.len() as i64 == *TOTAL {
        println!("handled");
    }
}

/// Returns when the driver says to start the worker; reports and exits when it says to stop.
pub fn wait_for_start() {
    println!("ready");
    io::stdin().lines().next();
    thread::spawn(|| {
        io::stdin().lines().next();
        let seen: Vec<_> = SEEN.lock().expect("no panic").iter().map(u32::to_string).collect();
        println!("{}", seen.join(" "));
        process::exit(0);
    });
}

pub enum Add {
    One(i64),
    Bulk(Range<i64>),
}

/// What to enqueue. After the last, it prints the time that all of them took.
pub fn additions() -> impl Iterator<Item = Add> {
    let start = Instant::now();
    let step = if *MODE == "enqueue-bulk" { CHUNK } else { 1 };
    let add = |n: i64| match MODE.as_str() {
        "enqueue-bulk" => Add::Bulk(n..TOTAL.min(n + CHUNK)),
        "enqueue-one" => Add::One(n),
        _ => {
            // Uneven, so that it does not fall in step with a poll.
            thread::sleep(Duration::from_micros(15_000 + n as u64 * 7_919 % 10_000));
            Add::One(micros())
        }
    };
    (0..*TOTAL).step_by(step as usize).map(add).chain(iter::from_fn(move || {
        println!("{}", start.elapsed().as_secs_f64());
        None
    }))
}
