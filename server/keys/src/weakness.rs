//! What makes a valid key easier to break than it should be.

use std::fmt;

use paillierd_paillier::SecretKey;
use rug::Integer;

/// A reason to replace a key. Its text gives no secret away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Weakness {
    /// n has only this many bits.
    Short(u32),
    /// p and q share their top hundred bits or so, which FIPS 186 forbids.
    ClosePrimes,
    /// One prime has under three quarters of the other's bits.
    UnevenPrimes,
}

impl Weakness {
    /// Every weakness that we can see in `key`. Independent primes of one length have none.
    pub fn all_of(key: &SecretKey) -> Vec<Self> {
        let bits = key.public().bits();
        let mut findings = vec![(Self::Short(bits), bits < STRONG_BITS)];
        if let Some(key) = key.whole() {
            let [p, q] = key.branches().each_ref().map(|branch| &branch.prime);
            let [p_bits, q_bits] = [p, q].map(Integer::significant_bits);
            findings.extend([
                (Self::ClosePrimes, Integer::from(p - q).significant_bits() + 100 <= bits / 2),
                (Self::UnevenPrimes, 4 * p_bits.min(q_bits) < 3 * p_bits.max(q_bits)),
            ]);
        }
        findings.into_iter().filter_map(|(weakness, holds)| holds.then_some(weakness)).collect()
    }
}

impl fmt::Display for Weakness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Short(bits) => write!(f, "a key of {bits} bits is weak; prefer 2048 or more"),
            Self::ClosePrimes => f.write_str(
                "a key whose primes lie this close is weak: Fermat's method may factor n",
            ),
            Self::UnevenPrimes => f.write_str(
                "a key with one prime far shorter than the other is weak: \
                 the elliptic curve method may find that prime",
            ),
        }
    }
}

/// Keys that are nominally of 2,048 bits can be a few short.
const STRONG_BITS: u32 = 2040;
