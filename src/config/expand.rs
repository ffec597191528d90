//! Puts the values of variables where `jobs.yml` says `${NAME}`.

use std::rc::Rc;

use super::entries::{Entry, Flaw, entries};
use super::input::{MAX_BYTES, Reference, split_name};
use super::variables::Variables;
use crate::handler::{Node, Shape};
use crate::text;

pub(super) const NO_ERB: &str = "ERB is not run here: write a variable as ${NAME}";
const MAX_DEPTH: usize = 8;

pub(super) struct Expander<'a> {
    /// The entry that is expanded, which errors name.
    owner: &'a Entry,
    /// `None` for a section that is not in use, whose variables are for another machine.
    variables: Option<&'a Variables>,
    /// Why a variable could not be put in. That is an error only if the value turns out to count.
    pub missing: Option<Flaw>,
    /// Whether there was something like `$NAME`, and no such variable.
    pub has_bare_dollar: bool,
}

impl<'a> Expander<'a> {
    pub(super) fn new(owner: &'a Entry, variables: Option<&'a Variables>) -> Self {
        Self { owner, variables, missing: None, has_bare_dollar: false }
    }

    /// The entry with its variables in place, but for those in its `literal` fields.
    pub(super) fn entry(&mut self, literal: &[&str]) -> Result<Entry, Flaw> {
        Ok(Entry { value: self.node(&self.owner.value, literal)?, ..self.owner.clone() })
    }

    fn node(&mut self, node: &Rc<Node>, literal: &[&str]) -> Result<Rc<Node>, Flaw> {
        let shape = match &node.shape {
            Shape::Scalar { text, is_plain } => match self.scalar(text)? {
                expanded if expanded == *text => {
                    Shape::Scalar { text: expanded, is_plain: *is_plain }
                }
                // It is text whatever it spells, but with none the setting is left out.
                text => Shape::Scalar { is_plain: text.is_empty(), text },
            },
            Shape::List(items) => Shape::List(
                items.iter().map(|item| self.node(item, &[])).collect::<Result<_, _>>()?,
            ),
            Shape::Map(_) => {
                let mut pairs = Vec::new();
                for Entry { key, line, value } in entries(node)? {
                    let is_literal = literal.contains(&&*key);
                    let shape = Shape::Scalar { text: self.scalar(&key)?, is_plain: false };
                    let value = if is_literal { value } else { self.node(&value, &[])? };
                    pairs.push((Rc::new(Node { line, tag: None, shape }), value));
                }
                Shape::Map(pairs)
            }
            Shape::Cycle => Shape::Cycle,
        };
        Ok(Rc::new(Node { line: node.line, tag: node.tag.clone(), shape }))
    }

    fn scalar(&mut self, text: &str) -> Result<String, Flaw> {
        if text.contains("<%") {
            return Err(self.owner.flaw(NO_ERB));
        }
        let mut expanded = String::new();
        self.text(text, 0, &mut expanded).map_err(|why| self.owner.flaw(why))?;
        Ok(if self.missing.is_some() { text.to_owned() } else { expanded })
    }

    /// No error quotes `text`, which may be a password.
    fn text(&mut self, mut text: &str, depth: usize, out: &mut String) -> Result<(), &'static str> {
        while let Some((before, after)) = text.split_once('$') {
            out.push_str(before);
            if let Some(rest) = after.strip_prefix("${") {
                out.push_str("${");
                text = rest;
            } else if let Some(inner) = after.strip_prefix('{') {
                let (reference, rest) = (split_at_closing_brace(inner))
                    .and_then(|(inner, rest)| Some((Reference::parse(inner)?, rest)))
                    .ok_or("write ${NAME} or ${NAME:-default}, or $${ for a literal ${")?;
                self.reference(&reference, depth, out)?;
                text = rest;
            } else {
                if !out.ends_with(|c: char| c.is_alphanumeric() || c == '$') {
                    self.bare(after);
                }
                out.push('$');
                text = after;
            }
        }
        out.push_str(text);
        Ok(())
    }

    fn reference(
        &mut self,
        Reference { name, default }: &Reference<'_>,
        depth: usize,
        out: &mut String,
    ) -> Result<(), &'static str> {
        let why = match (self.variables.map(|variables| variables.value(name)), default) {
            _ if depth == MAX_DEPTH => return Err("its defaults are nested too deep"),
            _ if out.len() > MAX_BYTES => return Err("its variables make it longer than 1 MiB"),
            (Some(Ok(Some(value))), _) => {
                out.push_str(&value);
                return Ok(());
            }
            (Some(Ok(None)), Some(default)) => return self.text(default, depth + 1, out),
            (Some(Err(error)), _) => error.to_string(),
            _ => {
                let name = text::excerpt(name);
                format!("{name} is not set: give it a value, or write ${{{name}:-}} to do without")
            }
        };
        self.missing.get_or_insert_with(|| self.owner.flaw(why));
        Ok(())
    }

    /// `$NAME` and `$(NAME)` stay as they are, as a password needs, unless that is plainly a slip.
    fn bare(&mut self, after: &str) {
        let (name, _) = split_name(after.strip_prefix('(').unwrap_or(after));
        let is_like_variable = name.len() > 1 && !name.contains(char::is_lowercase);
        match self.variables.filter(|_| is_like_variable).map(|variables| variables.value(name)) {
            None => {}
            Some(Ok(None)) => self.has_bare_dollar = true,
            Some(_) => {
                let why = format!("write ${{{name}}}, with the braces, for that variable's value");
                self.missing.get_or_insert_with(|| self.owner.flaw(why));
            }
        }
    }
}

fn split_at_closing_brace(text: &str) -> Option<(&str, &str)> {
    let mut open = 1;
    let (end, _) = text.match_indices(['{', '}']).find(|(_, brace)| {
        open += if *brace == "{" { 1 } else { -1 };
        open == 0
    })?;
    Some((&text[..end], &text[end + 1..]))
}
