//! The operating system's randomness, as numbers.

use rug::{Integer, integer::Order};

/// A number in [0, `bound`), within 2⁻¹²⁸ of uniform.
///
/// # Panics
///
/// If `bound` is zero, or the operating system has no randomness to give.
pub fn random_below(bound: &Integer) -> Integer {
    let mut bytes = vec![0; bound.significant_digits::<u8>() + 16];
    getrandom::fill(&mut bytes).expect("the operating system gives randomness");
    Integer::from_digits(&bytes, Order::Msf) % bound
}
