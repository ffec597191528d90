//! Job names, and how one is read from a handler.

use super::ruby::{self, RubyJob};
use super::scan::scan;
use super::{MAX_NAME_BYTES, Malformed};

/// Begins the name of a Ruby handler that we cannot read. No job may have such a name, so those
/// rows wait for Ruby.
const UNREAD: &str = "ruby/";

/// Checks that `name` can stand in a YAML tag and in the `name` column.
pub(crate) fn check_name(name: &str) -> Result<(), String> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || "_-.:/#!?=".contains(c);
    if name.is_empty() || name.len() > MAX_NAME_BYTES || !name.chars().all(allowed) {
        let shown = crate::text::excerpt(name);
        return Err(format!("\"{shown}\" must be 1 to 255 ASCII letters, digits or `_-.:/#!?=`"));
    }
    if name.starts_with(UNREAD) {
        return Err(format!(
            "\"{name}\" begins with `{UNREAD}`, which is kept for Ruby's handlers"
        ));
    }
    Ok(())
}

/// How the handlers that we write for this name begin.
pub(crate) fn opening(name: &str) -> String {
    format!("--- !{}", name.replace('#', "%23").replace('!', "%21"))
}

/// What a handler says that it is.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Naming {
    Own(String),
    Ruby(String),
    /// It has a Ruby tag, so Ruby may be able to read it. The name is that tag.
    LeftForRuby(String, Malformed),
}

impl Naming {
    /// The value for the `name` column.
    pub(crate) fn into_name(self) -> String {
        let (Self::Own(name) | Self::Ruby(name) | Self::LeftForRuby(name, _)) = self;
        name
    }
}

/// `handler` may be only the start of a handler that has `bytes` bytes.
pub(crate) fn name_of(handler: &[u8], bytes: usize) -> Result<Naming, Malformed> {
    read_name(handler, bytes).or_else(|why| match first_ruby_tag(handler) {
        Some(tag) => Ok(Naming::LeftForRuby(tag, why)),
        None => Err(why),
    })
}

/// Whether a handler that we cannot read is to be left for Ruby.
pub(crate) fn is_rubys(handler: &[u8]) -> bool {
    // A worker asks this of every row, and text is searched many bytes at a time.
    str::from_utf8(handler)
        .map_or_else(|_| first_ruby_tag(handler).is_some(), |text| text.contains(ruby::TAG))
}

fn read_name(handler: &[u8], bytes: usize) -> Result<Naming, Malformed> {
    if bytes > super::MAX_HANDLER_BYTES {
        return Err(Malformed::TooLarge(bytes));
    }
    let handler = str::from_utf8(handler).map_err(|_| Malformed::NotText)?;
    if let Some(job) = RubyJob::read(handler)? {
        return Ok(Naming::Ruby(job.name));
    }
    let tag = scan(handler)?.tag.ok_or(Malformed::NoTag)?;
    let name = tag.strip_prefix('!').ok_or(Malformed::NoTag)?;
    check_name(name).map_err(Malformed::BadName)?;
    Ok(Naming::Own(name.to_owned()))
}

/// Found without parsing, because a broken Ruby handler is still Ruby's.
fn first_ruby_tag(handler: &[u8]) -> Option<String> {
    let start =
        handler.windows(ruby::TAG.len()).position(|bytes| bytes == ruby::TAG.as_bytes())? + 1;
    let tag = handler[start..].iter().take_while(|byte| byte.is_ascii_graphic());
    Some(tag.take(MAX_NAME_BYTES).map(|&byte| char::from(byte)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(handler: &str) -> Result<String, Malformed> {
        name_of(handler.as_bytes(), handler.len()).map(Naming::into_name)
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
    fn a_ruby_handler_has_its_class_as_its_name_unless_it_is_broken() {
        assert_eq!(name("--- !ruby/struct:Noop\nn: 1").as_deref(), Ok("Noop"));
        assert_eq!(name("--- !ruby/object:Mail\n[: *x").as_deref(), Ok("ruby/object:Mail"));
    }

    #[test]
    fn a_methods_name_comes_back_from_our_own_tag() {
        for method in ["Pot#boil!", "Pot.hot?", "Pot#heat="] {
            assert_eq!(name(&opening(method)).as_deref(), Ok(method));
        }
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
