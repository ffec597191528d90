//! The name to type for our command line.

use std::sync::OnceLock;

static STARTED_AS: OnceLock<String> = OnceLock::new();

/// The name by which this process's command line was started. A process that only embeds the
/// library has none, and points to the stock binary.
pub(crate) fn program() -> &'static str {
    STARTED_AS.get().map_or("delayed_job", String::as_str)
}

/// Takes the name from the process's first argument.
#[cfg(feature = "cli")]
pub(crate) fn name_program(started_as: &std::ffi::OsStr) {
    if let Some(file) = std::path::Path::new(started_as).file_name() {
        let file = file.to_string_lossy();
        let name = file.strip_suffix(std::env::consts::EXE_SUFFIX).unwrap_or(&file);
        STARTED_AS.get_or_init(|| name.to_owned());
    }
}

/// One of our commands, as a message quotes it: `` `delayed_job why 7` ``.
pub(crate) fn command(words: impl std::fmt::Display) -> String {
    format!("`{} {words}`", program())
}
