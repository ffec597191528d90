//! "The mix": 50 job types, each with one of 3 priorities, in 5 queues, with 500 bytes of text.
//! Types and queues are interleaved at random.

use serde::{Deserialize, Serialize};

const TEXT_BYTES: usize = 500;

/// Runs `$body` for each type, with the constant `$kind` as its number.
#[macro_export]
macro_rules! for_each_kind {
    ($kind:ident => $body:expr) => {
        $crate::for_each_kind!(@ $kind $body;
            0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32 33
            34 35 36 37 38 39 40 41 42 43 44 45 46 47 48 49)
    };
    (@ $kind:ident $body:expr; $($number:literal)*) => {
        $({ const $kind: usize = $number; $body; })*
    };
}

pub const NAMES: [&str; 50] = {
    const ALL: &str = "Job00Job01Job02Job03Job04Job05Job06Job07Job08Job09Job10Job11Job12Job13Job14\
        Job15Job16Job17Job18Job19Job20Job21Job22Job23Job24Job25Job26Job27Job28Job29Job30Job31Job32\
        Job33Job34Job35Job36Job37Job38Job39Job40Job41Job42Job43Job44Job45Job46Job47Job48Job49";
    let mut names = [""; 50];
    for_each_kind!(KIND => names[KIND] = ALL.split_at(KIND * 5).1.split_at(5).0);
    names
};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Payload {
    pub n: i64,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub text: String,
}

#[derive(Debug, Clone)]
pub struct Spec {
    pub kind: usize,
    pub queue: &'static str,
    pub priority: i16,
    pub payload: Payload,
}

impl Spec {
    /// Of one type and one queue, with no text.
    pub fn empty(n: i64) -> Self {
        Self { kind: 0, queue: "default", priority: 0, payload: Payload { n, text: String::new() } }
    }

    pub fn mixed(n: i64) -> Self {
        const WORDS: [&str; 8] =
            ["order ", "for ", "the ", "invoice, ", "2031 ", "sent ", "to ", "Ada. "];
        let mut state = n as u64;
        let mut random = |below: usize| {
            state =
                (state ^ state >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(0x632b_e59b);
            (state >> 33) as usize % below
        };
        let mut text = String::with_capacity(TEXT_BYTES + 16);
        while text.len() < TEXT_BYTES {
            text += WORDS[random(WORDS.len())];
        }
        text.replace_range(TEXT_BYTES - 1.., "x");
        let (kind, queue) =
            (random(NAMES.len()), ["mail", "hooks", "sync", "media", "reports"][random(5)]);
        Self { kind, queue, priority: kind as i16 % 3, payload: Payload { n, text } }
    }
}
