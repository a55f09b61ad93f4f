//! Fast keys of any size, and ciphertexts whose masks lie in and out of their subgroup.

use fastrand::Rng;
use paillierd_paillier::PrivateKey;
use rug::{
    Integer,
    integer::{IsPrime, Order},
};

pub struct FastKey {
    pub key: PrivateKey,
    random: Rng,
}

/// Under which primes a mask lies outside the subgroup.
pub const INSIDE: [bool; 2] = [false, false];
pub const OUTSIDE: [[bool; 2]; 3] = [[true, false], [false, true], [true, true]];

impl FastKey {
    /// A key with orders of 256 bits, as `keygen` gives them.
    pub fn new(width: usize) -> Self {
        Self::with_orders(width, [13, 14].map(|top| (Integer::from(top) << 252u32).next_prime()))
    }

    pub fn with_orders(width: usize, orders: [Integer; 2]) -> Self {
        let [p, q] = orders.each_ref().map(|order| {
            let mut cofactor = (Integer::from(7) << (width / 2 - 4)) / order;
            loop {
                cofactor.next_prime_mut();
                let prime = cofactor.clone() * order * 2u32 + 1u32;
                if prime.is_probably_prime(1) != IsPrime::No {
                    return prime;
                }
            }
        });
        let cofactor = (p.clone() - 1) * (q.clone() - 1) / &orders[0] / &orders[1] / 4;
        let key = PrivateKey::new(p, q, None).unwrap();
        let (n, square) = (key.public().n(), key.public().n_squared());
        let h_s = square - Integer::from(4).pow_mod(&(cofactor * n), square).unwrap();
        let key = key.with_h_s(h_s).unwrap().with_orders(orders).unwrap();
        Self { key, random: Rng::with_seed(3) }
    }

    pub fn encrypt(&mut self, m: &Integer, outside: [bool; 2]) -> Integer {
        let roots = outside.map(|moved| if moved { self.plaintext() } else { 1.into() });
        let (exponent, public) = (self.plaintext().keep_bits(512), self.key.public());
        let (n, square) = (public.n(), public.n_squared());
        let root: Integer = roots.iter().zip(self.key.branches()).map(|(r, b)| r * &b.lift).sum();
        let mask = public.h_s().unwrap().clone().pow_mod(&exponent, square).unwrap();
        (m.clone() * n + 1) * mask * root.pow_mod(n, square).unwrap() % square
    }

    pub fn plaintext(&mut self) -> Integer {
        let mut bytes = vec![0; self.key.public().plaintext_len() + 8];
        self.random.fill(&mut bytes);
        Integer::from_digits(&bytes, Order::Msf) % self.key.public().n()
    }

    /// An encryption of a random plaintext.
    pub fn ciphertext(&mut self, outside: [bool; 2]) -> Integer {
        let m = self.plaintext();
        self.encrypt(&m, outside)
    }
}
