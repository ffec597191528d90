//! Encoding, which includes reading the handler back, and decoding: `cargo bench --bench handlers`.

use delayed_job::__private::{decode, encode};
use delayed_job::{Context, Job, JobResult};
use divan::Bencher;
use serde::{Deserialize, Serialize};

const RECIPIENTS: [usize; 3] = [0, 10, 1_000];

#[derive(Serialize, Deserialize)]
struct Newsletter {
    issue: u64,
    to: Vec<String>,
}

impl Job for Newsletter {
    const NAME: &'static str = "Newsletter";

    fn perform(&self, _: &Context) -> JobResult {
        Ok(())
    }
}

fn newsletter(recipients: usize) -> Newsletter {
    Newsletter { issue: 7, to: (0..recipients).map(|n| format!("reader{n}@example.com")).collect() }
}

#[divan::bench(args = RECIPIENTS)]
fn encoding(bencher: Bencher, recipients: usize) {
    let job = newsletter(recipients);
    bencher.bench(|| encode(&job).expect("a handler"));
}

#[divan::bench(args = RECIPIENTS)]
fn decoding(bencher: Bencher, recipients: usize) {
    let handler = encode(&newsletter(recipients)).expect("a handler");
    bencher.bench(|| decode::<Newsletter>(&handler).expect("a job"));
}

fn main() {
    divan::main();
}
