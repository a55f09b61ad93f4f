//! The two operations that all the time goes to, as the rest of the kernel sees them.

use rug::Integer;

use crate::{
    digit::{Digit, Layout},
    words::{self, Words},
};

/// One kind of lane at one limb width. All digits in a call have the same layout.
pub(crate) trait Multiplier: Send + Sync {
    /// Montgomery reduction: finds the Q below R for which R divides product + Q·m, and sets `out`
    /// to (product + Q·m)/R. That is below product/R + m, which the caller must keep below R.
    fn reduce(&self, out: &mut Digit, product: Product, quotient: Quotient, m: &Modulus);

    /// Sets each lane of `out` to the entry that limb `window` of `indices` names, reading them all.
    fn select(&self, out: &mut Digit, table: &[Digit; ENTRIES], indices: &Digit, window: usize);
}

/// The length of a table.
pub(crate) const ENTRIES: usize = 16;

#[derive(Clone, Copy)]
pub(crate) enum Product<'a> {
    /// Σ x·y.
    Sum(&'a [(&'a Digit, &'a Digit)]),
    /// x², forming each cross product once.
    Square(&'a Digit),
    /// 2·x·y.
    Twice(&'a Digit, &'a Digit),
}

/// Where a reduction leaves its Q.
pub(crate) enum Quotient<'a> {
    /// What the digit held is ignored.
    Fresh(&'a mut Digit),
    /// What the digit held, an earlier reduction's Q, is first added to the product.
    Chained(&'a mut Digit),
}

/// An odd modulus in each lane.
pub(crate) struct Modulus {
    pub(crate) value: Digit,
    /// −value⁻¹ mod 2^`limb_bits`, a single limb.
    pub(crate) inverse: Digit,
}

impl Modulus {
    pub(crate) fn new(layout: Layout, values: [Integer; 2]) -> Self {
        let limb = Integer::from(1) << layout.limb_bits;
        let inverses = values.clone().map(|m| (-m).invert(&limb).expect("the modulus is odd"));
        Self {
            value: Digit::constant(layout, values),
            inverse: Digit::constant(layout.with_limbs(1), inverses),
        }
    }

    /// A lane of `x`, taken from [0, 2·modulus) to [0, modulus).
    pub(crate) fn residue(&self, x: &Digit, lane: usize) -> Words {
        let mut number = x.read(lane);
        words::reduce_once(&mut number, &self.value.read(lane));
        number
    }
}
