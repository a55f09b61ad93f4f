//! Π base^exponent over many bases, by Pippenger's buckets.
//!
//! Its time and its addresses depend on the exponents.

use std::{borrow::Borrow, ops::Range};

/// Multiplication of one number in each lane, under some modulus.
pub trait Group {
    /// A number in each lane.
    type Element: Clone;

    /// How many lanes an element has.
    fn lanes(&self) -> usize;

    /// x ← x·y.
    fn multiply(&mut self, x: &mut Self::Element, y: &Self::Element);

    /// x ← x^(2^`times`).
    fn square(&mut self, x: &mut Self::Element, times: u32);

    /// Copies lane `from` of `source` to lane `to` of `x`.
    fn copy_lane(x: &mut Self::Element, to: usize, source: &Self::Element, from: usize);
}

/// How exponents of up to 64 bits are cut into windows. Each value of a window has a bucket.
#[derive(Clone, Copy)]
pub struct Buckets {
    window_bits: u32,
    exponent_bits: u32,
}

impl Buckets {
    /// The cheapest window for so many bases: each costs a product a base and two a bucket.
    pub fn new(bases: usize, exponent_bits: u32) -> Self {
        let with = |window_bits| Self { window_bits, exponent_bits };
        let cost = |it: &Self| it.windows() as usize * (bases + (2 << it.window_bits) - 4);
        (1..=8).map(with).min_by_key(cost).unwrap_or(with(1))
    }

    /// How many windows an exponent has.
    pub fn windows(self) -> u32 {
        self.exponent_bits.div_ceil(self.window_bits)
    }

    /// The factor of Π base^exponent that comes from some of the windows. Each term is a base, and
    /// a function that gives each lane's exponent.
    pub fn product_vartime<G: Group>(
        self,
        group: &mut G,
        one: &G::Element,
        terms: impl Iterator<Item = (impl Borrow<G::Element>, impl Fn(usize) -> u64)>,
        windows: Range<u32>,
    ) -> G::Element {
        let mut all: Vec<_> = windows.clone().map(|_| Window::new(self.window_bits)).collect();
        let (mut values, mut gathered) = (vec![0; group.lanes()], one.clone());
        for (base, exponent) in terms {
            for (window, buckets) in windows.clone().zip(&mut all) {
                for (lane, value) in values.iter_mut().enumerate() {
                    let shifted = exponent(lane) >> (window * self.window_bits);
                    *value = shifted as usize % (1 << self.window_bits);
                }
                buckets.add(group, one, base.borrow(), &values, &mut gathered);
            }
        }
        let mut product = None;
        for buckets in all.iter().rev() {
            if let Some(product) = &mut product {
                group.square(product, self.window_bits);
            }
            buckets.multiply_into(group, &mut product);
        }
        let mut product = product.unwrap_or_else(|| one.clone());
        group.square(&mut product, windows.start * self.window_bits);
        product
    }
}

/// The bucket of each value but 0. `None` stands for 1.
struct Window<G: Group>(Vec<Option<G::Element>>);

impl<G: Group> Window<G> {
    fn new(bits: u32) -> Self {
        Self(vec![None; (1 << bits) - 1])
    }

    /// Multiplies each lane of `base` into the bucket of that lane's value.
    fn add(
        &mut self,
        group: &mut G,
        one: &G::Element,
        base: &G::Element,
        values: &[usize],
        gathered: &mut G::Element,
    ) {
        if values.iter().all(|&value| value == values[0]) {
            if let Some(index) = values[0].checked_sub(1) {
                multiply_into(group, &mut self.0[index], base);
            }
            return;
        }
        let places = || (0..).zip(values).filter_map(|(lane, v)| Some((lane, v.checked_sub(1)?)));
        for (lane, index) in places() {
            G::copy_lane(gathered, lane, self.0[index].as_ref().unwrap_or(one), lane);
        }
        group.multiply(gathered, base);
        for (lane, index) in places() {
            G::copy_lane(self.0[index].get_or_insert_with(|| one.clone()), lane, gathered, lane);
        }
    }

    /// A running product from the top takes in the bucket of value v exactly v times.
    fn multiply_into(&self, group: &mut G, product: &mut Option<G::Element>) {
        let mut running = None;
        for bucket in self.0.iter().rev() {
            if let Some(bucket) = bucket {
                multiply_into(group, &mut running, bucket);
            }
            if let Some(running) = &running {
                multiply_into(group, product, running);
            }
        }
    }
}

/// product ← product·factor, where `None` stands for 1.
fn multiply_into<G: Group>(group: &mut G, product: &mut Option<G::Element>, factor: &G::Element) {
    match product {
        Some(product) => group.multiply(product, factor),
        None => *product = Some(factor.clone()),
    }
}
