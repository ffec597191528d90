//! What Ruby's YAML takes an unquoted word for. It differs from YAML 1.2, so the parser cannot say.

use chrono::{NaiveDate, SecondsFormat};
use serde_json::{Value as Json, json};

/// Past this, a decimal stays in its scientific form, which would otherwise have any length.
const LARGEST_EXPONENT: u64 = 1_000;

/// The value, and its Ruby class.
pub(super) fn resolve(text: &str) -> (Json, &'static str) {
    let is = |words: &[&str]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
    if is(&["", "~", "null"]) {
        (Json::Null, "NilClass")
    } else if is(&["true", "yes", "on"]) {
        (true.into(), "TrueClass")
    } else if is(&["false", "no", "off"]) {
        (false.into(), "FalseClass")
    } else if let Some(symbol) = symbol(text) {
        (symbol.into(), "Symbol")
    } else if let Some(time) = time(text) {
        (time.into(), "Time")
    } else if let Some(date) = date(text) {
        (date.into(), "Date")
    } else if let Some(integer) = integer(text) {
        (integer, "Integer")
    } else if let Some(float) = float(text) {
        (float, "Float")
    } else {
        (text.into(), "String")
    }
}

fn symbol(text: &str) -> Option<&str> {
    let name = text.strip_prefix(':').filter(|name| !name.is_empty() && !name.contains('\n'))?;
    let within = |quote: char| name.strip_prefix(quote)?.strip_suffix(quote);
    within('"').or_else(|| within('\'')).or(Some(name))
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn date(text: &str) -> Option<String> {
    let fits = text.find('-') == Some(4) && text.len() <= 10 && text.split('-').all(is_digits);
    Some(text.parse::<NaiveDate>().ok().filter(|_| fits)?.to_string())
}

/// In UTC, with nine digits. It needs a date and the seconds.
pub(super) fn time(text: &str) -> Option<String> {
    let (day, clock) = text.split_once([' ', 'T', 't'])?;
    let (day, clock) = (date(day)?, clock.trim_start());
    let (clock, zone) = clock.split_at(clock.find([' ', 'Z', '+', '-']).unwrap_or(clock.len()));
    let (whole, fraction) = clock.split_once('.').unwrap_or((clock, "0"));
    let widths = Vec::from_iter(whole.split(':').map(|part| is_digits(part).then_some(part.len())));
    let zone = zone.trim_start();
    let is_zone = matches!(zone, "" | "Z")
        || zone.strip_prefix(['+', '-']).is_some_and(|offset| offset.split(':').all(is_digits));
    if !(matches!(widths[..], [Some(1 | 2), Some(2), Some(2)]) && is_digits(fraction) && is_zone) {
        return None;
    }
    let time = crate::time::parse(&format!("{day}T{clock}{zone}"))?;
    Some(time.to_rfc3339_opts(SecondsFormat::Nanos, true))
}

/// The sign, and the rest.
fn signed(text: &str) -> (&'static str, &str) {
    match text.strip_prefix('-') {
        Some(rest) => ("-", rest),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    }
}

fn integer(text: &str) -> Option<Json> {
    let (sign, body) = signed(text);
    if !body.starts_with(|c: char| c.is_ascii_digit()) {
        return None;
    }
    let digits = body.replace(['_', ','], "");
    let in_radix = |digits: &str, radix: u32| {
        let is_valid = digits.chars().all(|c| c.is_digit(radix));
        u128::from_str_radix(digits, radix).ok().filter(|_| is_valid).map(|n| n.to_string())
    };
    let decimal = match body.as_bytes() {
        _ if body.contains(':') => base_sixty(body)?.to_string(),
        [b'0', b'x', ..] => in_radix(&digits[2..], 16)?,
        [b'0', b'b', ..] => in_radix(&digits[2..], 2)?,
        [b'0', ..] => in_radix(&digits, 8)?,
        _ if body.split(['_', ',']).all(is_digits) => digits,
        _ => return None,
    };
    let whole = format!("{sign}{decimal}");
    let small = whole.parse::<i64>().map(Json::from).or(whole.parse::<u64>().map(Json::from));
    Some(small.unwrap_or_else(|_| json!({"$int": whole})))
}

/// `12:30` is hours and minutes, as seconds.
fn base_sixty(text: &str) -> Option<u64> {
    let number = |part: &str| part.parse::<u32>().ok().filter(|_| is_digits(part)).map(u64::from);
    let sixtieth = |part: &str| number(part).filter(|number| *number < 60 && part.len() <= 2);
    let (hours, rest) = text.split_once(':')?;
    let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "0"));
    Some(number(&hours.replace('_', ""))? * 3_600 + sixtieth(minutes)? * 60 + sixtieth(seconds)?)
}

/// It has a dot, and an exponent has a sign.
fn float(text: &str) -> Option<Json> {
    let (sign, body) = signed(text);
    if body.eq_ignore_ascii_case(".inf") {
        return Some(json!({"$float": format!("{sign}inf")}));
    } else if text.eq_ignore_ascii_case(".nan") {
        return Some(json!({"$float": "nan"}));
    }
    let (whole, rest) = body.split_once('.')?;
    let (fraction, exponent) = rest.split_once(['e', 'E']).unwrap_or((rest, "+0"));
    let digits = whole.replace(['_', ','], "");
    let fits = !whole.starts_with(['_', ','])
        && is_digits(&format!("{digits}{fraction}"))
        && exponent.strip_prefix(['+', '-']).is_some_and(is_digits);
    let float = format!("{sign}{digits}.{fraction}e{exponent}").parse::<f64>().ok();
    float.filter(|_| fits).map(|float| match float.is_finite() {
        true => float.into(),
        false => json!({"$float": float.to_string()}),
    })
}

/// From `18:0.1999e2` to `19.99`.
pub(super) fn decimal(dumped: &str) -> String {
    let text = dumped.split_once(':').map_or(dumped, |(_precision, text)| text);
    let plain = || {
        let (sign, body) = signed(text);
        let (digits, exponent) = body.strip_prefix("0.")?.split_once(['e', 'E'])?;
        let exponent: i64 = exponent.parse().ok().filter(|_| is_digits(digits))?;
        let places = Some(exponent.unsigned_abs()).filter(|n| *n <= LARGEST_EXPONENT)? as usize;
        Some(match digits.split_at_checked(places) {
            _ if exponent <= 0 => format!("{sign}0.{}{digits}", "0".repeat(places)),
            Some((whole, fraction)) if !fraction.is_empty() => format!("{sign}{whole}.{fraction}"),
            _ => format!("{sign}{digits:0<places$}.0"),
        })
    };
    plain().unwrap_or_else(|| text.to_owned())
}
