//! Key generation, from the operating system's randomness.

use rug::Integer;

use crate::{
    error::{KeyError, check_modulus_bits},
    key::{PrivateKey, is_prime},
    random_below,
};

impl PrivateKey {
    /// A key whose n has exactly `bits` bits, made for Damgård–Jurik–Nielsen encryption:
    /// p ≡ q ≡ 3 mod 4, gcd(p − 1, q − 1) = 2 and h_s = (−x²)ⁿ mod n².
    pub fn generate(bits: u32) -> Result<Self, KeyError> {
        check_modulus_bits(bits)?;
        let p = random_prime(bits.div_ceil(2), |_| true);
        let p_less_one = Integer::from(&p - 1);
        let q = random_prime(bits / 2, |q| Integer::from(q - 1).gcd(&p_less_one) == 2);
        let key = Self::new(p, q, None)?;

        let n = key.public().n();
        let h = n - random_below(n).square() % n;
        let h_s = key.public().power(h, n);
        key.with_h_s(h_s)
    }
}

/// A prime that is 3 mod 4. Its two top bits are set, so a product of two has its full length.
pub(crate) fn random_prime(bits: u32, suits: impl Fn(&Integer) -> bool) -> Integer {
    let bound = Integer::from(1) << bits;
    let forced = Integer::from(3) << (bits - 2) | 3u32;
    loop {
        let candidate = random_below(&bound) | &forced;
        if suits(&candidate) && is_prime(&candidate) {
            return candidate;
        }
    }
}
