//! phe's JSON forms, parsed as a stream:
//!
//! - `{"v": "123", "e": -32}`, as pheutil writes one ciphertext;
//! - `{"public_key": {"n": 456}, "values": [["123", -32], …]}`, as phe's documentation has many;
//! - arrays of either kind of value, and any of these one after another.

use std::fmt;
use std::io::{BufRead, BufReader};

use anyhow::{Context, Result, bail, ensure};
use paillierd_client::{Integer, PublicKey};
use serde::Deserializer;
use serde::de::{DeserializeSeed, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use super::{Position, Sink, lines};

pub(super) fn read(text: impl BufRead, key: &PublicKey, sink: Sink) -> Result<()> {
    // serde_json reads byte by byte, which is quick only on a `BufReader` itself.
    let mut json = serde_json::Deserializer::from_reader(BufReader::new(text));
    let mut reader = Reader { key, sink, count: 0, held: None };
    loop {
        match json.end() {
            Ok(()) => return Ok(()),
            Err(error) if error.is_io() => return Err(error.into()),
            Err(_more_follows) => json.deserialize_any(&mut reader)?,
        }
    }
}

struct Reader<'a> {
    key: &'a PublicKey,
    sink: Sink<'a>,
    count: u64,
    /// Values that came before their public key. Under a wrong key they would decrypt to wrong
    /// numbers, so they wait for it.
    held: Option<Vec<(Position, Integer, i64)>>,
}

impl Reader<'_> {
    fn take(&mut self, value: &Value) -> Result<()> {
        self.count += 1;
        let position = Position::Value(self.count);
        let (ciphertext, exponent) = encrypted_number(value).context(position)?;
        match &mut self.held {
            Some(held) => held.push((position, ciphertext, exponent)),
            None => (self.sink)(position, ciphertext, Some(exponent)),
        }
        Ok(())
    }

    fn check_key(&self, given: &Value) -> Result<()> {
        let n = integer(&given["n"]).context("public_key.n")?;
        ensure!(n == *self.key.n(), "its values were encrypted under another key");
        let g = match given.get("g") {
            Some(g) => integer(g).context("public_key.g")?,
            None => n + 1,
        };
        ensure!(g == *self.key.g(), "its values were encrypted with another g than the key's");
        Ok(())
    }
}

impl<'de> Visitor<'de> for &mut Reader<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(FORMS)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut values: A) -> Result<(), A::Error> {
        while let Some(value) = values.next_element()? {
            self.take(&value).map_err(explain)?;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<(), A::Error> {
        let (mut lone, mut has_key, mut has_values) = (Map::new(), false, false);
        while let Some(name) = fields.next_key::<String>()? {
            match name.as_str() {
                "public_key" => {
                    self.check_key(&fields.next_value()?).map_err(explain)?;
                    has_key = true;
                }
                "values" if has_values => return Err(Error::duplicate_field("values")),
                "values" => {
                    self.held = (!has_key).then(Vec::new);
                    fields.next_value_seed(&mut *self)?;
                    has_values = true;
                }
                "v" | "e" => {
                    if lone.insert(name.clone(), fields.next_value()?).is_some() {
                        return Err(Error::custom(format_args!("duplicate field `{name}`")));
                    }
                }
                _ => drop(fields.next_value::<IgnoredAny>()?),
            }
        }
        for (position, ciphertext, exponent) in self.held.take().unwrap_or_default() {
            (self.sink)(position, ciphertext, Some(exponent));
        }
        match (has_values, lone.is_empty()) {
            (true, true) => Ok(()),
            (false, false) => self.take(&lone.into()).map_err(explain),
            _ => Err(Error::custom(format_args!("expected {FORMS}"))),
        }
    }
}

/// The array of `values`.
impl<'de> DeserializeSeed<'de> for &mut Reader<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_seq(self)
    }
}

fn encrypted_number(value: &Value) -> Result<(Integer, i64)> {
    let (ciphertext, exponent) = match value {
        Value::Array(pair) if pair.len() == 2 => (&pair[0], &pair[1]),
        Value::Object(_) => (&value["v"], &value["e"]),
        _ => bail!(r#"expected [CIPHERTEXT, EXPONENT] or {{"v": CIPHERTEXT, "e": EXPONENT}}"#),
    };
    let ciphertext = integer(ciphertext).context("the ciphertext")?;
    let exponent = integer(exponent).context("the exponent")?;
    Ok((ciphertext, exponent.to_i64().context("the exponent is too large")?))
}

fn integer(value: &Value) -> Result<Integer> {
    match value {
        Value::String(text) => lines::integer(text),
        Value::Number(number) => lines::integer(number.as_str()),
        Value::Null => bail!("it is missing"),
        _ => bail!("it is not an integer"),
    }
}

/// serde adds the line and column.
fn explain<E: Error>(error: anyhow::Error) -> E {
    E::custom(format_args!("{error:#}"))
}

const FORMS: &str = r#"pheutil's {"v": …, "e": …} or phe's {"public_key": …, "values": […]}"#;
