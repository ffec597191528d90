//! YAML as it was written, with each value's line, tag and quoting.

use std::collections::HashMap;
use std::rc::Rc;

use super::Malformed;
use super::events::{Event, Events};
use super::scan::scan_with_cycles;

#[derive(Debug)]
pub(crate) struct Node {
    pub line: usize,
    pub tag: Option<String>,
    pub shape: Shape,
}

#[derive(Debug)]
pub(crate) enum Shape {
    Scalar {
        text: String,
        is_plain: bool,
    },
    List(Vec<Rc<Node>>),
    Map(Vec<(Rc<Node>, Rc<Node>)>),
    /// An alias of a value that holds it.
    Cycle,
}

impl Node {
    /// `None` for a text with no document. Within the limits, so a walk of it is bounded.
    pub(crate) fn parse(yaml: &str) -> Result<Option<Rc<Self>>, Malformed> {
        scan_with_cycles(yaml)?.require_few()?;
        let mut events = Events::new(yaml).with_text();
        let mut anchors: HashMap<String, Rc<Self>> = HashMap::new();
        let (mut open, mut items) = (Vec::new(), Vec::<Rc<Self>>::new());
        while let Some(event) = events.next().map_err(Malformed::NotYaml)? {
            let line = events.line;
            let (anchor, node) = match event {
                Event::Scalar { anchor, tag, text, is_plain, .. } => {
                    (anchor, Self { line, tag, shape: Shape::Scalar { text, is_plain } })
                }
                Event::Open { anchor, tag, is_map } => {
                    open.push((anchor, tag, is_map, line, items.len()));
                    continue;
                }
                Event::Close if let Some((anchor, tag, is_map, line, first)) = open.pop() => {
                    let own = items.split_off(first);
                    let pairs =
                        || own.as_chunks().0.iter().cloned().map(|[key, value]| (key, value));
                    let shape =
                        if is_map { Shape::Map(pairs().collect()) } else { Shape::List(own) };
                    (anchor, Self { line, tag, shape })
                }
                Event::Alias(anchor) if let Some(node) = anchors.get(&anchor) => {
                    items.push(Rc::clone(node));
                    continue;
                }
                Event::Alias(_) => (None, Self { line, tag: None, shape: Shape::Cycle }),
                _ => continue,
            };
            let node = Rc::new(node);
            anchors.extend(anchor.map(|anchor| (anchor, Rc::clone(&node))));
            items.push(node);
        }
        Ok(items.pop())
    }

    pub(crate) fn text(&self) -> Option<&str> {
        if let Shape::Scalar { text, .. } = &self.shape { Some(text) } else { None }
    }

    pub(super) fn entries(&self) -> &[(Rc<Self>, Rc<Self>)] {
        if let Shape::Map(entries) = &self.shape { entries } else { &[] }
    }

    pub(super) fn get(&self, key: &str) -> Option<&Self> {
        self.entries().iter().find(|(name, _)| name.text() == Some(key)).map(|(_, value)| &**value)
    }

    /// Whether nothing at all was written for it.
    pub(crate) fn is_blank(&self) -> bool {
        self.is_null() && self.text() == Some("")
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(&self.shape, Shape::Scalar { text, is_plain: true }
            if self.tag.is_none() && (matches!(&**text, "" | "~") || text.eq_ignore_ascii_case("null")))
    }
}
