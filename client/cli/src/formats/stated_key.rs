//! The public key that a file states beside its ciphertexts. Under another key they would decrypt
//! to wrong numbers, so it is checked under any usual name and at any depth.

use anyhow::{Context, Result, bail, ensure};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use paillierd_client::{Integer, PublicKey};
use rug::integer::Order;
use serde_json::{Map, Value};

use super::number;
use super::quoted::{MOST_LAYERS, holds_json};

/// Whether a field or column of this plain name may state a key, or a part of one.
pub(super) fn is_name(name: &str) -> bool {
    is_modulus(name) || is_key(name)
}

/// A name without its case and punctuation: `public_key`, `publicKey` and `Public Key` are one.
pub(super) fn plain_name(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Each check fails on another key, and says whether it found this one.
pub(super) fn check_text(name: &str, text: &str, key: &PublicKey) -> Result<bool> {
    Checker { key, layers: 0 }.field(name, &text.into())
}

/// Checks the fields of an object, and all that they hold.
pub(super) fn check_fields(fields: &Map<String, Value>, key: &PublicKey) -> Result<bool> {
    Checker { key, layers: 0 }.object(fields, false)
}

#[derive(Clone, Copy)]
struct Checker<'a> {
    key: &'a PublicKey,
    /// How many strings of JSON it is within.
    layers: usize,
}

impl Checker<'_> {
    fn field(self, name: &str, value: &Value) -> Result<bool> {
        match value {
            Value::Object(fields) => self.object(fields, is_key(name)),
            // A tuple of n and g, in either order.
            Value::Array(items) if is_key(name) && items.iter().any(is_long) => {
                let is_n = |item| scalar(item).is_ok_and(|n| n == *self.key.n());
                ensure!(items.iter().any(is_n), ANOTHER_KEY);
                Ok(true)
            }
            Value::Array(items) => any(items.iter().map(|item| self.field(name, item))),
            Value::String(text) if holds_json(text) && self.layers < MOST_LAYERS => {
                let within = Self { layers: self.layers + 1, ..self };
                serde_json::from_str(text).map_or(Ok(false), |value| within.field(name, &value))
            }
            // Elsewhere than in a key, a short `n` is a count and a `key` is a label.
            _ if is_key(name) && is_long(value) || is_modulus(name) => match scalar(value) {
                Ok(n) if n.significant_bits() > LONGEST_LABEL => self.modulus(&n),
                _ => Ok(false),
            },
            _ => Ok(false),
        }
    }

    fn object(self, fields: &Map<String, Value>, is_key: bool) -> Result<bool> {
        let fields: Vec<_> = fields.iter().map(|(name, value)| (plain_name(name), value)).collect();
        let get = |test: fn(&str) -> bool| {
            fields.iter().find(|(name, value)| test(name) && !value.is_null()).map(|field| field.1)
        };
        if get(|name| name == "kty").is_some_and(|kind| kind == "RSA") {
            return Ok(false);
        }
        let found = any(fields.iter().map(|(name, value)| self.field(name, value)))?;
        let n = match get(is_modulus) {
            Some(n) if is_key => scalar(n).context("public_key.n")?,
            Some(n) if scalar(n).is_ok_and(|n| n == *self.key.n()) => self.key.n().clone(),
            _ => return Ok(found),
        };
        self.modulus(&n)?;
        let g = match get(|name| name == "g") {
            Some(g) if is_key || is_long(g) => scalar(g).context("public_key.g")?,
            None if is_key => n + 1,
            _ => return Ok(true),
        };
        ensure!(g == *self.key.g(), "its values were encrypted with another g than the key's");
        Ok(true)
    }

    fn modulus(self, n: &Integer) -> Result<bool> {
        ensure!(n == self.key.n(), ANOTHER_KEY);
        Ok(true)
    }
}

/// Unlike `Iterator::any`, it runs every check.
fn any(mut checks: impl Iterator<Item = Result<bool>>) -> Result<bool> {
    checks.try_fold(false, |found, check| Ok(found | check?))
}

/// A number in decimal or hex, or in base64 of either alphabet as a JSON Web Key has it.
fn scalar(value: &Value) -> Result<Integer> {
    match value {
        Value::Number(number) => number::integer(number.as_str()),
        Value::String(text) => number::integer(text).or_else(|error| {
            if text.len() > LONGEST_LABEL as usize / 4
                && text.bytes().all(|b| b.is_ascii_hexdigit())
            {
                return Ok(Integer::from_str_radix(text, 16)?);
            }
            let text = text.trim().trim_end_matches('=').replace('+', "-").replace('/', "_");
            let bytes = URL_SAFE_NO_PAD.decode(text).or(Err(error))?;
            Ok(Integer::from_digits(&bytes, Order::Msf))
        }),
        _ => bail!("it is not an integer"),
    }
}

fn is_long(value: &Value) -> bool {
    value.as_str().or(value.as_number().map(|number| number.as_str())).is_some_and(number::is_long)
}

fn is_modulus(name: &str) -> bool {
    ["n", "modulus", "publickeyn", "pubkeyn", "pubn", "pkn"].contains(&name)
}

fn is_key(name: &str) -> bool {
    ["key", "pub", "public", "pk", "jwk", "paillier", "paillierkey"].contains(&name)
        || name.contains("publickey")
        || name.contains("pubkey")
}

/// In bits, when read as a number.
const LONGEST_LABEL: u32 = 250;
const ANOTHER_KEY: &str = "its values were encrypted under another key";
