//! Turns text in the encodings that people save into UTF-8.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use anyhow::{Result, bail};
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark.
pub(super) fn decode<'a>(source: impl Read + 'a) -> Result<Box<dyn BufRead + 'a>> {
    let mut source = BufReader::with_capacity(BUFFER, source);
    // No more than the shortest line, so that one which is typed in gets its answer.
    let mut start = Vec::new();
    source.by_ref().take(2).read_to_end(&mut start)?;
    // Every file begins with a mark or with ASCII, so a zero byte gives UTF-16 away.
    let encoding = match start[..] {
        [0xef, 0xbb] => None,
        [0x1f, 0x8b] | [b'P', b'K'] => bail!("it is compressed; unpack it, or save it as text"),
        [0x80, 2..=5] => {
            bail!("it is a Python pickle; decrypt its objects with the Python package")
        }
        [0, 0] => bail!(UTF_32),
        [0xff, 0xfe] | [_, 0] if source.fill_buf()?.starts_with(&[0, 0]) => bail!(UTF_32),
        [0xff, 0xfe] | [_, 0] => Some(UTF_16LE),
        [0xfe, 0xff] | [0, _] => Some(UTF_16BE),
        _ => return Ok(Box::new(Cursor::new(start).chain(source))),
    };
    let mut builder = DecodeReaderBytesBuilder::new();
    let decoder = builder.encoding(encoding).build(Cursor::new(start).chain(source));
    Ok(Box::new(BufReader::with_capacity(BUFFER, decoder)))
}

/// The first byte that is not white space, with the next such if it is a quote, and the text with
/// nothing taken from it.
pub(super) fn peek(mut text: impl BufRead) -> io::Result<(Vec<u8>, impl BufRead)> {
    let (mut taken, mut start) = (Vec::new(), Vec::new());
    for byte in text.by_ref().bytes().take(BUFFER) {
        let byte = byte?;
        taken.push(byte);
        start.extend(Some(byte).filter(|byte| !byte.is_ascii_whitespace()));
        if !matches!(start[..], [] | [b'"']) {
            break;
        }
    }
    Ok((start, Cursor::new(taken).chain(text)))
}

const BUFFER: usize = 64 << 10;
const UTF_32: &str = "it is not UTF-8 or UTF-16 text; save it as one of those";
