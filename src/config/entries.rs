//! The maps of `jobs.yml`, and errors that name their line.

use std::rc::Rc;

use serde_yaml::Value;

use super::text::FromText;
use crate::handler::{Node, Shape};
use crate::text::{self, command};

/// A line, and what is wrong on it.
pub(super) type Flaw = (usize, String);

#[derive(Debug, Clone)]
pub(super) struct Entry {
    pub key: String,
    pub line: usize,
    pub value: Rc<Node>,
}

/// A map's own entries, and those that it takes in with `<<`.
pub(super) fn entries(node: &Node) -> Result<Vec<Entry>, Flaw> {
    let pairs = match &node.shape {
        Shape::Map(pairs) => pairs,
        _ if node.is_null() => return Ok(Vec::new()),
        _ => return Err((node.line, "write keys with values here, as in `name: value`".into())),
    };
    let (mut own, mut merged) = (Vec::new(), Vec::new());
    let mut seen = std::collections::HashSet::new();
    for (key, value) in pairs {
        let (line, key) =
            (key.line, key.text().ok_or((key.line, "a key must be a word".to_owned()))?);
        match (key, &value.shape) {
            ("<<", Shape::List(maps)) => {
                for map in maps {
                    merged.append(&mut entries(map)?);
                }
            }
            ("<<", _) => merged.append(&mut entries(value)?),
            _ if seen.insert(key.to_owned()) => {
                own.push(Entry { key: key.to_owned(), line, value: Rc::clone(value) })
            }
            _ => return Err((line, format!("`{}` is there twice: keep one", text::excerpt(key)))),
        }
    }
    own.extend(merged.into_iter().filter(|entry| seen.insert(entry.key.clone())));
    Ok(own)
}

impl Entry {
    pub(super) fn flaw(&self, why: impl std::fmt::Display) -> Flaw {
        (self.line, format!("{}: {why}", text::excerpt(&self.key)))
    }

    pub(super) fn unknown(&self, known: &[&str]) -> Flaw {
        let cure = match text::nearest(self.key.trim_start_matches(':'), known) {
            Some(near) => format!("did you mean `{near}`?"),
            None if known.len() < 12 => format!("use {}", known.join(", ")),
            None => format!("{} lists them", command("config")),
        };
        (self.line, format!("there is no key `{}`: {cure}", text::excerpt(&self.key)))
    }

    /// Its value as texts: one, those of a list, or each key of a map `paired_by` that with its value.
    pub(super) fn parts(&self, paired_by: Option<char>) -> Result<Vec<String>, Flaw> {
        let word = |node: &Node| match node.text() {
            Some(text) if !has_own_tag(node) => Ok(text.to_owned()),
            // Sidekiq lists a queue with its weight.
            None if self.key == "queues" => {
                Err(self.flaw("list only the names, and put weights in `queue_weights`"))
            }
            _ => Err(self.flaw("write a plain value, or a list of them")),
        };
        match (&self.value.shape, paired_by) {
            (Shape::List(items), _) => items.iter().map(|item| word(item)).collect(),
            (Shape::Map(_), Some(mark)) => (entries(&self.value)?.iter())
                .map(|entry| Ok(format!("{}{mark}{}", entry.key, word(&entry.value)?)))
                .collect(),
            _ => Ok(vec![word(&self.value)?]),
        }
    }

    pub(super) fn read<T: FromText>(&self) -> Result<T, Flaw> {
        T::from_texts(&self.parts(T::PAIRED_BY)?).map_err(|why| self.flaw(why))
    }
}

fn has_own_tag(node: &Node) -> bool {
    node.tag.as_ref().is_some_and(|tag| tag.starts_with('!'))
}

/// What a payload stands for.
pub(super) fn data(node: &Node) -> Result<Value, Flaw> {
    Ok(match &node.shape {
        _ if has_own_tag(node) => {
            return Err((
                node.line,
                "a payload has no YAML tags: write an enum as {Variant: value}".into(),
            ));
        }
        Shape::Scalar { text, is_plain: true } if node.tag.is_none() => {
            match serde_yaml::from_str(text) {
                Ok(value @ (Value::Null | Value::Bool(_) | Value::Number(_)))
                    if !text.starts_with("---") =>
                {
                    value
                }
                _ => text.as_str().into(),
            }
        }
        Shape::Scalar { text, .. } => text.as_str().into(),
        Shape::List(items) => {
            Value::Sequence(items.iter().map(|item| data(item)).collect::<Result<_, _>>()?)
        }
        Shape::Map(_) => {
            let field = |entry: Entry| Ok((entry.key.into(), data(&entry.value)?));
            Value::Mapping(entries(node)?.into_iter().map(field).collect::<Result<_, Flaw>>()?)
        }
        Shape::Cycle => return Err((node.line, "an alias names the value that it is in".into())),
    })
}
