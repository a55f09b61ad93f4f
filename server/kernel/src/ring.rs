//! Arithmetic mod p² on two half-size digits.
//!
//! With R ≥ 16p, the digits (a, b) stand for (a − b·p)/R mod p². If a·a' + Q·p = a″·R, then the
//! product of two such numbers has the digits a″ and (a·b' + b·a' + Q)/R mod p. So a product mod p²
//! is two Montgomery reductions mod p, the first one's quotient feeding the second.
//!
//! Every digit stays below 5p: a product of two gives at most (2·25p² + R)/R + p < 5p.

use std::mem;

use rug::{Integer, ops::RemRounding};

use crate::{
    digit::{Digit, Layout},
    montgomery::{Modulus, Multiplier, Product, Quotient},
};

/// One number mod p² or q² in each lane.
#[derive(Clone)]
pub struct Row {
    pub(crate) a: Digit,
    pub(crate) b: Digit,
}

impl Row {
    pub(crate) fn zero(layout: Layout) -> Self {
        Self { a: Digit::zero(layout), b: Digit::zero(layout) }
    }

    /// 2^`exponent` mod each prime's square. Its digit a is 2^`exponent`·R mod the prime.
    pub(crate) fn power_of_two(layout: Layout, primes: [&Integer; 2], exponent: usize) -> Self {
        let [(a_p, b_p), (a_q, b_q)] = primes.map(|p| {
            let scaled = (Integer::from(1) << (exponent + layout.bits())) % p.clone().square();
            let (high, low) = scaled.div_rem(p.clone());
            (low, (-high).rem_euc(p))
        });
        Self { a: Digit::constant(layout, [a_p, a_q]), b: Digit::constant(layout, [b_p, b_q]) }
    }

    pub(crate) fn copy_lane(&mut self, to: usize, source: &Self, from: usize) {
        self.a.copy_lane(to, &source.a, from);
        self.b.copy_lane(to, &source.b, from);
    }
}

/// A modulus, and the scratch space to compute under it.
pub(crate) struct Ring<'a> {
    multiplier: &'a dyn Multiplier,
    modulus: &'a Modulus,
    quotient: Digit,
    spare: Row,
}

impl<'a> Ring<'a> {
    pub(crate) fn new(multiplier: &'a dyn Multiplier, modulus: &'a Modulus) -> Self {
        let layout = modulus.value.layout();
        Self { multiplier, modulus, quotient: Digit::zero(layout), spare: Row::zero(layout) }
    }

    /// x ← x·y, in 5k² limb products for digits of k limbs.
    pub(crate) fn multiply(&mut self, x: &mut Row, y: &Row) {
        self.reduce(Product::Sum(&[(&x.a, &y.a)]), Product::Sum(&[(&x.a, &y.b), (&x.b, &y.a)]));
        mem::swap(x, &mut self.spare);
    }

    /// x ← x·(a, 0), in 4k².
    pub(crate) fn scale(&mut self, x: &mut Row, a: &Digit) {
        self.reduce(Product::Sum(&[(&x.a, a)]), Product::Sum(&[(&x.b, a)]));
        mem::swap(x, &mut self.spare);
    }

    /// x ← x^(2^`times`), in 3.5k² each.
    pub(crate) fn square(&mut self, x: &mut Row, times: u32) {
        for _ in 0..times {
            self.reduce(Product::Square(&x.a), Product::Twice(&x.a, &x.b));
            mem::swap(x, &mut self.spare);
        }
    }

    /// Σ row·digit/R. Needs the rows' digits below p; the other digits may be anything below R.
    pub(crate) fn combine(&mut self, rows: &[Row; 4], digits: &[Digit; 4]) -> Row {
        let low = [0, 1, 2, 3].map(|i| (&rows[i].a, &digits[i]));
        let high = [0, 1, 2, 3].map(|i| (&rows[i].b, &digits[i]));
        self.reduce(Product::Sum(&low), Product::Sum(&high));
        self.spare.clone()
    }

    /// Σ x·y/R under the modulus alone, for up to four terms. Gives less than Σ x·y/R + modulus.
    pub(crate) fn dot(&mut self, terms: &[(&Digit, &Digit)]) -> Digit {
        let (mut out, quotient) = (self.spare.a.clone(), Quotient::Fresh(&mut self.quotient));
        self.multiplier.reduce(&mut out, Product::Sum(terms), quotient, self.modulus);
        out
    }

    fn reduce(&mut self, a: Product, b: Product) {
        let Self { multiplier, modulus, quotient, spare } = self;
        multiplier.reduce(&mut spare.a, a, Quotient::Fresh(quotient), modulus);
        multiplier.reduce(&mut spare.b, b, Quotient::Chained(quotient), modulus);
    }
}

#[cfg(test)]
mod tests;
