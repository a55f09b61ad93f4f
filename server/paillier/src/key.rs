//! Whole private keys that are known to be valid, with their precomputed parameters.

use std::fmt;

use rug::{Integer, integer::IsPrime};

use crate::{
    KeyError, PublicKey,
    error::{MIN_PRIME_BITS, check_modulus_bits},
};

/// Two distinct primes and a generator that decrypts under them.
#[derive(Clone)]
pub struct PrivateKey {
    pub(crate) public: PublicKey,
    pub(crate) branches: [Branch; 2],
}

impl PrivateKey {
    /// Validates a key. The primes may come in either order, and `g` defaults to n + 1.
    pub fn new(p: Integer, q: Integer, g: Option<Integer>) -> Result<Self, KeyError> {
        let n = Integer::from(&p * &q);
        check_modulus_bits(n.significant_bits())?;
        for (name, prime) in [("p", &p), ("q", &q)] {
            if !is_prime(prime) {
                return Err(KeyError::NotPrime(name));
            }
            if prime.significant_bits() < MIN_PRIME_BITS {
                return Err(KeyError::ShortPrime(name));
            }
        }
        if p == q {
            return Err(KeyError::EqualPrimes);
        }
        if (Integer::from(&p - 1) * Integer::from(&q - 1)).gcd(&n) != 1 {
            return Err(KeyError::RelatedPrimes);
        }

        let g = g.unwrap_or_else(|| Integer::from(&n + 1));
        let public = PublicKey::new(n, g);
        if !public.is_ciphertext(public.g()) {
            return Err(KeyError::UnusableG);
        }
        let branches = [Branch::new(&p, &q, &public)?, Branch::new(&q, &p, &public)?];
        Ok(Self { public, branches })
    }

    /// Attaches the base for fast encryption, which must be an encryption of zero that hides.
    pub fn with_h_s(mut self, h_s: Integer) -> Result<Self, KeyError> {
        let usable =
            |branch: &Branch| branch.log(&h_s) == 0 && h_s.clone().square() % &branch.prime != 1;
        if !self.public.is_ciphertext(&h_s) || !self.branches.iter().all(usable) {
            return Err(KeyError::UnusableBase);
        }
        self.public.h_s = Some(h_s);
        Ok(self)
    }

    /// Makes the key sum-only: a server will decrypt only sums of at least so many contributors.
    pub fn with_sums_of(mut self, contributors: u32) -> Result<Self, KeyError> {
        self.public.set_sums_of(contributors)?;
        Ok(self)
    }

    /// The half that anyone may know.
    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    /// The p branch and the q branch, in the order that the primes were given.
    pub fn branches(&self) -> &[Branch; 2] {
        &self.branches
    }
}

/// Shows the key's size and nothing else.
impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PrivateKey").field("bits", &self.public.bits()).finish_non_exhaustive()
    }
}

/// One half of the Chinese remainder theorem, written here for p. All of it is secret.
#[derive(Clone)]
#[non_exhaustive]
pub struct Branch {
    /// p.
    pub prime: Integer,
    /// p².
    pub square: Integer,
    /// L(g^(p−1) mod p²)⁻¹ mod p, which undoes g.
    pub e: Integer,
    /// The number below n that is 1 mod p and 0 mod q.
    pub lift: Integer,
    /// e·lift mod n: eCRT's single constant in place of the two above.
    pub t: Integer,
    /// For a fast key, the prime factor of p − 1 for which h_s^(2·order) is 1 mod p².
    pub order: Option<Integer>,
}

impl Branch {
    fn new(prime: &Integer, other: &Integer, public: &PublicKey) -> Result<Self, KeyError> {
        let square = prime.clone().square();
        let e = log(public.g(), prime, &square).invert(prime).map_err(|_| KeyError::UnusableG)?;
        let lift = other.clone().invert(prime).map_err(|_| KeyError::EqualPrimes)? * other;
        let t = Integer::from(&e * &lift) % public.n();
        Ok(Self { prime: prime.clone(), square, e, lift, t, order: None })
    }

    /// L(c^(p−1) mod p²), by GMP's side-channel-silent exponentiation.
    pub fn log(&self, c: &Integer) -> Integer {
        log(c, &self.prime, &self.square)
    }
}

/// For a unit the power is 1 mod p, so the division's remainder absorbs the −1 of L.
fn log(x: &Integer, prime: &Integer, square: &Integer) -> Integer {
    x.clone().secure_pow_mod(&Integer::from(prime - 1), square) / prime
}

/// Baillie–PSW and six more Miller–Rabin rounds.
pub(crate) fn is_prime(x: &Integer) -> bool {
    *x > 0 && x.is_probably_prime(30) != IsPrime::No
}
