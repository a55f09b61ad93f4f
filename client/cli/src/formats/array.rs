//! A contribution's numbers: one a line, or a flat JSON list.

use std::io::{self, Read};

use anyhow::{Context, Result, bail, ensure};
use paillierd_client::Values;

use super::{number, text};

/// Reads floats, or else integers.
pub fn read_array(source: impl Read, as_floats: bool) -> Result<Values> {
    let text =
        io::read_to_string(text::decode(source)?).context("it is not UTF-8 or UTF-16 text")?;
    let trimmed = text.trim_matches(number::is_blank);
    let (unit, items): (_, Vec<_>) = match trimmed.strip_prefix('[') {
        Some(list) => {
            let list = list.strip_suffix(']').context("its JSON list does not end")?;
            ("item", list.split(',').enumerate().collect())
        }
        None => {
            let lines =
                text.trim_end_matches(number::is_blank).lines().flat_map(|it| it.split('\r'));
            let is_blank = |(_, line): &(_, &str)| line.chars().all(number::is_blank);
            ("line", lines.enumerate().skip_while(is_blank).collect())
        }
    };
    ensure!(!items.is_empty(), "it holds no numbers");
    let items = items.into_iter().map(|(at, item)| (item, move || format!("{unit} {}", at + 1)));
    Ok(match as_floats {
        true => {
            Values::Floats(items.map(|(it, at)| float(it).with_context(at)).collect::<Result<_>>()?)
        }
        false => Values::Integers(
            items.map(|(it, at)| integer(it).with_context(at)).collect::<Result<_>>()?,
        ),
    })
}

/// A blank is a missing value, and skipping it would add each later number in the wrong place.
fn float(text: &str) -> Result<f64> {
    match text.trim_matches(number::is_blank).replace('−', "-").parse::<f64>() {
        Ok(value) if value.is_finite() => Ok(value),
        _ => bail!("expected one finite number, with a point for its decimals"),
    }
}

fn integer(text: &str) -> Result<i64> {
    ensure!(float(text)?.fract() == 0.0, "expected an integer; give --precision for fractions");
    ensure!(!number::may_be_thousands(text), "its point may mark decimals or thousands; drop it");
    number::whole(text)?.to_i64().context("it is too large")
}
