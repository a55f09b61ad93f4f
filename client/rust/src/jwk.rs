//! A public key's JSON form: pheutil's JSON Web Key, with fields of ours added.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use rug::Integer;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::public_key::{Fields, from_be, invalid, to_be};
use crate::{PublicKey, Result};

impl PublicKey {
    /// Reads what [`to_json`](Self::to_json) or `pheutil extract` wrote. Its numbers may also be in
    /// hex or decimal.
    pub fn from_json(text: &str) -> Result<Self> {
        let jwk = parse(text)?;
        let present = |name: &str| Some(&jwk[name]).filter(|value| !value.is_null());
        let notation = present("n").and_then(Notation::of).unwrap_or(Notation::Base64);
        let number = |name| present(name).map(|value| notation.read(name, value)).transpose();
        let required = |name| number(name)?.ok_or_else(|| invalid(format!("{name} is missing")));
        let count = |name| {
            let read = |value: &Value| value.as_u64().and_then(|x| u32::try_from(x).ok());
            let unfit = || invalid(format!("{name} is not a small whole number"));
            present(name).map(|value| read(value).ok_or_else(unfit)).transpose()
        };
        let g = match jwk["alg"].as_str() {
            Some(STANDARD_G) => number("g")?,
            Some(OWN_G) => Some(required("g")?),
            _ => return Err(invalid(format!("alg must be {STANDARD_G} or {OWN_G}; {EXPORT}"))),
        };
        let key = Self::from_fields(Fields {
            n: required("n")?,
            g,
            h_s: number("h_s")?,
            mask_bits: count("mask_bits")?.filter(|&bits| bits > 0),
            sums_of: count("sums_of")?,
        })?;
        if present("checksum").is_some_and(|stated| *stated != key.checksum()) {
            return Err(invalid(format!(
                "its checksum is wrong, so it was damaged or edited; {EXPORT}"
            )));
        }
        Ok(key)
    }

    /// Like [`from_json`](Self::from_json), for the content of a file in UTF-8 or UTF-16.
    pub fn from_json_bytes(file: &[u8]) -> Result<Self> {
        let utf_16 = |unit: fn([u8; 2]) -> u16| {
            let units: Vec<_> = file.as_chunks().0.iter().copied().map(unit).collect();
            String::from_utf16_lossy(&units)
        };
        // It begins with a byte-order mark or with ASCII, so a zero byte gives UTF-16 away.
        Self::from_json(&match file {
            [0, 0, ..] | [_, _, 0, 0, ..] => return Err(invalid("it is not UTF-8 or UTF-16 text")),
            [0xff, 0xfe, ..] | [_, 0, ..] => utf_16(u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, ..] => utf_16(u16::from_be_bytes),
            // Only the free text of `kid` can be in another code page.
            _ => String::from_utf8_lossy(file).into(),
        })
    }

    /// The key as pheutil's JSON Web Key, with `h_s`, `mask_bits`, `sums_of` and a `checksum` added.
    ///
    /// phe knows only g = n + 1. Any other g gets an `alg` that pheutil refuses, since what it
    /// encrypted would decrypt to wrong numbers.
    pub fn to_json(&self) -> String {
        let encode = |x: &Integer| Value::from(URL_SAFE_NO_PAD.encode(to_be(x)));
        let mut jwk = json!({
            "kty": "DAJ",
            "alg": STANDARD_G,
            "key_ops": ["encrypt"],
            "kid": URL_SAFE_NO_PAD.encode(self.fingerprint()),
            "n": encode(self.n()),
            "checksum": self.checksum(),
        });
        if !self.has_standard_g() {
            jwk["alg"] = OWN_G.into();
            jwk["g"] = encode(self.g());
        }
        if let Some(h_s) = self.h_s() {
            jwk["h_s"] = encode(h_s);
        }
        if self.mask_bits() != self.bits().div_ceil(2) {
            jwk["mask_bits"] = self.mask_bits().into();
        }
        if let Some(sums_of) = self.sums_of() {
            jwk["sums_of"] = sums_of.into();
        }
        jwk.to_string()
    }

    /// It covers the key's values and not their spelling, so a file may be reformatted.
    fn checksum(&self) -> String {
        let hash = Sha256::new()
            .chain_update(CHECKSUM_LABEL)
            .chain_update(self.id())
            .chain_update(self.mask_bits().to_be_bytes())
            .chain_update(self.sums_of().unwrap_or(0).to_be_bytes())
            .chain_update(self.h_s().map(to_be).unwrap_or_default());
        URL_SAFE_NO_PAD.encode(hash.finalize())
    }
}

/// Also unwraps a key that went through `json.dumps` a second time.
fn parse(text: &str) -> Result<Value> {
    let text = text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}'));
    match serde_json::from_str(text) {
        Ok(Value::String(inner)) => parse(&inner),
        Ok(value) => Ok(value),
        Err(error) if text.starts_with('{') => Err(invalid(format!("not JSON: {error}"))),
        Err(_) => Err(invalid(format!("not JSON: it does not begin with {{; {EXPORT}"))),
    }
}

/// How a file spells its numbers.
#[derive(Clone, Copy)]
enum Notation {
    Base64,
    Hex,
    Decimal,
}

impl Notation {
    /// Each alphabet lies within the one before, so only a long number shows which it is in: 64
    /// random digits keep to a smaller alphabet by a chance below 2^−43, and a modulus's below 2^−169.
    fn of(value: &Value) -> Option<Self> {
        let Value::String(text) = value else { return value.is_number().then_some(Self::Decimal) };
        let digits = squeeze(text);
        (digits.len() >= 64).then(|| match digits {
            _ if digits.bytes().all(|byte| byte.is_ascii_digit()) => Self::Decimal,
            _ if without_0x(&digits).bytes().all(|byte| byte.is_ascii_hexdigit()) => Self::Hex,
            _ => Self::Base64,
        })
    }

    /// A number too short to show its own notation is taken to be in this one.
    fn read(self, name: &str, value: &Value) -> Result<Integer> {
        let digits = value.as_str().map_or_else(|| value.to_string(), squeeze);
        let number = match Self::of(value).unwrap_or(self) {
            _ if !value.is_string() && !value.is_number() => None,
            Self::Decimal => Integer::from_str_radix(&digits, 10).ok(),
            Self::Hex => Integer::from_str_radix(without_0x(&digits), 16).ok(),
            Self::Base64 => {
                let digits = digits.trim_end_matches('=').replace('+', "-").replace('/', "_");
                URL_SAFE_NO_PAD.decode(digits).ok().map(|bytes| from_be(&bytes))
            }
        };
        number.ok_or_else(|| {
            invalid(format!("{name} is not a whole number in base64url, hex or decimal"))
        })
    }
}

/// Drops the line breaks of a mail, and the colons of OpenSSL's hex.
fn squeeze(text: &str) -> String {
    text.chars().filter(|&c| !c.is_whitespace() && c != ':').collect()
}

fn without_0x(digits: &str) -> &str {
    digits.strip_prefix("0x").or(digits.strip_prefix("0X")).unwrap_or(digits)
}

const STANDARD_G: &str = "PAI-GN1";
const OWN_G: &str = "PAI-G";
const CHECKSUM_LABEL: &str = "paillierd public key 2";
const EXPORT: &str = "`paillierctl keys --export` prints a public key";
