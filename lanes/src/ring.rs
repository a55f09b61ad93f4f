//! Arithmetic mod p² on two half-size digits, for any odd p.
//!
//! With R ≥ 16p, the digits (a, b) stand for (a − b·p)/R mod p². If a·a' + Q·p = a″·R, then the
//! product of two such numbers has the digits a″ and (a·b' + b·a' + Q)/R mod p. So a product mod p²
//! is two Montgomery reductions mod p, the first one's quotient feeding the second.
//!
//! Every digit stays below 5p: a product of two gives at most (2·25p² + R)/R + p < 5p.

use std::{array, mem, ptr};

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
    pub(crate) fn zero(layout: Layout) -> Self {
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

    pub(crate) fn digits(&self) -> [&Digit; 2] {
        [&self.a, &self.b]
    }

    pub(crate) fn digits_mut(&mut self) -> [&mut Digit; 2] {
        [&mut self.a, &mut self.b]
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

    /// x^exponent by sliding windows, for a positive exponent. Time and addresses depend on the
    /// exponent, and not on x.
    pub(crate) fn public_power(&mut self, x: &Row, exponent: &Integer) -> Row {
        let bits = exponent.significant_bits();
        let width =
            (1..=7).min_by_key(|width| (1 << (width - 1)) + bits / (width + 1)).unwrap_or(1);
        let (mut odd_powers, mut square) = (vec![x.clone()], x.clone());
        self.square(&mut square, 1);
        for i in 1..1 << (width - 1) {
            odd_powers.push(odd_powers[i - 1].clone());
            self.multiply(&mut odd_powers[i], &square);
        }
        // The longest window from bit `top` down that ends in a 1: its lowest bit, and its power.
        let window = |top: u32| {
            let low = exponent.find_one((top + 1).saturating_sub(width)).expect("bit `top` is set");
            let half = (low + 1..=top)
                .rev()
                .fold(0, |half, bit| 2 * half + usize::from(exponent.get_bit(bit)));
            (low, &odd_powers[half])
        };
        let (mut done, first) = window(bits - 1);
        let mut power = first.clone();
        while let Some(top) = (0..done).rfind(|&bit| exponent.get_bit(bit)) {
            let (low, factor) = window(top);
            self.square(&mut power, done - low);
            self.multiply(&mut power, factor);
            done = low;
        }
        self.square(&mut power, done);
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

    /// The digit a of (x, 0)·(y, 0), in 2k², or in 1.5k² if they are the same digit. With it comes
    /// the reduction's quotient, which is the digit b times R.
    pub fn half_product(&mut self, x: &Digit, y: &Digit) -> (Digit, &Digit) {
        let (mut out, terms) = (self.spare.a.clone(), [(x, y)]);
        let product = if ptr::eq(x, y) { Product::Square(x) } else { Product::Sum(&terms) };
        self.multiplier.reduce(
            &mut out,
            product,
            Quotient::Fresh(&mut self.quotient),
            self.modulus,
        );
        (out, &self.quotient)
    }

    /// x/R under the modulus alone, in k². Gives at most the modulus, and leaves the reduction's
    /// quotient in x.
    pub(crate) fn divide(&mut self, x: &mut Digit) -> Digit {
        let mut out = self.spare.a.clone();
        self.multiplier.reduce(&mut out, Product::Sum(&[]), Quotient::Chained(x), self.modulus);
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
