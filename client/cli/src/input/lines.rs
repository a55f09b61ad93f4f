//! One integer a line.

use std::io::BufRead;

use anyhow::{Context, Result, bail, ensure};
use paillierd_client::Integer;

use super::{Position, Sink};

/// Lines end in LF, CRLF or CR, and blank ones are skipped.
pub(super) fn read(mut text: impl BufRead, sink: Sink) -> Result<()> {
    let (mut line, mut number, mut last_end) = (Vec::new(), 1, None);
    loop {
        let (position, buffer) = (Position::Line(number), text.fill_buf()?);
        let is_last = buffer.is_empty();
        let length = memchr::memchr2(b'\n', b'\r', buffer).unwrap_or(buffer.len());
        let end = buffer.get(length).copied();
        line.extend_from_slice(&buffer[..length]);
        text.consume(length + usize::from(end.is_some()));
        ensure!(line.len() <= LONGEST_LINE, "{position}: it is too long to be one number");
        if end.is_none() && !is_last {
            continue;
        }

        let content = String::from_utf8_lossy(&line);
        if !content.chars().all(is_blank) {
            sink(position, integer(cell(&content)).context(position)?, None);
        }
        if is_last {
            return Ok(());
        }
        let completes_crlf = line.is_empty() && (last_end, end) == (Some(b'\r'), Some(b'\n'));
        number += u64::from(!completes_crlf);
        last_end = end;
        line.clear();
    }
}

/// A one-column CSV file may quote its cells, and end each with a separator.
fn cell(line: &str) -> &str {
    let line = line.trim_matches(is_blank);
    let cell = line.strip_suffix([',', ';']).unwrap_or(line);
    cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)
}

/// Reads a decimal or `0x` integer with an optional sign, and spaces around it.
///
/// An error shows at most one character, since the text may be a secret.
pub(super) fn integer(text: &str) -> Result<Integer> {
    let signed = text.trim_matches(is_blank);
    let unsigned = signed.strip_prefix(['+', '-', '−']).unwrap_or(signed);
    let (digits, radix) = match unsigned.get(..2) {
        Some("0x" | "0X") => (&unsigned[2..], 16),
        _ => (unsigned, 10),
    };
    // GMP would skip spaces and underscores, and so read two numbers as one.
    match digits.chars().find(|c| !c.is_digit(radix)) {
        None => ensure!(!digits.is_empty(), "the number has no digits"),
        Some('.') if digits.contains(['E', 'e']) => {
            bail!("the number is rounded, as a spreadsheet saves it; all its digits are needed")
        }
        Some(char::REPLACEMENT_CHARACTER) => bail!("it is not UTF-8 or UTF-16 text"),
        Some(other) => bail!("expected one integer, in decimal or 0x hex, but found {other:?}"),
    }
    let magnitude = Integer::from_str_radix(digits, radix as i32)?;
    Ok(if signed.starts_with(['-', '−']) { -magnitude } else { magnitude })
}

/// Besides spaces: the marks that joined files keep, zero-width spaces, and DOS's end of file.
fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
}

/// The longest ciphertext has 4,933 digits.
const LONGEST_LINE: usize = 16 << 10;
