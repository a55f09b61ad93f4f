//! What anyone may know of a key.

use rug::{Integer, integer::Order, ops::RemRounding};
use sha2::{Digest, Sha256};

use crate::{Holder, KeyError, random_below};

/// What a node needs to encrypt, and what it may expect of whoever decrypts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicKey {
    n: Integer,
    n_squared: Integer,
    g: Integer,
    pub(crate) h_s: Option<Integer>,
    pub(crate) mask_bits: Option<u32>,
    sums_of: Option<u32>,
    pub(crate) holder: Option<Holder>,
    fingerprint: [u8; 32],
}

impl PublicKey {
    pub(crate) fn new(n: Integer, g: Integer) -> Self {
        let fingerprint = Sha256::digest(n.to_digits::<u8>(Order::Msf)).into();
        Self {
            n_squared: n.clone().square(),
            n,
            g,
            h_s: None,
            mask_bits: None,
            sums_of: None,
            holder: None,
            fingerprint,
        }
    }

    /// The modulus.
    pub fn n(&self) -> &Integer {
        &self.n
    }

    /// The modulus of ciphertexts.
    pub fn n_squared(&self) -> &Integer {
        &self.n_squared
    }

    /// The generator.
    pub fn g(&self) -> &Integer {
        &self.g
    }

    /// (−x²)ⁿ mod n², for a key that was generated for fast encryption.
    pub fn h_s(&self) -> Option<&Integer> {
        self.h_s.as_ref()
    }

    /// For a fast key, how long an exponent h_s needs: as long as both orders together.
    pub fn mask_bits(&self) -> Option<u32> {
        self.mask_bits
    }

    /// For a sum-only key, the fewest contributors whose sum it decrypts.
    pub fn sums_of(&self) -> Option<u32> {
        self.sums_of
    }

    /// For a share of a split key, whose share it is.
    pub fn holder(&self) -> Option<Holder> {
        self.holder
    }

    /// The length of n.
    pub fn bits(&self) -> u32 {
        self.n.significant_bits()
    }

    /// The length of n in bytes, which is the width of a plaintext on the wire.
    pub fn plaintext_len(&self) -> usize {
        self.n.significant_digits::<u8>()
    }

    /// SHA-256 of n, big-endian with no leading zeros.
    pub fn fingerprint(&self) -> [u8; 32] {
        self.fingerprint
    }

    /// Whether `c` lies in (0, n²) and shares no factor with n.
    pub fn is_ciphertext(&self, c: &Integer) -> bool {
        *c > 0 && *c < self.n_squared && Integer::from(c.gcd_ref(&self.n)) == 1
    }

    /// g^m·rⁿ mod n² for a fresh r. A negative `m` is taken mod n.
    pub fn encrypt(&self, m: &Integer) -> Integer {
        let r = loop {
            let r = random_below(&self.n);
            if self.is_ciphertext(&r) {
                break r;
            }
        };
        let m = m.clone().rem_euc(&self.n);
        let message = if Integer::from(&self.g - 1) == self.n {
            m * &self.n + 1
        } else {
            self.power(self.g.clone(), &m)
        };
        message * self.power(r, &self.n) % &self.n_squared
    }

    pub(crate) fn set_sums_of(&mut self, contributors: u32) -> Result<(), KeyError> {
        self.require_generated()?;
        if contributors < 2 {
            return Err(KeyError::TooFewAddends);
        }
        self.sums_of = Some(contributors);
        Ok(())
    }

    /// Proofs and partials work on c mod n, which is the mask alone only if g is n + 1.
    pub(crate) fn require_generated(&self) -> Result<(), KeyError> {
        let is_generated = self.h_s.is_some() && Integer::from(&self.g - 1) == self.n;
        is_generated.then_some(()).ok_or(KeyError::NotGenerated)
    }

    pub(crate) fn power(&self, base: Integer, exponent: &Integer) -> Integer {
        base.pow_mod(exponent, &self.n_squared).expect("the exponent is not negative")
    }
}
