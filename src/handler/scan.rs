//! Checks YAML against the limits by streaming its events, before anything is built from it.

use std::collections::HashMap;

use super::events::{Event, Events};
use super::{MAX_ALIASED_VALUES, MAX_DEPTH, MAX_HANDLER_BYTES, MAX_UNTYPED_VALUES, Malformed};

/// Past this many values, it is worth the memory to read a handler as a stream.
const MANY_VALUES: usize = 10_000;

/// What a scan has learned of YAML that is within the limits.
#[derive(Debug, Default)]
pub(super) struct Scanned {
    /// That of the root value.
    pub tag: Option<String>,
    pub values: usize,
    /// Whether it has anchors, or tags below the root.
    pub is_elaborate: bool,
}

impl Scanned {
    pub(super) fn suits_a_stream(&self) -> bool {
        self.values > MANY_VALUES && !self.is_elaborate
    }

    /// For whatever would hold all of its values without their types.
    pub(super) fn require_few(&self) -> Result<(), Malformed> {
        if self.values > MAX_UNTYPED_VALUES { Err(Malformed::TooMany) } else { Ok(()) }
    }
}

/// Checks the limits, and parses only when a count of bytes cannot vouch for them.
pub(super) fn check_limits(yaml: &str) -> Result<Option<Scanned>, Malformed> {
    // An alias needs a `*`, every level of nesting one of the first marks, and any other value a comma.
    let count = |marks: &[u8]| yaml.bytes().filter(|byte| marks.contains(byte)).count();
    let harmless = yaml.len() <= MAX_HANDLER_BYTES
        && !yaml.contains('*')
        && !yaml.contains("%TAG")
        && count(b"[{-:?") <= MAX_DEPTH
        && (yaml.len() <= MANY_VALUES || count(b",") <= MANY_VALUES);
    if harmless { Ok(None) } else { scan(yaml).map(Some) }
}

/// Checks syntax and limits.
pub(super) fn scan(yaml: &str) -> Result<Scanned, Malformed> {
    scan_with(yaml, Scan::default())
}

/// As [`scan`], but an alias may name a value that it is inside of.
pub(super) fn scan_with_cycles(yaml: &str) -> Result<Scanned, Malformed> {
    scan_with(yaml, Scan { allows_cycles: true, ..Scan::default() })
}

fn scan_with(yaml: &str, mut scan: Scan) -> Result<Scanned, Malformed> {
    if yaml.len() > MAX_HANDLER_BYTES {
        return Err(Malformed::TooLarge(yaml.len()));
    }
    // The parser takes quadratic time over these, and copies each into every tag that uses it.
    let line_breaks = ['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}', '\u{feff}'];
    if yaml.contains("%TAG") && yaml.split(line_breaks).any(|line| line.starts_with("%TAG")) {
        return Err(Malformed::NotYaml("%TAG directives are not supported".into()));
    }
    let mut events = Events::new(yaml);
    while let Some(event) = events.next().map_err(Malformed::NotYaml)? {
        scan.take(event)?;
    }
    Ok(scan.found)
}

/// What a value amounts to once its aliases are expanded.
#[derive(Debug, Clone, Copy, Default)]
struct Weight {
    values: usize,
    bytes: usize,
    depth: usize,
}

impl Weight {
    fn add(&mut self, other: Self) {
        self.values += other.values;
        self.bytes += other.bytes;
        self.depth = self.depth.max(other.depth);
    }
}

#[derive(Default)]
struct Scan {
    /// The lists and maps that have begun and not ended, each with its anchor.
    open: Vec<(Option<String>, Weight)>,
    /// The weight is there once the anchored value has ended.
    anchors: HashMap<String, Option<Weight>>,
    aliased: Weight,
    documents: usize,
    found: Scanned,
    allows_cycles: bool,
}

impl Scan {
    fn take(&mut self, event: Event) -> Result<(), Malformed> {
        match event {
            Event::Document => {
                self.documents += 1;
                if self.documents > 1 {
                    return Err(Malformed::NotYaml("more than one document".into()));
                }
            }
            Event::Scalar { anchor, tag, bytes, .. } => {
                self.begin(anchor.as_deref(), tag)?;
                self.finish(anchor, Weight { values: 1, bytes, depth: 0 });
            }
            Event::Open { anchor, tag, .. } => {
                self.begin(anchor.as_deref(), tag)?;
                self.open.push((anchor, Weight { values: 1, ..Weight::default() }));
                if self.open.len() > MAX_DEPTH {
                    return Err(Malformed::TooDeep);
                }
            }
            Event::Close => {
                if let Some((anchor, weight)) = self.open.pop() {
                    self.finish(anchor, Weight { depth: weight.depth + 1, ..weight });
                }
            }
            Event::Alias(anchor) => self.expand(&anchor)?,
            Event::Other => {}
        }
        Ok(())
    }

    fn begin(&mut self, anchor: Option<&str>, tag: Option<String>) -> Result<(), Malformed> {
        self.found.values += 1;
        self.found.is_elaborate |= anchor.is_some() || (tag.is_some() && !self.open.is_empty());
        if self.open.is_empty() {
            self.found.tag = tag;
        }
        if self.found.is_elaborate {
            self.found.require_few()?;
        }
        match anchor {
            // YAML allows it, but the deserializer then follows aliases to the wrong value.
            Some(anchor) if self.anchors.insert(anchor.to_owned(), None).is_some() => {
                Err(Malformed::NotYaml(format!("the anchor &{anchor} is used twice")))
            }
            _ => Ok(()),
        }
    }

    fn expand(&mut self, anchor: &str) -> Result<(), Malformed> {
        if self.allows_cycles && matches!(self.anchors.get(anchor), Some(None)) {
            return Ok(());
        }
        let Some(&Some(weight)) = self.anchors.get(anchor) else {
            return Err(Malformed::NotYaml(format!("the alias *{anchor} names no finished value")));
        };
        self.aliased.add(weight);
        if self.aliased.values > MAX_ALIASED_VALUES || self.aliased.bytes > MAX_HANDLER_BYTES {
            return Err(Malformed::TooAliased);
        }
        if self.open.len() + weight.depth > MAX_DEPTH {
            return Err(Malformed::TooDeep);
        }
        self.finish(None, weight);
        Ok(())
    }

    fn finish(&mut self, anchor: Option<String>, weight: Weight) {
        if let Some(anchor) = anchor {
            self.anchors.insert(anchor, Some(weight));
        }
        if let Some((_, parent)) = self.open.last_mut() {
            parent.add(weight);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::seeded;

    fn check_limits(yaml: &str) -> Result<(), Malformed> {
        super::check_limits(yaml).map(drop)
    }

    fn nested(levels: usize) -> String {
        format!("{}{}", "[".repeat(levels), "]".repeat(levels))
    }

    #[test]
    fn nesting_is_allowed_up_to_the_limit() {
        assert_eq!(check_limits(&nested(MAX_DEPTH)), Ok(()));
        assert_eq!(check_limits(&nested(MAX_DEPTH + 1)), Err(Malformed::TooDeep));
        assert_eq!(check_limits(&nested(4_000_000)), Err(Malformed::TooDeep));
        assert_eq!(check_limits(&"- ".repeat(MAX_DEPTH + 1)), Err(Malformed::TooDeep));
    }

    #[test]
    fn nesting_through_an_alias_counts() {
        let yaml = format!("a: &a {}\nb: {}*a{}", nested(40), "[".repeat(40), "]".repeat(40));
        assert_eq!(check_limits(&yaml), Err(Malformed::TooDeep));
    }

    #[test]
    fn aliases_are_bounded_by_values_and_by_bytes() {
        assert_eq!(check_limits("a: &a [1, 2]\nb: [*a, *a]"), Ok(()));

        let mut doubling = "v0: &v0 [x, x]\n".to_owned();
        for n in 1..60 {
            doubling += &format!("v{n}: &v{n} [*v{0}, *v{0}]\n", n - 1);
        }
        assert_eq!(check_limits(&doubling), Err(Malformed::TooAliased));

        let long = format!("a: &a {}\nb: [{}]", "x".repeat(100_000), "*a,".repeat(200));
        assert_eq!(check_limits(&long), Err(Malformed::TooAliased));
    }

    #[test]
    fn aliases_that_cannot_be_followed_safely_are_refused() {
        for yaml in ["&a [*a]", "[&a 1, &a 2, &b 3, *a]", "*missing", "%TAG ! x\n--- !a"] {
            assert!(matches!(check_limits(yaml), Err(Malformed::NotYaml(_))), "{yaml}");
        }
    }

    proptest! {
        #![proptest_config(seeded(20_000))]

        #[test]
        fn what_the_scan_rejects_the_deserializer_rejects_too(
            yaml in r#"([-\[\]{}:,?*!|>'"%#<\\ \n\r\ta1é\u{2028}]|---|\.\.\.|%C3|%A9){0,24}"#
        ) {
            prop_assert!(scan(&yaml).is_ok() || serde_yaml::from_str::<serde_yaml::Value>(&yaml).is_err());
        }
    }
}
