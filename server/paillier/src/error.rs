//! Why numbers are refused as a key, and the limits that they must keep.

use std::ops::RangeInclusive;

/// Why some numbers are not a Paillier key. No message shows a secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// n has this many bits, which is too few or too many.
    #[error("n has {0} bits, but must have {min} to {max}", min = MODULUS_BITS.start(), max = MODULUS_BITS.end())]
    Size(u32),
    /// The named factor is not prime.
    #[error("{0} is not prime")]
    NotPrime(&'static str),
    /// The named prime is so short that n is easy to factor.
    #[error("{0} has fewer than {MIN_PRIME_BITS} bits")]
    ShortPrime(&'static str),
    /// p = q.
    #[error("p and q are equal")]
    EqualPrimes,
    /// gcd(n, φ(n)) ≠ 1.
    #[error("n shares a factor with (p - 1)(q - 1)")]
    RelatedPrimes,
    /// g is not a unit mod n², or its order is not a multiple of n.
    #[error("g is not a valid generator for these primes")]
    UnusableG,
    /// h_s does not decrypt to zero, or is ±1 mod a prime.
    #[error("h_s is not a valid encryption base for these primes")]
    UnusableBase,
    /// A fast key was asked for with too short an n.
    #[error("a fast key must have at least 2048 bits")]
    ShortForFast,
    /// The orders are not long primes, or not those of h_s under these primes.
    #[error("order_p and order_q do not fit the primes and h_s")]
    UnusableOrders,
    /// A sum-only key was asked for with a K below 2.
    #[error("a sum must have at least 2 contributors")]
    TooFewAddends,
    /// Sum-only and split keys need what `keygen` gives every key.
    #[error("a sum-only or split key must have h_s, and g must be n + 1")]
    NotGenerated,
    /// The threshold or the number of holders is out of range, or unreadable.
    #[error("a key is split T-of-N, such as 2-of-3, with 2 <= T <= N <= 7")]
    Split,
    /// The named part of a key share is out of range.
    #[error("the share's {0} is out of range")]
    Share(&'static str),
}

pub(crate) fn check_modulus_bits(bits: u32) -> Result<(), KeyError> {
    if MODULUS_BITS.contains(&bits) { Ok(()) } else { Err(KeyError::Size(bits)) }
}

const MODULUS_BITS: RangeInclusive<u32> = 1000..=8192;

/// The batch check's 64-bit weights must be distinct mod each prime, with room to spare.
pub(crate) const MIN_PRIME_BITS: u32 = 128;
