//! Job names, and how one is read from a handler.

use super::{Malformed, scan::scan};

/// Begins the tags that Ruby writes. No job of ours may have such a name, so those rows wait for Ruby.
const RUBY: &str = "ruby/";
const MAX_NAME_BYTES: usize = 255;

/// Checks that `name` can stand in a YAML tag and in the `name` column.
pub(crate) fn check_name(name: &str) -> Result<(), String> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || "_-.:/".contains(c);
    if name.is_empty() || name.len() > MAX_NAME_BYTES || !name.chars().all(allowed) {
        let shown = crate::text::excerpt(name);
        return Err(format!("\"{shown}\" must be 1 to 255 ASCII letters, digits or `_-.:/`"));
    }
    if name.starts_with(RUBY) {
        return Err(format!("\"{name}\" begins with `{RUBY}`, which is kept for Ruby's handlers"));
    }
    Ok(())
}

/// The value for the `name` column of a row that came without one.
///
/// `handler` may be only the start of a handler that has `bytes` bytes.
pub(crate) fn name_of(handler: &[u8], bytes: usize) -> Result<String, Malformed> {
    own_name(handler, bytes).or_else(|malformed| ruby_name(handler).ok_or(malformed))
}

fn own_name(handler: &[u8], bytes: usize) -> Result<String, Malformed> {
    if bytes > super::MAX_HANDLER_BYTES {
        return Err(Malformed::TooLarge(bytes));
    }
    let handler = str::from_utf8(handler).map_err(|_| Malformed::NotText)?;
    let tag = scan(handler)?.ok_or(Malformed::NoTag)?;
    let name = tag.strip_prefix('!').ok_or(Malformed::NoTag)?;
    check_name(name).map_err(Malformed::BadName)?;
    Ok(name.to_owned())
}

/// The first Ruby tag, found without parsing because a broken Ruby handler is still Ruby's.
fn ruby_name(handler: &[u8]) -> Option<String> {
    let is_tag = |bytes: &[u8]| bytes.strip_prefix(b"!") == Some(RUBY.as_bytes());
    let start = handler.windows(RUBY.len() + 1).position(is_tag)? + 1;
    let tag = handler[start..].iter().take_while(|byte| byte.is_ascii_graphic());
    Some(tag.take(MAX_NAME_BYTES).map(|&byte| char::from(byte)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(handler: &str) -> Result<String, Malformed> {
        name_of(handler.as_bytes(), handler.len())
    }

    #[test]
    fn the_name_is_the_tag_however_the_handler_is_laid_out() {
        for handler in [
            "--- !Shop::Mail\nto: a\n",
            "--- !Shop::Mail {to: a}",
            "!Shop::Mail {}",
            "--- !Shop::Mail",
            "\u{feff}# note\r\n--- !Shop::Mail\r\nto: a\r\n",
            "--- !Shop::Mail\nto: |\n  !ruby/object:Quoted",
        ] {
            assert_eq!(name(handler).as_deref(), Ok("Shop::Mail"), "{handler:?}");
        }
    }

    #[test]
    fn a_ruby_handler_is_named_for_ruby_even_when_it_is_broken() {
        assert_eq!(name("--- !ruby/struct:Noop\nn: 1").as_deref(), Ok("ruby/struct:Noop"));
        assert_eq!(name("--- !ruby/object:Mail\n[: *x").as_deref(), Ok("ruby/object:Mail"));
    }

    #[test]
    fn text_without_a_usable_tag_has_no_name() {
        assert_eq!(name(""), Err(Malformed::NoTag));
        assert_eq!(name(r#"{"job": "Noop"}"#), Err(Malformed::NoTag));
        assert_eq!(name("--- !!map {}"), Err(Malformed::NoTag));
        assert!(matches!(name("--- !a(b) {}"), Err(Malformed::BadName(_))));
        assert!(matches!(name("--- !Noop {n: ["), Err(Malformed::NotYaml(_))));
        assert_eq!(name_of(b"--- !Noop \xff", 11), Err(Malformed::NotText));
    }
}
