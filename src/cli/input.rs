//! Reads a file of payloads as people save them, one payload at a time.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::path::Path;
use std::{fmt, iter};

use serde::de::{self, Deserializer as _};
use serde_json::value::RawValue;

use super::failure::{CommandResult, Failure};
use super::payload::{check_json, not_json};
use super::terminal;
use crate::MAX_HANDLER_BYTES;
use crate::handler::Malformed;
use crate::text::NOT_UTF8;

/// JSON may spell one byte with six.
const MAX_PAYLOAD_BYTES: usize = 6 * MAX_HANDLER_BYTES;

pub(super) struct Input {
    name: String,
    file: File,
}

type Bytes<'a> = Box<dyn Iterator<Item = io::Result<u8>> + 'a>;
/// Takes a payload, and says whether to go on.
type Take<'a> = &'a mut dyn FnMut(&RawValue) -> Result<bool, String>;

/// How far the reading has come.
#[derive(Default)]
struct Place {
    lines_ended: Cell<usize>,
    payload_bytes: Cell<usize>,
}

impl Input {
    /// `-` is standard input. What is not a file is copied to one first, so that the transaction
    /// does not wait for whoever writes it.
    pub(super) fn open(path: &Path) -> CommandResult<Self> {
        let name = if path == "-" { "standard input".into() } else { path.display().to_string() };
        let copy = |source: &mut dyn Read| {
            let mut file = tempfile::tempfile()?;
            io::copy(source, &mut file).and_then(|_| file.rewind()).map(|()| file)
        };
        let file = match path == "-" {
            true => copy(&mut io::stdin().lock()),
            false => File::open(path).and_then(|mut file| {
                if file.metadata()?.is_file() { Ok(file) } else { copy(&mut file) }
            }),
        };
        let file = file.map_err(|error| {
            Failure::Other(format!("cannot read {name}: {error}; check the path"))
        })?;
        Ok(Self { name, file })
    }

    pub(super) fn read(
        mut self,
        mut take: impl FnMut(&RawValue) -> Result<bool, String>,
    ) -> CommandResult {
        let (place, bar) = (Place::default(), terminal::bar("[{wide_bar}] {percent}%, {eta} left"));
        let mut read = || {
            let text = |error: io::Error| error.to_string();
            let start = tidy(decoded(&self.file).map_err(text)?, &Place::default())
                .flatten()
                .filter(|byte| !byte.is_ascii_whitespace())
                .take(2)
                .collect::<Vec<_>>();
            self.file.rewind().map_err(text)?;
            bar.set_length(self.file.metadata().map_err(text)?.len());
            let bytes = tidy(decoded(bar.wrap_read(&self.file)).map_err(text)?, &place);
            match &start[..] {
                b"[{" | b"[]" => read_array(bytes, &place, &mut take),
                _ => read_lines(bytes, &place, &mut take),
            }
        };
        read().map_err(|why| {
            let line = place.lines_ended.get() + 1;
            Failure::WrongCall(format!("{}, line {line}: {why}; nothing was enqueued", self.name))
        })
    }
}

/// UTF-8, from that or, after a byte-order mark, from UTF-16.
fn decoded<'a>(file: impl Read + 'a) -> io::Result<Bytes<'a>> {
    let mut file = BufReader::with_capacity(64 * 1024, file);
    type Unit = fn([u8; 2]) -> u16;
    let (mark, unit): (usize, Option<Unit>) = match file.fill_buf()? {
        [0xFF, 0xFE, ..] => (2, Some(u16::from_le_bytes)),
        [0xFE, 0xFF, ..] => (2, Some(u16::from_be_bytes)),
        [0xEF, 0xBB, 0xBF, ..] => (3, None),
        _ => (0, None),
    };
    file.consume(mark);
    let Some(unit) = unit else { return Ok(Box::new(file.bytes())) };
    let units = iter::from_fn(move || {
        let mut pair = [0; 2];
        let is_over = file.fill_buf().is_ok_and(<[u8]>::is_empty);
        // Half of a surrogate pair, which is refused below.
        (!is_over).then(|| file.read_exact(&mut pair).map_or(0xDC00, |()| unit(pair)))
    });
    let encode = |letter: Result<char, _>| match letter {
        Ok(letter) => letter.to_string().bytes().map(Ok).collect(),
        Err(_) => vec![Err(io::Error::other("it is not valid UTF-16: save the file as UTF-8"))],
    };
    Ok(Box::new(char::decode_utf16(units).flat_map(encode)))
}

/// Every line ends in `\n`, and one that is a comment is empty. No JSON line begins with `#` or `/`.
fn tidy<'a>(mut bytes: Bytes<'a>, place: &'a Place) -> impl Iterator<Item = io::Result<u8>> + 'a {
    let (mut last, mut is_blank, mut is_comment) = (0, true, false);
    iter::from_fn(move || {
        loop {
            let byte = match bytes.next()? {
                Ok(byte) => byte,
                error => return Some(error),
            };
            let before = std::mem::replace(&mut last, byte);
            if (before, byte) == (b'\r', b'\n') {
                continue;
            }
            place.lines_ended.update(|lines| lines + usize::from(matches!(before, b'\r' | b'\n')));
            if matches!(byte, b'\r' | b'\n') {
                (is_blank, is_comment) = (true, false);
                return Some(Ok(b'\n'));
            }
            is_comment |= is_blank && matches!(byte, b'#' | b'/');
            is_blank &= byte.is_ascii_whitespace();
            if !is_comment {
                place.payload_bytes.update(|bytes| bytes + 1);
                return Some(match place.payload_bytes.get() {
                    _ if byte == 0 => Err(io::Error::other(NOT_UTF8)),
                    ..=MAX_PAYLOAD_BYTES => Ok(byte),
                    bytes => Err(io::Error::other(Malformed::TooLarge(bytes))),
                });
            }
        }
    })
}

fn read_lines(
    bytes: impl Iterator<Item = io::Result<u8>>,
    place: &Place,
    take: Take<'_>,
) -> Result<(), String> {
    let mut line = Vec::new();
    for byte in bytes.chain([Ok(b'\n')]) {
        match byte.map_err(|error| error.to_string())? {
            b'\n' => {
                // Files that were joined have a mark in the middle.
                let text = str::from_utf8(&line)
                    .map_err(|_| NOT_UTF8)?
                    .trim_start_matches('\u{feff}')
                    .trim_end();
                if !text.is_empty() && !take(check_json(text)?)? {
                    break;
                }
                line.clear();
                place.payload_bytes.set(0);
            }
            byte => line.push(byte),
        }
    }
    Ok(())
}

fn read_array(
    bytes: impl Iterator<Item = io::Result<u8>>,
    place: &Place,
    take: Take<'_>,
) -> Result<(), String> {
    let (mut json, mut stop) = (serde_json::Deserializer::from_reader(Reader(bytes)), None);
    let read = json.deserialize_seq(Items { place, take, stop: &mut stop });
    let explain = |error: serde_json::Error| {
        if error.is_io() { io::Error::from(error).to_string() } else { not_json(&error) }
    };
    stop.unwrap_or_else(|| {
        read.map_err(explain)?;
        json.end().map_err(|_| "more follows the array, so it could be one job or many: give one array, or one object on each line".to_owned())
    })
}

struct Reader<I>(I);

impl<I: Iterator<Item = io::Result<u8>>> Read for Reader<I> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(first) = buffer.first_mut() else { return Ok(0) };
        Ok(self.0.next().transpose()?.map(|byte| *first = byte).map_or(0, |()| 1))
    }
}

struct Items<'a> {
    place: &'a Place,
    take: Take<'a>,
    /// Why the reading ended early.
    stop: &'a mut Option<Result<(), String>>,
}

impl<'de> de::Visitor<'de> for Items<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array")
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while let Some(item) = items.next_element::<Box<RawValue>>()? {
            self.place.payload_bytes.set(0);
            let goes_on = check_json(item.get()).and_then(&mut *self.take);
            if goes_on != Ok(true) {
                *self.stop = Some(goes_on.map(drop));
                return Err(de::Error::custom("stopped"));
            }
        }
        Ok(())
    }
}
