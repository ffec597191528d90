//! The oldest servers that have what our statements need.

use crate::{Error, Result, text};

/// Refuses a `version`, as the server words it, that is before `oldest`.
pub(crate) fn require(server: &str, version: &str, oldest: &[u32]) -> Result<()> {
    let digits =
        version.split(|c: char| !c.is_ascii_digit() && c != '.').next().unwrap_or_default();
    let numbers: Vec<u32> = digits.split('.').map_while(|number| number.parse().ok()).collect();
    // A server that words it in some other way gets the benefit of the doubt.
    if numbers.is_empty() || numbers[..] >= *oldest {
        return Ok(());
    }
    let oldest = Vec::from_iter(oldest.iter().map(u32::to_string)).join(".");
    Err(Error::Unsupported(format!(
        "{server} {} is too old: upgrade it to {oldest} or later",
        text::excerpt(digits)
    )))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_compare_by_their_numbers() {
        for version in ["10.6.0", "10.11.14-MariaDB-0+deb12u2", "12beta1", "unheard of"] {
            assert!(require("MariaDB", version, &[10, 6]).is_ok(), "{version}");
        }
        let refusal = require("MariaDB", "10.5.29-MariaDB-log", &[10, 6]).unwrap_err();
        assert_eq!(refusal.to_string(), "MariaDB 10.5.29 is too old: upgrade it to 10.6 or later");
        assert!(require("PostgreSQL", "9.6.24 (Debian)", &[12]).is_err());
    }
}
