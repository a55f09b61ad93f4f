//! The operations that all the time goes to, as the layers above see them.

use rug::Integer;

use crate::{
    digit::{Digit, Layout},
    words::{self, Words},
};

/// One kind of lane at one limb width. All digits in a call have the same layout.
pub trait Multiplier: Send + Sync {
    /// Montgomery reduction: finds the Q below R for which R divides product + Q·m, and sets `out`
    /// to (product + Q·m)/R. That is below product/R + m, which the caller must keep below R.
    fn reduce(&self, out: &mut Digit, product: Product, quotient: Quotient, m: &Modulus);

    /// Sets each lane of `out` to the entry that limb `window` of `indices` names, reading them all.
    /// There are 16 or 32.
    fn select(&self, out: &mut Digit, table: &[Digit], indices: &Digit, window: usize);

    /// Selects for many digits of one register each, from entries that all lanes share. Those are
    /// the lanes of `table`, and their number is a multiple of 16.
    fn select_shared(&self, outs: &mut [Digit], table: &Digit, indices: &[Digit], window: usize);

    /// Likewise, but adds the entries to `sums`, which must stay below R.
    fn add_shared(&self, sums: &mut [Digit], table: &Digit, indices: &[Digit], window: usize);

    /// Shoup's product, on digits (a, b) of one register that stand for a + b·n: sets `out` to
    /// x·factor mod n². With digits of k limbs, its a is below (k + 3)·n, and its b below that plus
    /// x's a. The caller must keep those below R.
    fn scale(&self, out: [&mut Digit; 2], x: [&Digit; 2], by: Factor, scratch: [&mut Digit; 2]);

    /// sum += x, which must stay below R.
    fn add(&self, sum: &mut Digit, x: &Digit);
}

/// The usual length of a table that has an entry for each lane.
pub const ENTRIES: usize = 16;

/// A constant in each lane, prepared for [`Multiplier::scale`].
#[derive(Clone, Copy)]
pub struct Factor<'a> {
    /// At most n.
    pub value: &'a Digit,
    /// Below R, and in (value·R/n − 2, value·R/n].
    pub ratio: &'a Digit,
    /// R − n.
    pub minus_n: &'a Digit,
}

/// What a reduction reduces.
#[derive(Clone, Copy)]
pub enum Product<'a> {
    /// Σ x·y, of up to four terms.
    Sum(&'a [(&'a Digit, &'a Digit)]),
    /// x², forming each cross product once.
    Square(&'a Digit),
    /// 2·x·y.
    Twice(&'a Digit, &'a Digit),
}

/// Where a reduction leaves its Q.
pub enum Quotient<'a> {
    /// What the digit held is ignored.
    Fresh(&'a mut Digit),
    /// What the digit held, an earlier reduction's Q, is first added to the product.
    Chained(&'a mut Digit),
}

/// An odd modulus in each lane.
pub struct Modulus {
    /// The moduli.
    pub value: Digit,
    /// The lowest limbs of −1/value.
    pub inverse: Digit,
}

impl Modulus {
    /// The values in turn across the lanes. Takes variable time.
    pub fn new<const N: usize>(layout: Layout, values: [Integer; N]) -> Self {
        let short = layout.with_limbs(layout.inverse_limbs);
        let radix = Integer::from(1) << short.bits();
        let inverses = values.clone().map(|m| (-m).invert(&radix).expect("the modulus is odd"));
        Self { value: Digit::constant(layout, values), inverse: Digit::constant(short, inverses) }
    }

    /// A lane of `x`, taken from [0, 2·modulus) to [0, modulus).
    pub fn residue(&self, x: &Digit, lane: usize) -> Words {
        let mut number = x.read(lane);
        words::reduce_once(&mut number, &self.value.read(lane));
        number
    }
}
