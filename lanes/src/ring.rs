//! Arithmetic mod p² on two half-size digits, for any odd p.
//!
//! With R ≥ 16p, the digits (a, b) stand for (a − b·p)/R mod p². If a·a' + Q·p = a″·R, then the
//! product of two such numbers has the digits a″ and (a·b' + b·a' + Q)/R mod p. So a product mod p²
//! is two Montgomery reductions mod p, the first one's quotient feeding the second.
//!
//! Every digit stays below 5p: a product of two gives at most (2·25p² + R)/R + p < 5p.

use std::{array, mem};

use rug::{Integer, ops::RemRounding};

use crate::{
    digit::{Digit, Layout},
    group::Group,
    montgomery::{ENTRIES, Modulus, Multiplier, Product, Quotient},
};

/// One number mod its modulus's square in each lane.
#[derive(Clone)]
pub struct Row {
    /// The digit that is the number times R, mod p.
    pub a: Digit,
    /// The digit that counts p downward.
    pub b: Digit,
}

impl Row {
    fn zero(layout: Layout) -> Self {
        Self { a: Digit::zero(layout), b: Digit::zero(layout) }
    }

    /// x under the moduli in turn, with digits below them. Takes variable time.
    pub fn constant<const N: usize>(layout: Layout, moduli: [&Integer; N], x: &Integer) -> Self {
        let digits = moduli.map(|p| {
            let scaled = Integer::from(x << layout.bits()) % p.clone().square();
            let (high, low) = scaled.div_rem(p.clone());
            (low, (-high).rem_euc(p))
        });
        let a = Digit::constant(layout, digits.clone().map(|(a, _)| a));
        Self { a, b: Digit::constant(layout, digits.map(|(_, b)| b)) }
    }

    /// Copies lane `from` of `source` to lane `to`.
    pub fn copy_lane(&mut self, to: usize, source: &Self, from: usize) {
        self.a.copy_lane(to, &source.a, from);
        self.b.copy_lane(to, &source.b, from);
    }
}

/// A modulus, and the scratch space to compute under it.
pub struct Ring<'a> {
    multiplier: &'a dyn Multiplier,
    modulus: &'a Modulus,
    quotient: Digit,
    spare: Row,
}

impl<'a> Ring<'a> {
    /// Needs a modulus in the layout that came with the multiplier.
    pub fn new(multiplier: &'a dyn Multiplier, modulus: &'a Modulus) -> Self {
        let layout = modulus.value.layout();
        Self { multiplier, modulus, quotient: Digit::zero(layout), spare: Row::zero(layout) }
    }

    /// x ← x·y, in 5k² limb products for digits of k limbs.
    pub fn multiply(&mut self, x: &mut Row, y: &Row) {
        self.reduce(Product::Sum(&[(&x.a, &y.a)]), Product::Sum(&[(&x.a, &y.b), (&x.b, &y.a)]));
        mem::swap(x, &mut self.spare);
    }

    /// x ← x·(a, 0), in 4k².
    pub fn scale(&mut self, x: &mut Row, a: &Digit) {
        self.reduce(Product::Sum(&[(&x.a, a)]), Product::Sum(&[(&x.b, a)]));
        mem::swap(x, &mut self.spare);
    }

    /// x ← x^(2^`times`), in 3.5k² each.
    pub fn square(&mut self, x: &mut Row, times: u32) {
        for _ in 0..times {
            self.reduce(Product::Square(&x.a), Product::Twice(&x.a, &x.b));
            mem::swap(x, &mut self.spare);
        }
    }

    /// x^exponent by fixed windows, given the number 1 as a row and an exponent in each lane.
    pub(crate) fn power(&mut self, x: &Row, one: &Row, exponents: &Digit) -> Row {
        let mut entry = one.clone();
        let rows: [Row; ENTRIES] = array::from_fn(|j| {
            if j > 0 {
                self.multiply(&mut entry, x);
            }
            entry.clone()
        });
        let (a, b) = (rows.clone().map(|row| row.a), rows.map(|row| row.b));
        let mut power = one.clone();
        for window in (0..exponents.layout().limbs).rev() {
            self.square(&mut power, ENTRIES.ilog2());
            self.multiplier.select(&mut entry.a, &a, exponents, window);
            self.multiplier.select(&mut entry.b, &b, exponents, window);
            self.multiply(&mut power, &entry);
        }
        power
    }

    /// Σ row·digit/R. Needs the rows' digits below p; the other digits may be anything below R.
    pub fn combine(&mut self, rows: &[Row; 4], digits: &[Digit; 4]) -> Row {
        let low = [0, 1, 2, 3].map(|i| (&rows[i].a, &digits[i]));
        let high = [0, 1, 2, 3].map(|i| (&rows[i].b, &digits[i]));
        self.reduce(Product::Sum(&low), Product::Sum(&high));
        self.spare.clone()
    }

    /// Σ x·y/R under the modulus alone, for up to four terms. Gives less than Σ x·y/R + modulus.
    pub fn dot(&mut self, terms: &[(&Digit, &Digit)]) -> Digit {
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

impl Group for Ring<'_> {
    type Element = Row;

    fn multiply(&mut self, x: &mut Row, y: &Row) {
        self.multiply(x, y);
    }

    fn square(&mut self, x: &mut Row, times: u32) {
        self.square(x, times);
    }

    fn digits(x: &Row) -> impl Iterator<Item = &Digit> {
        [&x.a, &x.b].into_iter()
    }

    fn digits_mut(x: &mut Row) -> impl Iterator<Item = &mut Digit> {
        [&mut x.a, &mut x.b].into_iter()
    }
}

#[cfg(test)]
mod tests;
