//! Finds the numbers in a stream of lines, CSV or JSON. `docs/cli.md` lists the forms and limits.
//!
//! An error shows at most one character of a value, since it may be a secret.

mod array;
mod columns;
mod content;
mod json;
mod lines;
mod number;
mod quoted;
mod scan;
mod stated_key;
mod table;
mod text;

use std::io::{BufRead, BufReader, Read};

use anyhow::{Result, ensure};

pub use self::array::read_array;
pub use self::content::{Content, Found, Position, Sink, Wanted};
use self::quoted::{MOST_LAYERS, Unquoted};

/// Gives `sink` each number of `source` as soon as it is known, whatever the form.
pub fn read(source: impl Read, wanted: &Wanted, sink: Sink) -> Result<()> {
    read_text(&mut text::decode(source)?, wanted, sink, 0)
}

fn read_text(text: &mut dyn BufRead, wanted: &Wanted, sink: Sink, layers: usize) -> Result<()> {
    let (start, text) = text::peek(text)?;
    match start[..] {
        [b'{' | b'[', ..] => json::read(text, &wanted.content, sink),
        // Any other quote opens a cell of CSV.
        [b'"', b'{' | b'[' | b'\\'] => {
            ensure!(layers < MOST_LAYERS, quoted::TOO_DEEP);
            read_text(&mut BufReader::new(Unquoted::new(text)), wanted, sink, layers + 1)
        }
        _ => table::read(text, wanted, sink),
    }
}
