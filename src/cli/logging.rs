//! The log on standard error.

use std::io::Write;

use chrono::{SecondsFormat, Utc};
use log::LevelFilter;

/// `RUST_LOG` refines the level, unless `quiet`. An application that has set a logger of its own keeps it.
pub(super) fn begin(quiet: bool, verbose: bool) {
    let mut logger = env_logger::Builder::new();
    if quiet {
        logger.filter_level(LevelFilter::Warn);
    } else {
        logger.filter_level(LevelFilter::Info).parse_default_env();
        if verbose {
            logger.filter_module("delayed_job", LevelFilter::Debug);
        }
    }
    let _ = logger
        .format(|line, record| {
            let now = Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true);
            writeln!(line, "{now} {:<5} {}", record.level(), record.args())
        })
        .try_init();
}
