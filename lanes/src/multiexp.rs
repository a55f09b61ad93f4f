//! Π base^exponent over many bases, by Pippenger's buckets.
//!
//! Its time and its addresses depend on the exponents.

use std::{iter, mem, ops::Range, slice};

use crate::{
    group::Group,
    lists::{Lists, Number, Span, cut},
    words,
};

/// A base, and its exponent as words with the lowest first.
pub(crate) type Power<'a> = (&'a Number, &'a [u64]);

/// How exponents are cut into windows. Each value of a window has a bucket.
#[derive(Clone, Copy)]
pub struct Buckets {
    window_bits: u32,
    exponent_bits: u32,
}

impl Buckets {
    /// The cheapest window for so many bases: each costs a product a base and one a bucket.
    pub fn new(bases: usize, exponent_bits: u32) -> Self {
        let with = |window_bits| Self { window_bits, exponent_bits };
        let cost = |it: &Self| it.windows() as usize * (bases + (1 << it.window_bits));
        (1..=12).map(with).min_by_key(cost).unwrap_or(with(1))
    }

    /// How many windows an exponent has.
    pub fn windows(self) -> u32 {
        self.exponent_bits.div_ceil(self.window_bits)
    }

    /// In each lane, the factor of Π base^exponent that comes from some of the windows.
    pub fn product_vartime<G: Group>(
        self,
        group: G,
        one: &G::Element,
        terms: &[(u64, G::Element)],
        windows: Range<u32>,
    ) -> G::Element {
        let mut lists = Lists::new(group, one, Span::Element);
        let bases: Vec<_> = terms.iter().map(|(_, base)| lists.read(base, 0)).collect();
        let exponents = terms.iter().map(|(exponent, _)| slice::from_ref(exponent));
        let product = self.products(&mut lists, &[bases.iter().zip(exponents).collect()], windows);
        lists.write(&product)
    }

    /// For each list of powers, the factor of its product that comes from some of the windows.
    pub(crate) fn products<G: Group>(
        self,
        lists: &mut Lists<G>,
        outputs: &[Vec<Power>],
        windows: Range<u32>,
    ) -> Vec<Number> {
        let (bits, mut sorted) = (self.window_bits, vec![Vec::new(); 1 << self.window_bits]);
        // For each window of each output, the values that occur, from the top, and their bases.
        let (mut values, mut buckets) = (Vec::new(), Vec::new());
        for powers in outputs {
            for window in (0..windows.end).rev() {
                for &(base, exponent) in powers.iter().filter(|_| window >= windows.start) {
                    match words::bits(exponent, (window * bits) as usize, bits as usize) {
                        0 => {}
                        value => sorted[value as usize].push(base),
                    }
                }
                let used: Vec<_> =
                    (1..1 << bits).rev().filter(|&v| !sorted[v].is_empty()).collect();
                buckets.extend(used.iter().map(|&value| mem::take(&mut sorted[value])));
                values.push(used);
            }
        }
        let buckets = lists.products(&buckets);

        // A running product from the top, taken in at every value down to 1, takes in the bucket
        // of value v exactly v times.
        let running = lists.running(&cut(&buckets, values.iter().map(Vec::len)));
        let at_every_value = |(values, running): (&Vec<usize>, _)| {
            let below = values.iter().skip(1).chain([&0]);
            let gaps = values.iter().zip(below).map(|(value, below)| value - below);
            iter::zip(running, gaps).flat_map(|(x, gap)| iter::repeat_n(x, gap)).collect()
        };
        let parts: Vec<_> = values.iter().zip(&running).map(at_every_value).collect();
        let parts = lists.products(&parts);
        lists.horner(&cut(&parts, iter::repeat_n(windows.end as usize, outputs.len())), bits)
    }
}
