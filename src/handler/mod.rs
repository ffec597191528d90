//! The `handler` column: a job as YAML, with its name as the tag.
//!
//! ```yaml
//! --- !Newsletter
//! text: Hello
//! ```

mod decode;
mod encode;
mod events;
mod fields;
mod fingerprint;
mod json;
mod json_text;
mod name;
mod punctuation;
pub(crate) mod ruby;
mod scan;
mod simple;
mod stream;
mod tree;
mod value;
#[cfg(any(feature = "cli", feature = "web"))]
mod written;

pub(crate) use decode::{decode, payload_of};
#[cfg(feature = "cli")]
pub(crate) use encode::draft_json;
pub(crate) use encode::{Proof, draft, encode, to_value};
#[cfg(any(feature = "cli", feature = "web"))]
pub(crate) use fields::summary;
pub(crate) use fields::{field_values, sure_sign_of};
#[cfg(feature = "web")]
pub(crate) use json::key_as_text;
pub(crate) use json::to_json;
pub(crate) use json_text::JsonText;
pub(crate) use name::{Naming, check_name, is_rubys, name_of, opening};
pub(crate) use punctuation::{CUT_BY_COMMA, check_punctuation};
pub(crate) use tree::{Node, Shape};
pub(crate) use value::{read_metadata, read_value, store_data, store_value};
#[cfg(any(feature = "cli", feature = "web"))]
pub(crate) use written::parse_written;

/// The largest handler, in bytes.
pub const MAX_HANDLER_BYTES: usize = 16 * 1024 * 1024;

const MAX_NAME_BYTES: usize = 255;

/// How deep lists and maps may nest.
pub(crate) const MAX_DEPTH: usize = 64;

/// How many values all the aliases of one handler may stand for.
const MAX_ALIASED_VALUES: usize = 100_000;

/// How many values data may have that is held without a type of its own, where each takes 70 bytes
/// of memory or more.
const MAX_UNTYPED_VALUES: usize = 1_000_000;

/// Why some text can never be a handler, whatever code reads it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Malformed {
    #[error(
        "it is larger than the limit of 16 MiB ({0} bytes): store the data elsewhere and enqueue its key"
    )]
    TooLarge(usize),
    #[error("it nests deeper than the limit of {MAX_DEPTH} levels: flatten the data")]
    TooDeep,
    #[error(
        "its aliases expand past the limit of {MAX_ALIASED_VALUES} values or 16 MiB: write the data without aliases"
    )]
    TooAliased,
    #[error(
        "it has more than the limit of {MAX_UNTYPED_VALUES} values: store the data elsewhere and enqueue its key"
    )]
    TooMany,
    #[error("it is not valid YAML: {0}")]
    NotYaml(String),
    #[error("it is not UTF-8 text")]
    NotText,
    #[error("it has no tag to name its job: begin it with `--- !JobName`")]
    NoTag,
    #[error("its tag is not a job name: {0}")]
    BadName(String),
    #[error("it is not a Ruby job: {0}")]
    NotRubyJob(String),
}

impl Malformed {
    pub(crate) fn as_last_error(&self) -> String {
        format!("the handler cannot be read: {self}")
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum DecodeError {
    #[error("{0}")]
    Malformed(#[from] Malformed),
    /// Sound YAML that is not this type. Other code may be able to read it.
    #[error("{0}")]
    Mismatch(String),
}
