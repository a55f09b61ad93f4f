//! Fast keys, whose h_s has a short secret order under each prime (Ma, Han and Lei, ACSAC 2021).
//!
//! With p = 2·order·u + 1, raising to 2·order in place of p − 1 removes any mask that is a power of
//! h_s. In all else they are ordinary keys.

use rug::Integer;

use crate::{
    error::{KeyError, check_modulus_bits},
    generate::random_prime,
    key::{PrivateKey, is_prime},
    random_below,
};

impl PrivateKey {
    /// A fast key whose n has exactly `bits` bits.
    pub fn generate_fast(bits: u32) -> Result<Self, KeyError> {
        check_modulus_bits(bits)?;
        let order_bits = match bits {
            ..2048 => return Err(KeyError::ShortForFast),
            2048..=3072 => MIN_ORDER_BITS,
            _ => 384,
        };
        let orders = [(); 2].map(|()| random_prime(order_bits, |_| true));
        let p = prime_with_order(bits.div_ceil(2), &orders[0], |_| true);
        let p_less_one = Integer::from(&p - 1);
        let q = prime_with_order(bits / 2, &orders[1], |q_less_one| {
            Integer::from(q_less_one.gcd_ref(&p_less_one)) == 2
        });
        let cofactor = p_less_one * (q.clone() - 1) / &orders[0] / &orders[1] / 2;
        let key = Self::new(p, q, None)?;

        // If h were −1 under one prime it would give that prime away, and `with_h_s` refuses it.
        let n = key.public().n();
        let h = n - random_below(n).secure_pow_mod(&cofactor, n);
        let h_s = key.public().power(h, n);
        key.with_h_s(h_s)?.with_orders(orders)
    }

    /// Makes a key with h_s a fast one, given half of h_s's order under each prime.
    pub fn with_orders(mut self, orders: [Integer; 2]) -> Result<Self, KeyError> {
        let h_s = self.public.h_s.as_ref().ok_or(KeyError::UnusableOrders)?;
        let [p_less_one, q_less_one] = self.branches.each_ref().map(|b| b.prime.clone() - 1u32);
        // A factor that both share divides n − 1, where anyone could look for it.
        if p_less_one.gcd(&q_less_one) != 2 {
            return Err(KeyError::UnusableOrders);
        }
        self.public.mask_bits = Some(orders.iter().map(Integer::significant_bits).sum());
        for (branch, order) in self.branches.iter_mut().zip(orders) {
            // h_s is not ±1 mod the prime, so a prime that passes also divides p − 1.
            let fits = order.significant_bits() >= MIN_ORDER_BITS
                && order < branch.prime
                && is_prime(&order)
                && h_s.clone().secure_pow_mod(&(order.clone() * 2), &branch.square) == 1;
            if !fits {
                return Err(KeyError::UnusableOrders);
            }
            branch.order = Some(order);
        }
        Ok(self)
    }
}

/// A prime 2·order·u + 1 with u odd and its two top bits set, such that `suits(prime − 1)`.
fn prime_with_order(bits: u32, order: &Integer, suits: impl Fn(&Integer) -> bool) -> Integer {
    let step = Integer::from(order * 2);
    let lowest = (Integer::from(3) << (bits - 2)) / &step + 1u32;
    let choices = (Integer::from(1) << bits) / &step - &lowest - 1u32;
    loop {
        let less_one = ((random_below(&choices) + &lowest) | 1u32) * &step;
        let candidate = Integer::from(&less_one + 1);
        if suits(&less_one) && is_prime(&candidate) {
            return candidate;
        }
    }
}

/// The best known attack costs the square root of one order.
const MIN_ORDER_BITS: u32 = 256;
