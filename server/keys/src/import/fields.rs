//! Keys whose numbers have names: the plain form, phe, LightPHE, TNO and paillier-bigint.
//!
//! They differ in nesting and spelling alone, so numbers are gathered by name from any depth. That
//! also finds a key saved beside its public half, and never overlooks a g.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rug::Integer;
use rug::integer::Order;

use super::{Format, ImportError, Parts, Tree};

pub(super) fn read(tree: &Tree) -> Result<(Format, Parts), ImportError> {
    let mut found = Found::default();
    found.gather(tree, Notation::Digits)?;
    if found.ciphertexts && found.parts.p.is_none() && found.parts.lambda.is_none() {
        return Err(ImportError::Ciphertexts);
    }
    Ok((found.format.unwrap_or(Format::Plain), found.parts))
}

#[derive(Default)]
struct Found {
    parts: Parts,
    format: Option<Format>,
    ciphertexts: bool,
}

impl Found {
    fn gather(&mut self, tree: &Tree, notation: Notation) -> Result<(), ImportError> {
        let entries = match tree {
            Tree::List(items) => return items.iter().try_for_each(|x| self.gather(x, notation)),
            Tree::Map(entries) => entries,
            _ => return Ok(()),
        };
        let notation = match tree.text("kty") {
            None => notation,
            Some(kind) if kind.trim().eq_ignore_ascii_case("DAJ") => Notation::Base64,
            Some(_) => return Err(ImportError::OtherScheme),
        };
        for (name, value) in entries {
            self.note_library(name, value);
            let (name, slot) = match name.trim().trim_matches('_').to_lowercase().as_str() {
                "p" => ("p", &mut self.parts.p),
                "q" => ("q", &mut self.parts.q),
                "n" => ("n", &mut self.parts.n),
                "g" => ("g", &mut self.parts.g),
                "mu" => ("mu", &mut self.parts.mu),
                "lambda" => ("lambda", &mut self.parts.lambda),
                // Where both are given, mu goes with lambda.
                "phi" if tree.entry("lambda").is_none() => ("phi", &mut self.parts.lambda),
                _ => {
                    self.gather(value, notation)?;
                    continue;
                }
            };
            if matches!(value, Tree::Null) {
                continue;
            }
            let expected = notation.description();
            let number = notation.read(value).ok_or(ImportError::Number { name, expected })?;
            if *slot.get_or_insert_with(|| number.clone()) != number {
                return Err(ImportError::Inconsistent("the file holds more than one key"));
            }
        }
        Ok(())
    }

    /// Some names are used by one library only.
    fn note_library(&mut self, name: &str, value: &Tree) {
        match name {
            "kty" | "psquare" => self.format = Some(Format::Phe),
            "private_key" if value.entry("phi").is_some() => self.format = Some(Format::LightPhe),
            "lambda_" => self.format = Some(Format::Tno),
            "publicKey" => self.format = Some(Format::PaillierBigint),
            "v" | "value" | "values" | "fractions" | "_EncryptedNumber__ciphertext" => {
                self.ciphertexts = true;
            }
            _ => {}
        }
    }
}

/// How text spells a number.
#[derive(Clone, Copy)]
enum Notation {
    Digits,
    Base64,
}

impl Notation {
    fn read(self, value: &Tree) -> Option<Integer> {
        match (value, self) {
            (Tree::Integer(number), _) => Some(number.clone()),
            (Tree::Text(text), Self::Digits) => digits(text.trim()),
            (Tree::Text(text), Self::Base64) => {
                let bytes = URL_SAFE_NO_PAD.decode(text.trim().trim_end_matches('=')).ok()?;
                Some(Integer::from_digits(&bytes, Order::Msf))
            }
            _ => match (value.text("type")?, value.entry("data")?.bytes()?) {
                ("mpz", bytes) => gmpy2(bytes),
                ("int", bytes) => Some(twos_complement(bytes)),
                _ => None,
            },
        }
    }

    fn description(self) -> &'static str {
        match self {
            Self::Digits => "a whole number written out in full, in decimal or in hex after 0x",
            Self::Base64 => "base64url, as a JWK requires",
        }
    }
}

/// Decimal, or hex after `0x`. JavaScript prints a BigInt with a final `n`.
fn digits(text: &str) -> Option<Integer> {
    let text = text.strip_suffix('n').unwrap_or(text);
    match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(hex) => Integer::from_str_radix(hex, 16).ok(),
        None => text.parse().ok(),
    }
}

/// A positive integer as `gmpy2.to_binary` writes it.
pub(super) fn gmpy2(bytes: &[u8]) -> Option<Integer> {
    Some(Integer::from_digits(bytes.strip_prefix(&[1, 1])?, Order::Lsf))
}

/// A signed little-endian integer.
pub(super) fn twos_complement(bytes: &[u8]) -> Integer {
    // The input's size limit keeps the bit count within a u32.
    Integer::from_digits(bytes, Order::Lsf).keep_signed_bits(8 * bytes.len() as u32)
}
