//! Reads a handler straight from its events: a large one, or a [simple](super::simple) one.
//!
//! `serde_yaml` first collects all of a document's events, at over 100 bytes each, and a number in
//! a list may have only two. This gives the same values for YAML without anchors and inner tags.

use serde::de::{self, DeserializeSeed, Deserializer, Error as _, Visitor};
use serde::forward_to_deserialize_any;
use serde_yaml::Error;

use super::events::{Event, Events};

pub(super) struct Stream<'a> {
    parser: Option<Events<'a>>,
    /// Events that come before the parser's, the last one first.
    pending: Vec<Event>,
}

impl<'a> Stream<'a> {
    pub(super) fn new(yaml: &'a str) -> Self {
        Self { parser: Some(Events::new(yaml).with_text()), pending: Vec::new() }
    }

    pub(super) fn of(mut events: Vec<Event>) -> Self {
        events.reverse();
        Self { parser: None, pending: events }
    }

    pub(super) fn line(&self) -> usize {
        self.parser.as_ref().map_or(1, |parser| parser.line)
    }

    fn take(&mut self) -> Result<Event, Error> {
        if let Some(event) = self.pending.pop() {
            return Ok(event);
        }
        loop {
            match self.parser.as_mut().map_or(Ok(None), Events::next).map_err(Error::custom)? {
                Some(Event::Document | Event::Other) => {}
                Some(event) => return Ok(event),
                None => return Err(Error::custom("the document ends too soon")),
            }
        }
    }

    /// Takes the next event only if `pick` makes something of it.
    fn take_if<T>(&mut self, pick: impl Fn(&Event) -> Option<T>) -> Result<Option<T>, Error> {
        let event = self.take()?;
        let picked = pick(&event);
        self.pending.extend(picked.is_none().then_some(event));
        Ok(picked)
    }

    /// Takes the next event only if it passes `test`.
    fn takes(&mut self, test: impl Fn(&Event) -> bool) -> Result<bool, Error> {
        Ok(self.take_if(|event| test(event).then_some(()))?.is_some())
    }

    fn takes_plain(&mut self, test: fn(&str) -> bool) -> Result<bool, Error> {
        self.takes(
            |event| matches!(event, Event::Scalar { text, is_plain: true, .. } if test(text)),
        )
    }
}

fn is_null(text: &str) -> bool {
    matches!(text, "" | "~" | "null" | "Null" | "NULL")
}

fn visit_plain<'de, V: Visitor<'de>>(text: String, visitor: V) -> Result<V::Value, Error> {
    match &*text {
        text if is_null(text) => visitor.visit_unit(),
        "true" | "True" | "TRUE" => visitor.visit_bool(true),
        "false" | "False" | "FALSE" => visitor.visit_bool(false),
        other => match other.parse::<serde_yaml::Number>() {
            Ok(number) => number.deserialize_any(visitor),
            Err(_) if other.trim_start_matches(['+', '-']).starts_with('0') => {
                visitor.visit_string(text)
            }
            Err(_) if let Ok(wide) = other.parse() => visitor.visit_u128(wide),
            Err(_) if let Ok(wide) = other.parse() => visitor.visit_i128(wide),
            Err(_) => visitor.visit_string(text),
        },
    }
}

macro_rules! same_as {
    ($target:ident: $($method:ident($($type:ty),*)),*) => {$(
        fn $method<V: Visitor<'de>>(self, $(_: $type,)* visitor: V) -> Result<V::Value, Error> {
            self.$target(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for &mut Stream<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.take()? {
            Event::Scalar { text, is_plain: true, .. } => visit_plain(text, visitor),
            Event::Scalar { text, .. } => visitor.visit_string(text),
            Event::Open { is_map, .. } => {
                let mut members = Members { stream: self, is_over: false };
                let value = if is_map {
                    visitor.visit_map(&mut members)
                } else {
                    visitor.visit_seq(&mut members)
                }?;
                if !members.is_over()? {
                    return Err(Error::custom("it has too many members"));
                }
                Ok(value)
            }
            _ => Err(Error::custom("a value is missing")),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.take()? {
            Event::Scalar { text, .. } => visitor.visit_string(text),
            other => {
                self.pending.push(other);
                self.deserialize_any(visitor)
            }
        }
    }

    // A whole number is a float too, however long it is.
    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let float = |event: &Event| match event {
            Event::Scalar { text, is_plain: true, .. } => {
                text.parse().ok().filter(|n: &f64| n.is_finite())
            }
            _ => None,
        };
        match self.take_if(float)? {
            Some(float) => visitor.visit_f64(float),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.takes_plain(is_null)? { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    // No value at all is an empty list, or an empty map.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match self.takes_plain(str::is_empty)? {
            true => visitor.visit_seq(Members { stream: self, is_over: true }),
            false => self.deserialize_any(visitor),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        if self.takes_plain(str::is_empty)? {
            return visitor.visit_map(Members { stream: self, is_over: true });
        }
        if self.takes(|event| matches!(event, Event::Open { is_map: false, .. }))? {
            return Err(Error::invalid_type(de::Unexpected::Seq, &visitor));
        }
        self.deserialize_any(visitor)
    }

    same_as!(deserialize_str: deserialize_string(), deserialize_char(), deserialize_identifier());
    same_as!(deserialize_f64: deserialize_f32());
    same_as!(deserialize_seq: deserialize_tuple(usize), deserialize_tuple_struct(&str, usize));
    same_as!(deserialize_map: deserialize_struct(&str, &[&str]));

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 bytes byte_buf unit unit_struct enum
        ignored_any
    }
}

struct Members<'s, 'a> {
    stream: &'s mut Stream<'a>,
    is_over: bool,
}

impl Members<'_, '_> {
    fn is_over(&mut self) -> Result<bool, Error> {
        self.is_over = self.is_over || self.stream.takes(|event| matches!(event, Event::Close))?;
        Ok(self.is_over)
    }
}

impl<'de> de::SeqAccess<'de> for Members<'_, '_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        if self.is_over()? { Ok(None) } else { seed.deserialize(&mut *self.stream).map(Some) }
    }
}

impl<'de> de::MapAccess<'de> for Members<'_, '_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Error> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Error> {
        seed.deserialize(&mut *self.stream)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::fmt::Debug;

    use proptest::prelude::*;
    use serde::Deserialize;
    use serde::de::DeserializeOwned;
    use serde_yaml::Value;

    use super::*;
    use crate::handler::scan::scan;

    #[derive(Debug, PartialEq, Deserialize)]
    struct Fields {
        a: Option<String>,
    }

    fn assert_same<T: DeserializeOwned + Debug>(yaml: &str) {
        let streamed = T::deserialize(&mut Stream::new(yaml)).ok();
        let collected = serde_yaml::from_str::<T>(yaml).ok();
        assert_eq!(format!("{streamed:?}"), format!("{collected:?}"), "{yaml}");
    }

    proptest! {
        #![proptest_config(crate::seeded(5_000))]

        #[test]
        fn it_reads_what_serde_yaml_reads(
            form in r#"a: V|\[V, V\]|- V\n- V|\{V: V\}|a: \[V\]|\[V\]|- 'V'\n- "V"|a: \|\n  V"#,
            value in r"[-+]?(1|1\.5|1e3|\.inf|9{19,41})|0|07|\.nan|~|[nN]ull|[tT]rue|no|a|é|\[\]|\{\}|",
        ) {
            let yaml = form.replace('V', &value);
            if scan(&yaml).is_ok() {
                assert_same::<Value>(&yaml);
                assert_same::<Fields>(&yaml);
                assert_same::<Vec<String>>(&yaml);
                assert_same::<(Option<i128>, Option<u128>)>(&yaml);
                assert_same::<(bool,)>(&yaml);
                assert_same::<Vec<f64>>(&yaml);
                assert_same::<BTreeMap<String, Vec<u8>>>(&yaml);
            }
        }
    }
}
