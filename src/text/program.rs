//! The name to type for our command line.

use std::sync::OnceLock;

static STARTED_AS: OnceLock<String> = OnceLock::new();

/// The name by which this process's command line was started, as it is typed. A process that only
/// embeds the library has none, and points to the stock binary.
pub(crate) fn program() -> &'static str {
    STARTED_AS.get().map_or("delayed_job", String::as_str)
}

/// Takes the name from the process's first argument, and the application's subcommand for ours.
#[cfg(feature = "cli")]
pub(crate) fn name_program(started_as: &std::ffi::OsStr, subcommand: Option<&str>) {
    if let Some(file) = std::path::Path::new(started_as).file_name() {
        let file = file.to_string_lossy();
        let name = file.strip_suffix(std::env::consts::EXE_SUFFIX).unwrap_or(&file);
        let name = match is_plain_word(name) {
            true => name.to_owned(),
            false => format!("'{}'", super::excerpt(name).replace('\'', r"'\''")),
        };
        STARTED_AS.get_or_init(|| match subcommand.filter(|word| is_plain_word(word)) {
            Some(subcommand) => format!("{name} {subcommand}"),
            None => name,
        });
    }
}

/// Whether it means only itself to every shell.
pub(crate) fn is_plain_word(word: &str) -> bool {
    word.starts_with(|c: char| c.is_alphanumeric() || "_.".contains(c))
        && word.chars().all(|c| c.is_alphanumeric() || "_-.+".contains(c))
}

/// One of our commands, as a message quotes it: `` `delayed_job why 7` ``.
pub(crate) fn command(words: impl std::fmt::Display) -> String {
    format!("`{} {words}`", program())
}
