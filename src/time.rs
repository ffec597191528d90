//! The times that all three databases can store, and arithmetic that stays within them.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Utc};

/// 1000-01-01, where MySQL's `DATETIME` begins.
pub(crate) const EARLIEST: DateTime<Utc> = at(-30_610_224_000);

/// 9999-12-31 00:00. SQLite compares times as text, so a year has four digits.
pub(crate) const LATEST: DateTime<Utc> = at(253_402_214_400);

/// Stands for "never" where a duration is added to a clock.
pub(crate) const CENTURY: Duration = Duration::from_secs(100 * 365 * 86_400);

const fn at(unix_seconds: i64) -> DateTime<Utc> {
    DateTime::from_timestamp(unix_seconds, 0).expect("a time that chrono can hold")
}

/// `time + wait`, or the latest time that can be stored.
pub(crate) fn after(time: DateTime<Utc>, wait: Duration) -> DateTime<Utc> {
    let later = TimeDelta::from_std(wait).ok().and_then(|wait| time.checked_add_signed(wait));
    later.map_or(LATEST, |later| later.min(LATEST))
}

/// The instant `wait` from now, for a `wait` of any length.
pub(crate) fn deadline(wait: Duration) -> Instant {
    Instant::now() + wait.min(CENTURY)
}

/// When to repeat work that `began` then, so that it takes one part in `share` of the time. The work may
/// only have met a database that stood still, and so the rest has `bounds`. The lower one prevails.
pub(crate) fn after_rest(began: Instant, share: u32, bounds: RangeInclusive<Duration>) -> Instant {
    deadline(began.elapsed().saturating_mul(share).min(*bounds.end()).max(*bounds.start()))
}

/// The time left until `deadline`.
pub(crate) fn until(deadline: Instant) -> Duration {
    deadline.saturating_duration_since(Instant::now())
}

/// Reads RFC 3339, or a date with or without a time of day, which is taken as UTC.
pub(crate) fn parse(text: &str) -> Option<DateTime<Utc>> {
    // A year of two digits would be taken for one in antiquity.
    if text.find('-')? < 4 {
        return None;
    }
    let text = text.strip_suffix(" UTC").or_else(|| text.strip_suffix(['Z', 'z'])).unwrap_or(text);
    let with_offset = |form: &&str| DateTime::parse_from_str(text, &format!("{form}%#z")).ok();
    let forms =
        ["%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M"];
    let zoneless = (forms.iter().find_map(|form| NaiveDateTime::parse_from_str(text, form).ok()))
        .or_else(|| Some(text.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN)));
    zoneless
        .map(|time| time.and_utc())
        .or_else(|| text.parse().ok())
        .or_else(|| Some(forms.iter().find_map(with_offset)?.to_utc()))
}

/// Reads seconds, or numbers with units, as people write them: `90`, `1.5h`, `5 Minutes`, `5.minutes`.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let text = text.trim();
    let duration = match text.parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        // To humantime, `5M` is five months.
        Err(_) if text.split(|c: char| !c.is_alphabetic()).any(|unit| unit == "M") => {
            return Err("M could be minutes or months: write a duration such as 5m or 150d");
        }
        Err(_) => {
            let text = text.to_lowercase();
            let ruby =
                text.split_once('.').filter(|(_, unit)| unit.starts_with(char::is_alphabetic));
            humantime::parse_duration(
                &ruby.map_or(text.clone(), |(number, unit)| [number, unit].concat()),
            )
            .ok()
        }
    };
    duration.ok_or("write a duration such as 90, 0.5, 90s, 5m or 4h")
}

/// As in `45s`, `3m 20s` or `2d 4h`.
pub(crate) fn roughly(duration: Duration) -> String {
    let seconds = duration.as_secs();
    let parts = [
        (seconds / 86_400, 'd'),
        (seconds / 3_600 % 24, 'h'),
        (seconds / 60 % 60, 'm'),
        (seconds % 60, 's'),
    ];
    let largest =
        parts.iter().skip_while(|(count, _)| *count == 0).take(2).filter(|(count, _)| *count > 0);
    let words = Vec::from_iter(largest.map(|(count, unit)| format!("{count}{unit}")));
    if words.is_empty() { "0s".to_owned() } else { words.join(" ") }
}

/// As [`roughly`], and as in `0.4ms`, `85ms` or `2.5s` below a minute.
#[cfg(any(feature = "cli", feature = "web"))]
pub(crate) fn finely(duration: Duration) -> String {
    match duration.as_secs_f64() {
        seconds @ ..0.01 => format!("{:.1}ms", seconds * 1e3),
        seconds @ ..1.0 => format!("{:.0}ms", seconds * 1e3),
        seconds @ ..60.0 => format!("{seconds:.1}s"),
        _ => roughly(duration),
    }
}

/// Reads a time, or a duration that stands for so long ago.
#[cfg(any(feature = "cli", feature = "web"))]
pub(crate) fn parse_past(text: &str) -> Result<DateTime<Utc>, &'static str> {
    use chrono::SubsecRound;
    let ago = || {
        let ago = parse_duration(text.trim().trim_end_matches(" ago")).ok()?;
        Some((Utc::now() - ago.min(CENTURY)).trunc_subsecs(3))
    };
    parse(text.trim()).or_else(ago).ok_or(
        "write a time such as \"2031-03-04 05:06\", which is UTC, or how long ago, such as 2h",
    )
}

/// The time from `earlier` to `later`, or none.
pub(crate) fn between(earlier: DateTime<Utc>, later: DateTime<Utc>) -> Duration {
    (later - earlier).to_std().unwrap_or_default()
}

/// To the second, for people.
pub(crate) fn exact(time: DateTime<Utc>) -> String {
    time.format("%Y-%m-%d %H:%M:%S UTC").to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_that_was_held_up_is_not_put_off_beyond_its_bounds() {
        let seconds = Duration::from_secs;
        for (took, [least, most], rest) in [(1, [0, 90], 40), (20, [1, 30], 30), (1, [60, 30], 60)]
        {
            let before = Instant::now();
            let next = after_rest(before - seconds(took), 40, seconds(least)..=seconds(most));
            let latest = deadline(seconds(rest) + before.elapsed() * 40);
            assert!((before + seconds(rest)..=latest).contains(&next), "{took} {least} {most}");
        }
    }
}
