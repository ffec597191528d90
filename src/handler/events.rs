//! The events of the parser that `serde_yaml` is built on, which `serde_yaml` does not expose.
//!
//! Limits must be checked by this very parser, since another would split the same text
//! differently. Its interface is C's, hence the `unsafe`.
#![expect(unsafe_code, reason = "libyaml has only a C interface")]

use std::ffi::CStr;
use std::marker::PhantomData;
use std::mem::MaybeUninit;

use libyaml_rs as sys;

pub(super) enum Event {
    Document,
    Scalar {
        anchor: Option<String>,
        tag: Option<String>,
        bytes: usize,
        /// Empty unless the events are read [`with_text`](Events::with_text).
        text: String,
        is_plain: bool,
    },
    /// A list or a map begins.
    Open {
        anchor: Option<String>,
        tag: Option<String>,
        is_map: bool,
    },
    Close,
    Alias(String),
    Other,
}

pub(super) struct Events<'a> {
    /// From `Box::into_raw`. The parser points to itself, so it must neither move nor be reborrowed.
    parser: *mut sys::yaml_parser_t,
    input: PhantomData<&'a str>,
    keeps_text: bool,
    /// Where the last event began, from 1.
    pub line: usize,
}

impl<'a> Events<'a> {
    pub(super) fn new(yaml: &'a str) -> Self {
        let yaml = yaml.strip_prefix('\u{feff}').unwrap_or(yaml);
        let parser = Box::into_raw(Box::<sys::yaml_parser_t>::new_uninit()).cast();
        // SAFETY: `parser` has room for a parser, which the first call fills; `yaml` outlives it.
        unsafe {
            assert!(sys::yaml_parser_initialize(parser).ok, "out of memory");
            sys::yaml_parser_set_encoding(parser, sys::YAML_UTF8_ENCODING);
            sys::yaml_parser_set_input_string(parser, yaml.as_ptr(), yaml.len() as u64);
        }
        Self { parser, input: PhantomData, keeps_text: false, line: 1 }
    }

    pub(super) fn with_text(mut self) -> Self {
        self.keeps_text = true;
        self
    }

    /// The next event, `None` at the end, or what is wrong and where.
    pub(super) fn next(&mut self) -> Result<Option<Event>, String> {
        let mut raw = MaybeUninit::uninit();
        // SAFETY: the parser is initialized. A parse that succeeds fills `raw`, which is copied
        // before it is freed; one that fails leaves a static C string as the problem.
        unsafe {
            if sys::yaml_parser_parse(self.parser, raw.as_mut_ptr()).fail {
                let parser = &*self.parser;
                let problem = text(parser.problem.cast()).unwrap_or_default();
                let (line, column) = (parser.problem_mark.line + 1, parser.problem_mark.column + 1);
                return Err(format!("{problem} at line {line} column {column}"));
            }
            self.line = raw.assume_init_ref().start_mark.line as usize + 1;
            let event = copy(raw.assume_init_ref(), self.keeps_text);
            sys::yaml_event_delete(raw.as_mut_ptr());
            Ok(event)
        }
    }
}

impl Drop for Events<'_> {
    fn drop(&mut self) {
        // SAFETY: the parser was boxed and initialized in `new`, and is not used again.
        unsafe {
            sys::yaml_parser_delete(self.parser);
            drop(Box::from_raw(self.parser.cast::<MaybeUninit<sys::yaml_parser_t>>()));
        }
    }
}

/// # Safety
/// `raw` must come from the parser, and not have been freed.
unsafe fn copy(raw: &sys::yaml_event_t, keeps_text: bool) -> Option<Event> {
    // SAFETY: `type_` says which member of the union is set; its strings are null or C strings,
    // and a scalar's value has `length` bytes.
    unsafe {
        Some(match raw.type_ {
            sys::YAML_STREAM_END_EVENT | sys::YAML_NO_EVENT => return None,
            sys::YAML_DOCUMENT_START_EVENT => Event::Document,
            sys::YAML_SCALAR_EVENT => {
                let scalar = raw.data.scalar;
                let bytes = scalar.length as usize;
                let value = if keeps_text && bytes > 0 {
                    std::slice::from_raw_parts(scalar.value, bytes)
                } else {
                    &[]
                };
                Event::Scalar {
                    anchor: text(scalar.anchor),
                    tag: text(scalar.tag),
                    bytes,
                    text: String::from_utf8_lossy(value).into_owned(),
                    is_plain: scalar.style == sys::YAML_PLAIN_SCALAR_STYLE,
                }
            }
            sys::YAML_SEQUENCE_START_EVENT => {
                let list = raw.data.sequence_start;
                Event::Open { anchor: text(list.anchor), tag: text(list.tag), is_map: false }
            }
            sys::YAML_MAPPING_START_EVENT => {
                let map = raw.data.mapping_start;
                Event::Open { anchor: text(map.anchor), tag: text(map.tag), is_map: true }
            }
            sys::YAML_SEQUENCE_END_EVENT | sys::YAML_MAPPING_END_EVENT => Event::Close,
            sys::YAML_ALIAS_EVENT => Event::Alias(text(raw.data.alias.anchor).unwrap_or_default()),
            _ => Event::Other,
        })
    }
}

/// # Safety
/// `pointer` must be null or a C string.
unsafe fn text(pointer: *const u8) -> Option<String> {
    // SAFETY: as the caller promises.
    (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer.cast()) }.to_string_lossy().into())
}
