//! Reads the values of flags. Each error says what to write instead.

use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::client::check_queue;
use crate::handler::check_name;
use crate::{When, time};

pub(super) fn duration(text: &str) -> Result<Duration, String> {
    Ok(time::parse_duration(text)?)
}

pub(super) fn time(text: &str) -> Result<DateTime<Utc>, String> {
    let time = time::parse(text.trim())
        .ok_or("write a time such as 2031-03-04T05:06:07Z or \"2031-03-04 05:06\", which is UTC")?;
    When::At(time).check().map_err(|error| error.to_string())
}

pub(super) fn job_name(name: &str) -> Result<String, String> {
    check_name(name).map(|()| name.to_owned())
}

pub(super) fn queue_name(name: &str) -> crate::Result<String> {
    check_queue(name).map(|()| name.to_owned())
}

/// Laxer than [`queue_name`], since plain SQL can store any name.
pub(super) fn one_queue(name: &str) -> Result<String, &'static str> {
    if name.contains(',') { Err("give one queue at a time") } else { Ok(name.to_owned()) }
}
