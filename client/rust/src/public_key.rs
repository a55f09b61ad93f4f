//! The public half of a key.

use std::fmt;
use std::sync::Arc;

use paillierd_proto::GetPublicKeyResponse;
use rug::Integer;
use rug::integer::Order;
use sha2::{Digest, Sha256};

use crate::masks::{Masks, exponent_of_g_bits};
use crate::{Error, Result};

/// All that is needed to encrypt and to add. Clones are cheap and share their precomputation.
///
/// Two keys are equal when their n and g are.
#[derive(Clone)]
pub struct PublicKey(Arc<Parts>);

struct Parts {
    n: Integer,
    half_n: Integer,
    n_squared: Integer,
    g: Integer,
    id: KeyId,
    h_s: Option<Integer>,
    sums_of: Option<u32>,
    masks: Masks,
    /// For any g but n + 1. They are made as masks are, with g for the base.
    powers_of_g: Option<Masks>,
}

/// SHA-256 of n and g, which are all that decides what a ciphertext means.
pub(crate) type KeyId = [u8; 32];

/// A key as a file or a server states it, not yet checked.
#[derive(Default)]
pub(crate) struct Fields {
    pub n: Integer,
    pub g: Option<Integer>,
    pub h_s: Option<Integer>,
    pub mask_bits: Option<u32>,
    pub sums_of: Option<u32>,
}

impl PublicKey {
    /// A key from its numbers. `g` defaults to n + 1, and `h_s` is the base for fast encryption.
    pub fn new(n: Integer, g: Option<Integer>, h_s: Option<Integer>) -> Result<Self> {
        Self::from_fields(Fields { n, g, h_s, ..Fields::default() })
    }

    pub(crate) fn from_reply(reply: &GetPublicKeyResponse) -> Result<Self> {
        let key = Self::from_fields(Fields {
            n: from_be(&reply.n),
            g: Some(from_be(&reply.g)),
            h_s: (!reply.h_s.is_empty()).then(|| from_be(&reply.h_s)),
            mask_bits: Some(reply.mask_bits).filter(|&bits| bits > 0),
            sums_of: Some(reply.sums_of).filter(|&count| count > 0),
        })?;
        if reply.fingerprint != key.fingerprint()[..] {
            return Err(Error::Server("the public key does not match its fingerprint".into()));
        }
        Ok(key)
    }

    pub(crate) fn from_fields(Fields { n, g, h_s, mask_bits, sums_of }: Fields) -> Result<Self> {
        let bits = n.significant_bits();
        if n < 0 || n.is_even() || !(1000..=8192).contains(&bits) {
            return Err(invalid("n must be an odd number of 1,000 to 8,192 bits"));
        }
        if mask_bits.is_some_and(|short| h_s.is_none() || !(512..=bits).contains(&short)) {
            return Err(invalid("mask_bits must be from 512 to the length of n, and needs h_s"));
        }
        let mask_bits = mask_bits.unwrap_or(bits.div_ceil(2));
        let (n_squared, g) = (Integer::from(n.square_ref()), g.unwrap_or_else(|| n.clone() + 1));
        let width = n_squared.significant_digits::<u8>();
        let key = Self(Arc::new(Parts {
            masks: Masks::new(n.clone(), h_s.clone(), mask_bits),
            powers_of_g: (g != n.clone() + 1)
                .then(|| Masks::new(n.clone(), Some(g.clone()), exponent_of_g_bits(&n))),
            id: Sha256::digest([padded(&n, width), padded(&g, width)].concat()).into(),
            half_n: Integer::from(&n >> 1),
            n_squared,
            g,
            n,
            h_s,
            sums_of,
        }));
        if *key.g() == 1 || !key.is_unit(key.g()) {
            return Err(invalid("g must lie in (1, n²), coprime to n"));
        }
        // The powers of a square root of 1 would hide nothing.
        let trivial = |h_s: &Integer| Integer::from(h_s.square_ref()) % key.n() == 1;
        if key.h_s().is_some_and(|h_s| !key.is_unit(h_s) || trivial(h_s)) {
            return Err(invalid("h_s must lie in (0, n²), coprime to n, and have a large order"));
        }
        if sums_of.is_some_and(|count| count < 2 || !key.has_standard_g() || key.h_s().is_none()) {
            return Err(invalid("sums_of must be at least 2, and needs g = n + 1 and h_s"));
        }
        Ok(key)
    }

    /// The modulus of plaintexts.
    pub fn n(&self) -> &Integer {
        &self.0.n
    }

    /// The modulus of ciphertexts.
    pub fn n_squared(&self) -> &Integer {
        &self.0.n_squared
    }

    /// The generator.
    pub fn g(&self) -> &Integer {
        &self.0.g
    }

    /// Whether g is n + 1, as phe, FATE and HEU assume.
    pub fn has_standard_g(&self) -> bool {
        Integer::from(self.g() - self.n()) == 1
    }

    /// The base for fast encryption, which keys from `paillierd keygen` have.
    pub fn h_s(&self) -> Option<&Integer> {
        self.0.h_s.as_ref()
    }

    /// For a sum-only key, the fewest contributors whose sum the service decrypts.
    pub fn sums_of(&self) -> Option<u32> {
        self.0.sums_of
    }

    /// The length of n.
    pub fn bits(&self) -> u32 {
        self.n().significant_bits()
    }

    /// SHA-256 of n, big-endian. It leaves out g, so compare keys with `==`.
    pub fn fingerprint(&self) -> [u8; 32] {
        Sha256::digest(to_be(self.n())).into()
    }

    /// Reads a residue as signed: those above n/2 are negative.
    pub fn signed(&self, residue: &Integer) -> Integer {
        if *residue > self.0.half_n { Integer::from(residue - self.n()) } else { residue.clone() }
    }

    pub(crate) fn id(&self) -> &KeyId {
        &self.0.id
    }

    /// The length of a mask's exponent: half that of n, unless the key is fast.
    pub(crate) fn mask_bits(&self) -> u32 {
        self.masks().exponent_bits()
    }

    pub(crate) fn in_ciphertext_range(&self, x: &Integer) -> bool {
        *x > 0 && x < self.n_squared()
    }

    pub(crate) fn is_unit(&self, x: &Integer) -> bool {
        self.in_ciphertext_range(x) && Integer::from(x.gcd_ref(self.n())) == 1
    }

    pub(crate) fn masks(&self) -> &Masks {
        &self.0.masks
    }

    pub(crate) fn powers_of_g(&self) -> Option<&Masks> {
        self.0.powers_of_g.as_ref()
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl Eq for PublicKey {}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({} bits, {:064x})", self.bits(), from_be(&self.fingerprint()))
    }
}

/// Reads an unsigned big-endian number. It goes by words: GMP is slow on single bytes.
pub(crate) fn from_be(bytes: &[u8]) -> Integer {
    let (head, words) = bytes.as_rchunks::<8>();
    let head = head.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
    let words: Vec<_> = words.iter().rev().map(|w| u64::from_be_bytes(*w)).chain([head]).collect();
    Integer::from_digits(&words, Order::Lsf)
}

/// The magnitude of `x`, big-endian, without leading zeros.
pub(crate) fn to_be(x: &Integer) -> Vec<u8> {
    let words: Vec<_> = x.as_limbs().iter().rev().map(|word| word.to_be_bytes()).collect();
    let mut bytes = words.into_flattened();
    bytes.drain(..bytes.len() - x.significant_digits::<u8>());
    bytes
}

/// Like [`to_be`], with leading zeros up to `width` bytes.
pub(crate) fn padded(x: &Integer, width: usize) -> Vec<u8> {
    let digits = to_be(x);
    [vec![0; width.saturating_sub(digits.len())], digits].concat()
}

pub(crate) fn invalid(why: impl Into<String>) -> Error {
    Error::InvalidPublicKey(why.into())
}
